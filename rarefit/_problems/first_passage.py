"""A chain with a Hitting or a StationaryTail, checked and bound."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from rarefit import _core, _validation
from rarefit._compile.space import Bound
from rarefit._validation import Array, is_auto
from rarefit.events import Hitting, StationaryTail
from rarefit.models.chains import Chain
from .base import ChainProblem, Exact, Outline, Streams, block_of

_LARGEST_SCORE = 1e300


_STARTS_THERE = Exact(0.0, "The chain starts in the target.")


@dataclass(frozen=True)
class FirstPassage(ChainProblem):
    """Paths seek `observable >= target`, and end in the `stop` set or at the horizon."""

    observable: Bound | None  # None: the first coordinate
    target: float
    importance: Bound | None  # None: the observable
    stop: float = -math.inf  # a level of the observable
    stop_set: Bound | None = None  # or else a predicate
    horizon: float = math.inf

    stationary: ClassVar[bool] = False

    def core(self) -> _core.FirstPassage:
        stopper = self.stop_set or (self.importance if self.stationary else None)
        of, importance = block_of(self.observable), block_of(self.importance)
        end = block_of(stopper), self.stop, self.stop_set is not None, self.horizon
        return _core.FirstPassage(self.chain, of, self.target, importance, *end)

    def start(self) -> _core.Population:
        score = self._at_start(self.importance or self.observable)
        return _core.Population(self.space.x0[None], float(_clipped(score)))

    def as_targets(self, thresholds: Array) -> Array:
        """Levels of the event, as values that the observable must reach."""
        return thresholds

    def observed(self, states: Array, token: _core.Token) -> Array:
        return self.space.applied(self.observable)(states, token)[:, 0]

    def importances(self, states: Array, token: _core.Token) -> Array:
        return _clipped(self.space.applied(self.importance or self.observable)(states, token)[:, 0])

    def stopped(self, states: Array, token: _core.Token) -> NDArray[np.bool_]:
        if self.stop_set:
            return np.asarray(self.space.applied(self.stop_set)(states, token)[:, 0] != 0)
        return (self.importances if self.stationary else self.observed)(states, token) <= self.stop

    def known(self) -> Exact | None:
        if known := self.known_at(self.target):
            return known
        if self.horizon == 0:
            return Exact(-math.inf, "The horizon allows no step.")
        states, token = self.space.listed_states(), _core.Token()
        in_target = self.observed(states, token) >= self.target
        steps = self.space.fewest_steps(in_target, self.stopped(states, token))
        if math.isinf(steps) or steps > self.horizon:
            return Exact(-math.inf, "No path of the chain leads to the target.")
        return None

    def known_at(self, threshold: float) -> Exact | None:
        return _STARTS_THERE if self._at_start(self.observable) >= threshold else None

    def outline(self) -> Outline:
        return self.outline_of(self.observable)._replace(from_start=not self.stationary)

    @property
    def why_slow(self) -> str:
        if self.horizon < math.inf:
            return "Paths may run to the horizon, which is long"
        return (
            "Paths may never stop; if so, give a horizon, or a `before` or `recurrency` that the"
            " chain reaches"
        )

    def path_steps(self, paths: int, streams: Streams) -> float:
        """The mean length of so many plain paths from the start."""
        streams.activity = f"waiting for the first paths to end. {self.why_slow}"
        start = self.start()
        no_levels = _core.Ladder(start.scores)
        _, steps, _ = _core.run_stage(
            self.core(), no_levels, _core.Mode.climb, 0, start, paths, *streams.stream()
        )
        streams.steps += steps
        return steps / paths

    def _at_start(self, bound: Bound | None) -> float:
        return float(self.space.x0[0] if bound is None else bound.at_start[0])

    def _stopping(self, name: str, given: Any) -> Self:
        stop = self.space.level_or_set(name, given)
        return replace(self, stop_set=stop) if isinstance(stop, Bound) else replace(self, stop=stop)

    @classmethod
    def _of(cls, model: Chain, of: Any, target: float, importance: Any, stop: Any) -> Self:
        space, chain = model._bind((of, importance, stop))
        observable = None if of is None else space.observable("of", of)
        own = not (importance is None or is_auto(importance) or importance is of)
        bound = space.observable("importance", importance) if own else None
        return cls(space, chain, observable, target, bound)


class Stationary(FirstPassage):
    """The share of time in the target. Paths are cycles; `stop` is a level of the importance."""

    stationary = True

    def as_targets(self, thresholds: Array) -> Array:
        return np.nextafter(thresholds, np.inf)

    def known(self) -> Exact | None:
        values = self.observed(self.space.listed_states(), _core.Token())
        tail = self.space.recurrent(values) >= self.target
        if not len(tail) or (tail.any() and not tail.all()):
            return None
        reason = f"{'All' if tail[0] else 'None'} of the recurrent states are in the tail."
        return Exact(0.0 if tail[0] else -math.inf, reason)

    def known_at(self, threshold: float) -> None:
        return None


def _clipped(scores: Any) -> Array:
    return np.asarray(np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE))


def bind_hitting(model: Chain, event: Hitting, importance: Any = "auto") -> FirstPassage:
    level = _validation.real("level", event.level)
    if event.before is None and event.horizon is None:
        raise ValueError(
            "Hitting needs `before` or `horizon`, or else paths never stop: for example"
            " Hitting(level, before=0.0) or Hitting(level, horizon=1000)."
        )
    problem = FirstPassage._of(model, event.of, level, importance, event.before)
    if event.horizon is not None:
        problem = replace(problem, horizon=_validation.whole("horizon", event.horizon, 0))
    if event.before is not None:
        problem = problem._stopping("before", event.before)
    if problem.stop >= level:
        raise ValueError(
            f"before ({problem.stop:g}) must be below level ({level:g}). For a fall to a low level,"
            " negate the observable: of=lambda x: -x."
        )
    return problem


def bind_stationary(
    model: Chain, event: StationaryTail, importance: Any = "auto", recurrency: Any = "auto"
) -> Stationary:
    above = math.nextafter(_validation.real("level", event.level), math.inf)
    problem = Stationary._of(model, event.of, above, importance, recurrency)
    return problem if is_auto(recurrency) else problem._stopping("recurrency", recurrency)
