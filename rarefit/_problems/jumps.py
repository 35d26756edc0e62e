"""A jump process with any event, checked and bound: a first passage, whose steps are jumps."""

from __future__ import annotations

import copy
import enum
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np
from numpy.typing import NDArray

from rarefit import _core, _validation
from rarefit._compile.jumps import INTEGRAL, LEFT, JumpSpace
from rarefit._compile.space import Bound
from rarefit._errors import ModelError
from rarefit._finite.linear import Effort, Mask, Matrix, among, distances, narrowed
from rarefit._finite.rates import Bounds, RateChain
from rarefit._finite.stationary import closed_classes, log_share
from rarefit._lattice import Lattice, slack
from rarefit._validation import Array, shown
from rarefit.events import Hitting, StationaryTail, SumTail, Survival
from rarefit.models.jumps import JumpProcess
from .base import Exact, Outline, Streams, block_of
from .first_passage import FirstPassage, PassageT, Stationary, bind_hitting, warn_if_beyond
from .listing import Listed, listings
from .sums import thresholds_of

ALIVE, HIT, STOPPED = range(3)  # the fates of first_passage.hpp
NEGLIGIBLE = 1e-6  # the share of an exact answer that a truncation may leave out
_GLIMPSE = 2000  # jumps of a path, for an outline


class Goal(enum.IntEnum):
    """See gillespie.hpp."""

    REACH, LAST, DWELL, RETURN = range(4)


class Ends(NamedTuple):
    paths: Array
    fates: Array
    jumps: Array


