"""What every method may ask of a problem, and of one whose model is a chain."""

from __future__ import annotations

import contextvars
import copy
import itertools
import threading
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np

from rarefit import _core
from rarefit._compile.finite import FiniteSpace
from rarefit._compile.space import Bound, Space
from rarefit._compile.ways import Way, uncompiled
from rarefit._errors import ModelError
from rarefit._finite.linear import Effort
from rarefit._lattice import TIES, Lattice, lattice_span
from rarefit._validation import Array
from rarefit.results import Estimate

Key = tuple[int, int, int]

_GLIMPSE = 2.0  # seconds for the few steps that show whether a model moves on a lattice


@dataclass(frozen=True)
class Exact:
    """Stands in for a plan when the answer needs no simulation."""

    log_value: float
    reason: str
    solved: bool = False  # by calculation, where paths could have been simulated too

    def result(self, context: dict[str, Any], notes: tuple[str, ...] = ()) -> Estimate:
        return Estimate(
            log_value=self.log_value,
            rel_error=0.0,
            n_replicates=0,
            n_steps=0,
            converged=True,
            warnings=notes,
            diagnostics=context | {"exact": self.reason},
        )


@dataclass
class Streams:
    """The numbered random streams of one key, and a count of the model steps taken on them."""

    key: Key
    token: _core.Token = field(default_factory=_core.Token)
    activity: str = "starting"  # completes "fit ran out of time while ..."
    steps: float = 0.0
    kept: dict[str, Any] = field(default_factory=dict)  # findings that are needed more than once
    _numbers: itertools.count[int] = field(default_factory=itertools.count)

    def stream(self) -> tuple[Key, int, _core.Token]:
        """The last three arguments of a call into the kernels."""
        return self.key, next(self._numbers), self.token

    def generator(self) -> np.random.Generator:
        return np.random.default_rng([*self.key, next(self._numbers)])

    def check(self) -> None:
        """Lets the time limit or Ctrl-C stop work that calls no kernel."""
        if self.token.cancelled:
            raise _core.Cancelled


class Outline(NamedTuple):
    """A glimpse of what is held against the threshold: one value, or a sum of several."""

    usual: Array
    possible: Array  # all the values that it is known to take
    terms: float = 1.0
    fixed: bool = True  # whether their number is
    from_start: bool = False  # whether it is the highest along a path from the first usual value
    mapped: bool = False  # whether `outer` hides the sum, so that only its being discrete shows
    discrete: bool | None = None  # None: as the usual values suggest


@dataclass(frozen=True)
class Problem:
    """It holds pointers, so it is made again for each call and never stored."""

    space: Space

    quick_to_fit: ClassVar[bool] = False  # whether a pilot is cheap, however far out the threshold

    @property
    def needs_gil(self) -> bool:
        """Whether a kernel calls back into Python, whose code may not be thread-safe."""
        return self.space.needs_gil

    @property
    def ways(self) -> dict[str, Way]:
        """How each function runs."""
        return self.space.ways

    @property
    def uncompiled(self) -> dict[str, str]:
        return uncompiled(self.ways)

    @property
    def cautions(self) -> list[str]:
        """Inputs that can be read in two ways. Each is a warning from `fit`."""
        return self.space.cautions

    def known(self) -> Exact | None:
        """The answer, if it is evident."""
        return None

    def solved(self, streams: Streams, quick: bool = False) -> Exact | None:
        """The answer, if it can be computed; with `quick`, in a fraction of a second."""
        return None

    def known_at(self, threshold: float) -> Exact | None:
        """The answer at a threshold that is too low to make an event."""
        return None

    def outline(self) -> Outline | None:
        """None if the threshold is a number of steps."""
        raise NotImplementedError


