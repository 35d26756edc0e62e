"""The pilot's long run: whether a chain settles, how soon it forgets, and where it then lives."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarefit import _core, _validation
from rarefit._errors import ModelError
from rarefit._validation import Array
from rarefit.engine._plan import Pilot
from rarefit.estimators._course import Course

_MAX_LENGTH = 2**25
_MAX_BUNDLE = 16
_MAX_COORDINATES = 64  # that are watched
# The variance between chains over that in all: runs of 50 correlation times, or of 10 once the
# pilot has spent its steps.
_SETTLED, _SETTLED_ON_BUDGET = 0.04, 0.2


@dataclass(frozen=True)
class LongRun:
    """Each of `bundle` replicates watches `chains` of its own for `length` steps."""

    bundle: int
    chains: int
    length: int

    @classmethod
    def sized(cls, course: Course, watched: float, least_length: float) -> LongRun:
        """A run in which a replicate watches at least so many steps, in well-filled lanes."""
        fewest, width = math.ceil(course.pace.chains / _MAX_BUNDLE), course.space.width
        chains = 2 ** int(math.log2(np.clip(watched / max(least_length, 1), fewest, width)))
        bundle = min(_MAX_BUNDLE, 2 ** int(math.log2(width / chains)))
        if course.space.uncompiled:  # lanes are worth little, and early results much
            bundle = min(bundle, 4)
        return cls(bundle, chains, math.ceil(max(least_length, watched / chains, 1)))

    @property
    def watched(self) -> int:
        return self.chains * self.length


@dataclass(frozen=True)
class Equilibrium:
    """States drawn from the stationary law, and the steps that it takes to forget one."""

    starts: Array
    burn_in: int
    doubts: tuple[str, ...]

    def core(self, run: LongRun) -> _core.LongRun:
        return _core.LongRun(self.starts, run.bundle, run.chains, self.burn_in, run.length)


def check_burn_in(burn_in: Any) -> int | None:
    return None if _validation.is_auto(burn_in) else _validation.whole("burn_in", burn_in, 0)


def find_equilibrium(
    course: Course, burn_in: int | None, pilot: Pilot
) -> tuple[Equilibrium, History]:
    pilot.activity = "running the burn-in"
    if burn_in is not None:
        history = History(course, pilot, spacing=max(2, burn_in // 32))
        return Equilibrium(history.starts(), burn_in, ()), history

    history, lingering = History(course, pilot, spacing=2), math.inf
    while True:
        on_budget = pilot.steps > course.pace.pilot_steps
        unsettled = next(history.unsettled(_SETTLED_ON_BUDGET if on_budget else _SETTLED), None)
        # A coordinate that never settles, such as a clock, may leave the observable alone.
        aside = unsettled is not None and unsettled.startswith("coordinate")
        lingering = min(lingering, history.steps) if aside else math.inf
        final = history.steps >= _MAX_LENGTH
        if not history.frozen() and (
            unsettled is None or history.steps > 500 * lingering or (aside and final)
        ):
            break
        fault = f"{unsettled} had not settled" if unsettled else "the observable did not vary"
        finding = (
            f"after {history.steps:,} steps {fault}. The chain may have no stationary law, or be"
            " absorbed, metastable or very slow to mix"
        )
        if final:
            raise ModelError(
                f"No equilibrium was found: {finding}. If it does have one, give burn_in, in steps."
            )
        pilot.activity = f"waiting for the chain to reach equilibrium: {finding}"
        history.extend()

    doubts: tuple[str, ...] = ()
    if unsettled:
        doubts = (
            f"After {history.steps:,} steps {unsettled} of the state had not settled, so the chain"
            " may have no stationary law. If it is a clock or a counter, wrap it or leave it out;"
            " if it is slow, give burn_in.",
        )
    burn_in = math.ceil((3 if on_budget else 5) * history.memory())
    return Equilibrium(history.starts(), burn_in, doubts), history


class History:
    """Evenly spaced snapshots of parallel chains from x0. The first fifth is never looked at."""

    _FEWEST, _BATCH = 160, 80  # snapshots; at twice the fewest every other one is dropped

    def __init__(self, course: Course, pilot: Pilot, spacing: int) -> None:
        self._course, self._pilot, self._spacing = course, pilot, spacing
        space = course.space
        chains = min(16 if space.uncompiled else 64, space.width, max(16, 2**14 // space.dim))
        self._current = np.repeat(space.x0[None], chains, axis=0)
        self._states = np.empty((0, chains, space.dim))
        self._scores = np.empty((0, 2, chains))  # of the state before each snapshot, and of its own
        self.steps = 0
        while len(self._states) < self._FEWEST:
            self.extend()

    def extend(self) -> None:
        if len(self._states) == 2 * self._FEWEST:
            self._states, self._scores = self._states[1::2], self._scores[1::2]
            self._spacing *= 2
        # Uneven gaps, so that a periodic chain is seen in all its phases.
        offsets = np.random.default_rng(self.steps).integers(self._spacing, size=self._BATCH + 1)
        gaps = np.ones((self._BATCH, 2), dtype=np.uint64)
        gaps[:, 0] = self._spacing - 1 + np.diff(offsets)
        course, pilot = self._course, self._pilot
        pairs = _core.trace(course.chain, self._current, gaps.reshape(-1), *pilot.stream())
        scores = course.importances(pairs.reshape(-1, course.space.dim), pilot.token)
        self._current = pairs[-1]
        self._states = np.concatenate([self._states, pairs[1::2]])
        self._scores = np.concatenate([self._scores, scores.reshape(self._BATCH, 2, -1)])
        self.steps += int(gaps.sum())
        pilot.steps += len(self._current) * float(gaps.sum())

    @property
    def states(self) -> Array:
        """Shape (snapshots, chains, dim)."""
        return self._states[len(self._states) // 5 :]

    @property
    def moves(self) -> Array:
        """The importance before and after single steps; shape (2, snapshots, chains)."""
        return self._scores[len(self._scores) // 5 :].swapaxes(0, 1)

    def starts(self) -> Array:
        pool = self.states.reshape(-1, self.states.shape[2])
        size = min(len(pool), 4096, 2**20 // pool.shape[1])
        return pool[np.random.default_rng(0).choice(len(pool), size, replace=False)]

    def frozen(self) -> bool:
        """Whether the importance stood still in most chains."""
        return bool(np.mean(np.ptp(self.moves[1], axis=0) > 0) < 0.5)

    def unsettled(self, tolerance: float) -> Iterator[str]:
        return (name for name, view in self._views() if not _settled(view, tolerance))

    def memory(self) -> float:
        """The longest correlation time, in steps, of all that has settled."""
        views = (view for _, view in self._views() if _settled(view, _SETTLED_ON_BUDGET))
        return self._spacing * max(map(_memory, views), default=1.0)

    def noise(self, values: Array) -> float:
        """For values at the snapshots, the relative variance of their average times its steps."""
        means = values.mean(axis=0)
        return float(means.var() / max(means.mean(), 1e-9) ** 2 * len(values) * self._spacing)

    def _views(self) -> Iterator[tuple[str, Array]]:
        """Ranks, which no heavy tail upsets, for the location and the spread; standardised."""
        for name, values in self._series():
            _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
            ranks = (np.cumsum(counts) - counts / 2)[which].reshape(values.shape) / values.size
            for view in (ranks, np.abs(ranks - 0.5)):
                if view.std() > 1e-9:
                    yield name, (view - view.mean()) / view.std()

    def _series(self) -> Iterator[tuple[str, Array]]:
        course, states = self._course, self.states
        dim = course.space.dim
        if course.importance is None:
            yield "the observable", self.moves[1]
        else:
            yield "the importance", self.moves[1]
            observed = course.observed(states.reshape(-1, dim), self._pilot.token)
            yield "the observable", observed.reshape(states.shape[:2])
        for j in np.unique(np.linspace(0, dim - 1, _MAX_COORDINATES).astype(int)):
            if j or course.observable is not None:
                yield f"coordinate {j}", states[:, :, j]


def _settled(view: Array, tolerance: float) -> bool:
    """The chains agree with each other, and the first half with the second."""
    drift = view[: len(view) // 2].mean(axis=0) - view[len(view) // 2 :].mean(axis=0)
    noise = drift.std() / math.sqrt(len(drift))
    return bool(view.mean(axis=0).var() < tolerance and abs(drift.mean()) < 3 * noise + 0.05)


def _memory(view: Array) -> float:
    """The correlation time in snapshots, by its integral or by its slowest part that shows."""
    area, lag = 0.5, 1
    while lag < len(view) // 2:
        rho = abs(float(np.mean(view[lag:] * view[:-lag])))
        if rho < 0.03 + 2 * math.sqrt(area / view.size):
            break
        area, lag = area + rho, lag + 1
    return max(area, lag / 2.5)