@dataclass(frozen=True)
class JumpPassage(FirstPassage):
    """A Hitting. The chain has no step of its own, unless it is `ticking`."""

    limited: bool = False  # whether paths end when their time is up
    term: Bound | None = None
    low: float = math.inf
    high: float = math.inf

    goal: ClassVar[Goal] = Goal.REACH

    @property
    def jump_space(self) -> JumpSpace:
        return cast(JumpSpace, self.space)

    @property
    def within(self) -> float:
        return float(self.space.x0[LEFT]) if self.limited else math.inf

    @property
    def look_size(self) -> int:
        return 1 + self.jump_space.jumps

    def core(self) -> _core.JumpPassage:
        event = self.goal, self.limited, block_of(self.term), self.low, self.high
        return _core.JumpPassage(super().core(), self.jump_space.process, *event)

    def as_kind(self, kind: type[PassageT]) -> PassageT:
        return kind(**{field.name: getattr(self, field.name) for field in fields(self)})

    def scaled(self, scales: Array) -> Self:
        """Whose rates are multiplied by these."""
        space = copy.copy(self.jump_space)
        space.process = space.process.scaled(scales)
        return replace(self, space=space)

    def ticking(self, tick: float) -> Self:
        """Whose chain is the process at times so far apart, without any limit."""
        endless = replace(self, limited=False, horizon=math.inf)
        return replace(endless, chain=_core.skeleton(endless.core(), tick))

    def follow(
        self, paths: Array, streams: Streams, most: float = math.inf, durations: Any = ()
    ) -> Ends:
        """Plain paths, to their ends or through so many jumps; or for these `durations`."""
        durations = np.broadcast_to(durations, len(paths)) if np.size(durations) else ()
        given = self.core(), paths, min(most, self.horizon), durations
        ends, rows = _core.follow(*given, *streams.stream())
        streams.steps += float(rows[:, 1].sum())
        return Ends(ends.reshape(paths.shape), *rows.T[:2])

    def paths_at(self, x: Array, time: float) -> Array:
        paths = self.jump_space.as_paths(x)
        paths[:, LEFT] -= _duration("time", time)
        return paths

    def starts(self, count: int) -> Array:
        return self.space.x0[None].repeat(count, axis=0)

    def succeeded(self, ends: Ends) -> Mask:
        return np.asarray(ends.fates == HIT)

    def step(
        self, states: Array, streams: Streams, noise: Any = None, regeneration: Any = None
    ) -> tuple[Array, Array]:
        return self.follow(states, streams, 1).paths, np.zeros(len(states))

    def neighbours(self, paths: Array, streams: Streams) -> tuple[NDArray[np.intp], Array, Array]:
        """For each jump that can happen: the row of its path, its rate, and the path after it."""
        owners, rates, reached = _core.neighbours(self.core(), paths, streams.token)
        return owners.astype(np.intp), rates, reached.reshape(-1, self.space.dim)

    def endings(self, reached: Array, streams: Streams) -> tuple[Mask, Mask]:
        """Of jumps to these states: which hit the target, and which are stopped."""
        stopped = self.stopped(reached, streams.token) & self.stops
        return ~stopped & (self.observed(reached, streams.token) >= self.target), stopped

    def mean_waits(self, states: Array, streams: Streams) -> Array:
        """Until the next jump from each; infinite if it is absorbing."""
        owners, rates, _ = self.neighbours(states, streams)
        totals = np.bincount(owners, rates, len(states))
        return np.asarray(np.divide(1, totals, out=np.full(len(totals), np.inf), where=totals > 0))

    def lattice_of(self, of: Bound | None) -> Lattice:
        if self.space.size:
            return super().lattice_of(of)
        changes = np.abs(self.jump_space.changes)
        return Lattice(0.0, 1e-7 * changes[changes > 0].min() if (changes % 1).any() else 0.0)

    def outline_of(self, of: Bound | None) -> Outline:
        streams, seen = Streams((0, 0, 0)), [self.starts(1), self.starts(16)]
        for jumps in np.geomspace(1, 32 if self.space.uncompiled else _GLIMPSE / 8, 32):
            ends = self.follow(seen[-1], streams, round(jumps))
            seen.append(np.where(ends.fates[:, None] == ALIVE, ends.paths, self.space.x0))
        read = self.space.applied(of)
        usual = read(np.vstack(seen), streams.token)[:, 0]
        listed = read(self.space.listed_states(), streams.token)[:, 0]
        return Outline(usual, listed if len(listed) else usual)

    @property
    def why_slow(self) -> str:
        if self.limited or self.horizon < math.inf:
            return "Paths make very many jumps; if a population grows without end, limit its rates"
        return "Paths may never stop; if so, give `within`, or a `before` that the process reaches"

    def known(self) -> Exact | None:
        if self.starts_there:
            return Exact(0.0, "The process starts in the target.")
        if self.horizon == 0 or self.within == 0:
            return Exact(-math.inf, "The limit allows no jump.")
        return None

    def listings(self, streams: Streams, share: float = 1.0) -> Iterator[Listed]:
        lists = streams.kept.get(name := f"lists {share:g}") or listings(
            self.jump_space, self.core(), streams.token, share
        )
        own, streams.kept[name] = itertools.tee(lists)
        return own

    def evident(self, listed: Listed) -> Exact | None:
        """The answer, if it follows from which states lead to which."""
        if listed.chain.closed and not listed.chain.won.any():
            return Exact(-math.inf, "No path of the process leads to the target.")
        return None

    def bounds(self, chain: RateChain, effort: Effort) -> Bounds | None:
        if not self.limited:
            return chain.before(self.horizon, effort)
        return None if self.horizon < math.inf else chain.within(self.within, False, effort)

    def worth_solving(self, chain: RateChain, leak: float) -> bool:
        """If at most this share of the answer may lie beyond the list."""
        return bool(chain.won.any()) and not chain.plainly_leaks(leak)

    def solved(self, streams: Streams, quick: bool = False) -> Exact | None:
        streams.activity = "solving the process's equations"
        effort, too_large = Effort.of(streams.token, quick), False
        for listed in self.listings(streams, 0.03 if quick else 1):
            chain, count = listed.chain, f"{len(listed.chain):,}"
            if evident := self.evident(listed):
                return evident
            if (too_large and not chain.closed) or not self.worth_solving(chain, NEGLIGIBLE):
                continue
            # A list that closes is sure to serve, so it is worth more effort than those before it.
            found = self._bounds(listed, effort.share(1 if chain.closed else 0.2))
            too_large = found is None
            if found and found.lost <= found.found + math.log(NEGLIGIBLE):
                reason = f"Paths can reach only {count} states, so their equations were solved."
                if not chain.closed:
                    reason = (
                        f"The equations of the {count} likeliest states were solved. Paths that"
                        f" leave those add less than {NEGLIGIBLE:g} of the answer."
                    )
                return Exact(min(float(found.found), 0.0), reason, solved=True)
        return None

    def _bounds(self, listed: Listed, effort: Effort) -> Bounds | None:
        return self.bounds(listed.chain, effort)