@dataclass(frozen=True)
class ChainProblem(Problem):
    chain: _core.Chain

    @property
    def finite_space(self) -> FiniteSpace:
        """Where the space has a `size`."""
        return cast(FiniteSpace, self.space)

    def solved(self, streams: Streams, quick: bool = False) -> Exact | None:
        streams.activity = "solving the chain's equations"
        log_value = self._solve(Effort.of(streams.token, quick)) if self.space.size else None
        reason = "The chain is finite, so its equations were solved."
        return None if log_value is None else Exact(min(log_value, 0.0), reason, solved=True)

    def _solve(self, effort: Effort) -> float | None:
        """The log of the answer for a finite chain."""
        raise NotImplementedError

    def exposed(self) -> Self:
        """With a simulator's draws as uniform noise; see cpp/model/exposed.hpp."""
        if self.space.noise != "rng":
            return self
        space = copy.copy(self.space)
        space.noise, space.noise_dim, space.exposed = "uniform", 2 * _core.exposed_words + 1, True
        return replace(self, space=space, chain=_core.exposed(self.chain))

    def step(
        self,
        states: Array,
        streams: Streams,
        noise: Array | None = None,
        regeneration: _core.Regeneration | None = None,
    ) -> tuple[Array, Array]:
        """One step from each state, and the probability that it regenerates."""
        streams.steps += len(states)
        z = () if noise is None else noise
        reached, shares = _core.trace(self.chain, states, [1], z, regeneration, *streams.stream())
        return reached.reshape(-1, self.space.dim), shares

    def trace(self, states: Array, gaps: Any, streams: Streams, noise: Any = ()) -> Array:
        """Where paths from the states are after each gap; shape (gaps, states, dim).

        They are plain, unless each has a row of `noise` for all its steps.
        """
        streams.steps += len(states) * float(np.sum(gaps))
        seen, _ = _core.trace(self.chain, states, gaps, noise, None, *streams.stream())
        return seen.reshape(len(gaps), *states.shape)

    def lattice_of(self, of: Bound | None) -> Lattice:
        space, streams = self.space, Streams((0, 0, 0))

        def observe(states: Array) -> Array:
            return space.applied(of)(states, streams.token)[:, 0]

        if space.size:
            return Lattice.of_table(observe(space.listed_states()))
        paths, steps = (4, 16) if space.uncompiled else (64, 32)
        seen, finished = [observe(space.x0[None])], threading.Event()

        def span_seen() -> float:
            return lattice_span(np.concatenate(seen), 1e4)

        def follow() -> None:
            states = space.x0[None].repeat(paths, axis=0)
            # The model may hold only until its paths stop. The run reports any other fault.
            with suppress(Exception):
                for step in range(steps):
                    if step in (1, 4) and np.ptp(np.concatenate(seen)) and not span_seen():
                        break
                    seen.append(observe(states := self.step(states, streams)[0]))
            finished.set()

        # This comes before the pilot's clock starts, so a step that hangs is left behind.
        threading.Thread(target=contextvars.copy_context().run, args=(follow,), daemon=True).start()
        try:
            finished.wait(_GLIMPSE)
        finally:
            streams.token.cancel()
        finished.wait(_GLIMPSE)
        if not np.ptp(values := np.concatenate(seen)):  # it moves seldom, and so by jumps
            return Lattice(0.0, TIES * abs(float(values[0])))
        return Lattice(span := span_seen(), 1e-9 * span)

    def outline_of(self, of: Bound | None) -> Outline:
        """From the start and soon after."""
        space, states = self.space, self.space.x0[None]
        usual = space.applied(of)(states, _core.Token())[:, 0]
        for length in (128, 8, 1):  # the model may hold only until its paths stop
            with suppress(ModelError):
                visited = self.trace(states.repeat(16, axis=0), [1] * length, Streams((0, 0, 0)))
                seen = space.applied(of)(visited.reshape(-1, space.dim), _core.Token())
                usual = np.append(usual, seen[:, 0])
                break
        listed = space.applied(of)(space.listed_states(), _core.Token())[:, 0]
        return Outline(usual, listed if len(listed) else usual)


def block_of(bound: Bound | None) -> _core.BlockFunction | None:
    return None if bound is None else bound.block