class JumpLasting(JumpPassage):
    """A Survival; or with a `term`, a SumTail."""

    goal = Goal.LAST

    def succeeded(self, ends: Ends) -> Mask:
        integrals = ends.paths[:, INTEGRAL]
        return np.asarray(
            (ends.fates == ALIVE) & ((integrals < self.low) | (integrals > self.high))
        )

    def known(self) -> Exact | None:
        token, start = _core.Token(), self.starts(1)
        if self.term is None and self.stopped(start, token)[0]:
            return Exact(-math.inf, "The process starts outside.")
        if self.within == 0 or self.low > self.high:
            return Exact(0.0 if self.low > 0 or self.high < 0 else -math.inf, "No jump matters.")
        return None

    def sides(self) -> list[JumpLasting]:
        """Disjoint events of one threshold each."""
        if not -math.inf < self.low <= self.high < math.inf:
            return [self]
        return [replace(self, low=-math.inf), replace(self, high=math.inf)]

    def known_at(self, threshold: float) -> None:
        return None

    def evident(self, listed: Listed) -> Exact | None:
        if not listed.chain.closed:
            return None
        if self.term is None:
            return None if listed.chain.ended.any() else Exact(0.0, "No path can leave.")
        values = self.within * self.space.applied(self.term)(listed.states, _core.Token())
        if values.max() < self.low or values.min() > self.high:
            return Exact(0.0, "Every path of the process is in the event.")
        if self.low <= values.min() and values.max() <= self.high:
            return Exact(-math.inf, "No path of the process is in the event.")
        return None

    def worth_solving(self, chain: RateChain, leak: float) -> bool:
        return True

    def bounds(self, chain: RateChain, effort: Effort) -> Bounds | None:
        return None if self.term else chain.within(self.within, True, effort)

    def outline(self) -> Outline:
        if self.term is None:
            times = (self.within or 1.0) * np.linspace(0.5, 1.5, 9)
            return Outline(times, times)
        ends = self.follow(
            self.starts(16 if self.space.uncompiled else 256), Streams((0, 0, 0)), _GLIMPSE
        )
        elapsed = (self.within - ends.paths[:, LEFT]).clip(min=1e-300)
        sums = ends.paths[:, INTEGRAL] * (self.within / elapsed)
        spread = sums.std() or max(abs(b) for b in (self.low, self.high, 1e-9) if math.isfinite(b))
        sums += 1e-3 * spread * np.linspace(-1, 1, len(sums))  # an atom is no lattice
        return Outline(sums, sums)


class JumpTail(JumpPassage, Stationary):
    goal = Goal.DWELL

    def known(self) -> Exact | None:
        return None

    def worth_solving(self, chain: RateChain, leak: float) -> bool:
        return chain.closed

    def gains(self, listed: Listed) -> Array:
        """The rate at which each state adds to the answer."""
        return (self.observed(listed.states, _core.Token()) >= self.target).astype(float)

    def recurrent(self, listed: Listed) -> tuple[Mask, Matrix]:
        """Of a list that is closed: the states that the stationary law holds, and their moves."""
        first, *others = closed_classes(moves := listed.chain.moves, 0)
        if others:
            one, other = (
                self.space.as_state(listed.states[k.argmax()]) for k in (first, others[0])
            )
            raise ModelError(
                "The process has no single stationary law: from x0 it can be caught for ever with"
                f" x = {shown(one)}, or with x = {shown(other)}. Start it in the one you mean, or"
                " ask for a Hitting."
            )
        return first, among(moves, first)[0]

    def evident(self, listed: Listed) -> Exact | None:
        if not listed.chain.closed:
            return None
        tail = self.gains(listed)[kept := self.recurrent(listed)[0]]
        if tail.any() and not tail.all():
            return None
        reason = f"{'All' if tail[0] else 'None'} of the recurrent states are in the tail."
        if kept.sum() == 1 < len(kept):
            reason += (
                " The process is absorbed in the end; for its law until then, see QuasiStationary."
            )
        return Exact(0.0 if tail[0] else -math.inf, reason)

    def _bounds(self, listed: Listed, effort: Effort) -> Bounds | None:
        kept, moves = self.recurrent(listed)
        steps = RateChain(moves, *np.zeros((3, moves.shape[0]))).uniformised
        found = log_share(steps, self.gains(listed)[kept] > 0, effort)
        return None if found is None else Bounds(found, -math.inf)


class JumpReturn(JumpTail):
    """Paths start afresh from the target, so they reach it at one over the mean time (Hill).

    The answer is that rate times the mean wait at x0, which is at most 1.
    """

    goal = Goal.RETURN

    @property
    def once(self) -> JumpPassage:
        return self.as_kind(JumpPassage)

    @property
    def unit(self) -> float:
        wait = float(self.mean_waits(self.starts(1), Streams((0, 0, 0)))[0])
        return wait if wait < math.inf else 1.0

    def known(self) -> Exact | None:
        return self.once.known()

    def worth_solving(self, chain: RateChain, leak: float) -> bool:
        return chain.closed

    def gains(self, listed: Listed) -> Array:
        return listed.chain.won

    def evident(self, listed: Listed) -> Exact | None:
        chain = listed.chain
        everywhere = np.ones(len(chain), bool)
        if np.isinf(distances(narrowed(chain.moves.T), chain.exits > 0, everywhere)).any():
            return NEVER
        return None

    def _bounds(self, listed: Listed, effort: Effort) -> Bounds | None:
        chain = listed.chain.restarted()
        found = log_share(chain.uniformised, listed.chain.won * self.unit, effort)
        return None if found is None else Bounds(found, -math.inf)


NEVER = Exact(-math.inf, "Some paths of the process never reach the target.")


def _duration(name: str, given: Any) -> float:
    if (time := _validation.real(name, given)) < 0:
        raise ValueError(f"{name} is a time, and must not be negative; got {time:g}.")
    return time


def _until(problem: JumpPassage, time: float) -> JumpPassage:
    problem.space.x0[LEFT] = time
    return replace(problem, limited=True)


def bind_jump_hitting(model: JumpProcess, event: Hitting, importance: Any = "auto") -> JumpPassage:
    time = None if event.within is None else _duration("within", event.within)
    problem = bind_hitting(model, event, importance, JumpPassage)
    return problem if time is None else _until(problem, time)


def bind_jump_tail(model: JumpProcess, event: StationaryTail, importance: Any = "auto") -> JumpTail:
    return JumpTail._of(model, event, importance, None)


def bind_jump_return(model: JumpProcess, event: Hitting) -> JumpReturn:
    once = JumpPassage._of(model, event, "auto", None)
    warn_if_beyond(once, model, event, "the time is 0")
    return once.as_kind(JumpReturn)


def bind_jump_lasting(model: JumpProcess, event: SumTail | Survival) -> JumpPassage:
    time = _duration("n", event.n)
    space, chain = model._bind([event.inside if isinstance(event, Survival) else event.of])
    problem = JumpLasting(space, chain, None, None, 1, math.inf, math.inf)
    if isinstance(event, SumTail):
        first = Bound(_core.negated(_core.negated(None)), (), space.x0[:1])
        term = first if event.of is None else space.observable("of", event.of)
        high, low = thresholds_of(event)
        return _until(replace(problem, term=term, low=low, high=high), time)
    given = space.interval_or_set("inside", event.inside)
    if isinstance(given, Bound):
        inside = _core.inside_term(given.block, -math.inf, math.inf)
    else:
        low, high = (slack(end, space.x0[0], problem.lattice_of(None).rounding) for end in given)
        inside = _core.inside_term(None, given[0] + low, given[1] - high)
    return _until(replace(problem, gauge=Bound(inside, (), np.ones(1)), stop=0.5), time)
