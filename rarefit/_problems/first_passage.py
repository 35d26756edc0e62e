"""A chain with a Hitting or a StationaryTail, checked and bound."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from rarefit import _core, _validation, _words
from rarefit._compile.space import Bound, Space
from rarefit._finite.linear import Effort
from rarefit._finite.passage import Passage
from rarefit._finite.stationary import log_share
from rarefit._lattice import slack
from rarefit._validation import Array, is_auto
from rarefit.events import Hitting, StationaryTail
from rarefit.models.chains import Chain
from .base import ChainProblem, Exact, Outline, Streams, block_of

_LARGEST_SCORE = 1e300
_WRITTEN_AS_FLOAT = 1000  # counts from here on often are, as in 1e3

_STARTS_THERE = Exact(0.0, "The chain starts in the target.")


@dataclass(frozen=True)
class FirstPassage(ChainProblem):
    """Paths seek `observable >= target`, and end in the `stop` set or at the horizon.

    For a fall, `sign` is -1, and the observable and all its levels are the user's negated.
    """

    observable: Bound | None  # None: the first coordinate
    importance: Bound | None  # None: the observable
    sign: int
    level: float  # the event's own, which `target` moves to allow for rounding
    target: float = math.nan
    rounding: float = 0.0
    stop: float = -math.inf  # a level of the observable
    stop_set: Bound | None = None  # or else a predicate
    horizon: float = math.inf
    gauge: Bound | None = None  # for a target that is a set: `of`, of which `stop` is then a level

    stationary: ClassVar[bool] = False

    @property
    def score_sign(self) -> int:
        """Turns a score into the user's own value, and back."""
        return self.sign if self.importance is (self.gauge if self.importance else None) else 1

    @property
    def stops(self) -> bool:
        return self.stop_set is not None or self.stop > -math.inf

    @property
    def starts_there(self) -> bool:
        return self._at_start(self.observable) >= self.target

    @property
    def within(self) -> float:
        """A limit on the time that is not one on the steps."""
        return math.inf

    def paths_at(self, x: Array, time: float) -> Array:
        """Rows of states, with what a path carries at that time."""
        if time:
            raise ValueError("time is for a JumpProcess. For a chain, give step.")
        return x

    @property
    def look_size(self) -> int:
        """The states at which a guide needs h, to twist one step."""
        return 1

    @property
    def explored(self) -> "FirstPassage":
        """The problem whose committor guides this one's paths."""
        return self

    @property
    def _stopper(self) -> Bound | None:
        """That of which `stop` is a level, if it is not the observable."""
        return self.importance if self.stationary else self.gauge if self.stops else None

    def core(self) -> _core.FirstPassage:
        stopper = self.stop_set or self._stopper
        of, importance = block_of(self.observable), block_of(self.importance)
        end = block_of(stopper), self.stop, self.stop_set is not None, self.horizon
        return _core.FirstPassage(self.chain, of, self.target, importance, *end)

    def start(self) -> _core.Population:
        score = self._at_start(self.importance or self.observable)
        return _core.Population(self.space.x0[None], float(_clipped(score)))

    def as_targets(self, thresholds: Array) -> Array:
        """Levels of the event, as values that the observable must reach."""
        return thresholds - self._slacks(thresholds)

    def observed(self, states: Array, token: _core.Token) -> Array:
        return self.space.applied(self.observable)(states, token)[:, 0]

    def importances(self, states: Array, token: _core.Token) -> Array:
        return _clipped(self.space.applied(self.importance or self.observable)(states, token)[:, 0])

    def stopped(self, states: Array, token: _core.Token) -> NDArray[np.bool_]:
        if self.stop_set:
            return np.asarray(self.space.applied(self.stop_set)(states, token)[:, 0] != 0)
        values = self.space.applied(self._stopper or self.observable)(states, token)[:, 0]
        return np.asarray(values <= self.stop)

    def listed_sets(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Whether each state of a finite chain is in the target, and whether paths stop there."""
        states, token = self.space.listed_states(), _core.Token()
        return self.observed(states, token) >= self.target, self.stopped(states, token) & self.stops

    def known(self) -> Exact | None:
        if self.starts_there:
            return _STARTS_THERE
        if self.horizon == 0:
            return Exact(-math.inf, "The horizon allows no step.")
        steps = self.space.fewest_steps(*self.listed_sets())
        if math.isinf(steps) or steps > self.horizon:
            return Exact(-math.inf, "No path of the chain leads to the target.")
        return None

    def known_at(self, threshold: float) -> Exact | None:
        target = self.as_targets(np.array([threshold]))[0]
        return _STARTS_THERE if self._at_start(self.observable) >= target else None

    def passage(self) -> Passage:
        """Of a finite chain."""
        space = self.finite_space
        return Passage.of(space.matrix, space.log_first, *self.listed_sets(), self.horizon)

    def _solve(self, effort: Effort) -> float | None:
        return self.passage().log_probability(effort)

    def outline(self) -> Outline:
        usual, possible, *_ = self.outline_of(self.observable)
        return Outline(self.sign * usual, self.sign * possible, from_start=not self.stationary)

    @property
    def why_slow(self) -> str:
        if self.horizon < math.inf:
            return "Paths may run to the horizon, which is long"
        return (
            "Paths may never stop; if so, give a horizon, or a `before` or `recurrency` that the"
            " chain reaches"
        )

    def plain_paths(self, paths: int, streams: Streams) -> tuple[float, int]:
        """The mean length of so many plain paths from the start, and how many hit."""
        streams.activity = f"waiting for the first paths to end. {self.why_slow}"
        start = self.start()
        no_levels = _core.Ladder(start.scores)
        hits, steps, _ = _core.run_stage(
            self.core(), no_levels, _core.Mode.climb, 0, start, paths, *streams.stream()
        )
        streams.steps += steps
        return steps / paths, len(hits)

    def plain_kernel(self, paths: int, thresholds: Any = ()) -> _core.Kernel:
        """A replicate is the share of so many plain paths that hit."""
        start = self.start()
        no_levels = _core.Ladder(start.scores)
        return _core.SplittingKernel(
            self.core(), start, no_levels, [-math.inf], [paths], thresholds
        )

    def _at_start(self, bound: Bound | None) -> float:
        return float(self.space.x0[0] if bound is None else bound.at_start[0])

    def _slacks(self, levels: Any) -> Array:
        start = self._at_start(self.gauge or self.observable)
        return np.array([slack(level, start, self.rounding) for level in levels])

    def _stopping(self, name: str, given: Any) -> Self:
        stop = self.space.level_or_set(name, given)
        if isinstance(stop, Bound):
            return replace(self, stop_set=stop)
        stop *= self.score_sign if self.stationary else self.sign
        return replace(self, stop=stop + self._slacks([stop])[0])

    @classmethod
    def _of(cls, model: Chain, event: Hitting | StationaryTail, importance: Any, stop: Any) -> Self:
        sign, of, to_set = event._sign(), event.of, event._is_set()
        level = 0.5 * sign if to_set else _level(event.level)
        space, chain = model._bind((of, importance, stop, event.level))
        observable = None if of is None else space.observable("of", of)
        own = not (importance is None or importance is of or _is_named(importance))
        bound = space.observable("importance", importance) if own else None
        observable = observable if sign > 0 else _negated(space, observable)
        problem = cls(space, chain, observable, bound, sign, sign * level)
        problem = replace(problem, rounding=problem.lattice_of(observable).rounding)
        if to_set:
            gauge = observable or _negated(space, _negated(space, None))
            hint = bound or (None if of is None else observable)
            inside = space.predicate("level", event.level)
            return replace(problem, observable=inside, importance=hint, gauge=gauge, target=0.5)
        return replace(problem, target=float(problem.as_targets(np.array([problem.level]))[0]))


PassageT = TypeVar("PassageT", bound=FirstPassage)


class Stationary(FirstPassage):
    """The share of time in the target. Paths are cycles; `stop` is a level of the importance."""

    stationary = True

    def as_targets(self, thresholds: Array) -> Array:
        return np.nextafter(thresholds + self._slacks(thresholds), np.inf)

    def known(self) -> Exact | None:
        tail = self.space.recurrent(self.listed_sets()[0].astype(float))
        if not len(tail) or (tail.any() and not tail.all()):
            return None
        reason = f"{'All' if tail[0] else 'None'} of the recurrent states are in the tail."
        return Exact(0.0 if tail[0] else -math.inf, reason)

    def known_at(self, threshold: float) -> None:
        return None

    def _solve(self, effort: Effort) -> float | None:
        kept, matrix = self.finite_space.closed_class
        return log_share(matrix, self.listed_sets()[0][kept], effort)


def _is_named(importance: Any) -> bool:
    return isinstance(importance, str) and importance in ("auto", "observable")


def _clipped(scores: Any) -> Array:
    return np.asarray(np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE))


def _level(given: Any) -> float:
    try:
        return _validation.real("level", given)
    except TypeError as error:
        raise TypeError(
            f"{error} If the target is a set of states, give a predicate that is true in it, such"
            " as `lambda x: x[0] > 5`; or for a matrix's states, a set such as {'down'}."
        ) from None


def _negated(space: Space, of: Bound | None) -> Bound:
    return Bound(_core.negated(block_of(of)), (), -(space.x0[:1] if of is None else of.at_start))


def warn_if_beyond(problem: FirstPassage, model: Chain, event: Hitting, outcome: str) -> None:
    start, sign = problem._at_start(problem.observable), problem.sign
    move, other = ("fall", "below") if sign > 0 else ("rise", "above")
    if start > 2 * problem.level - problem.target and not problem.gauge:
        problem.cautions.append(
            f"{_words.observable(event.of, model)} starts at {sign * start:g}, already"
            f" {event.side} the level {sign * problem.level:g}, so {outcome}. For a {move} to that"
            f" level, pass side={other!r}."
        )


def bind_hitting(
    model: Chain,
    event: Hitting,
    importance: Any = "auto",
    kind: type[PassageT] = FirstPassage,  # type: ignore[assignment]
) -> PassageT:
    horizon = model._horizon(event.horizon, event.within)
    if event.before is None and horizon is None and event.within is None:
        raise ValueError(
            "Hitting needs `before` or `horizon`, or else paths never stop: for example"
            " Hitting(level, before=0.0) or Hitting(level, horizon=1000). An SDE or a JumpProcess"
            " also takes `within`."
        )
    problem = kind._of(model, event, importance, event.before)
    if horizon is not None:
        problem = replace(problem, horizon=horizon)
    if event.before is not None:
        problem = problem._stopping("before", event.before)
    sign = problem.sign
    move, other = ("fall", "below") if sign > 0 else ("rise", "above")
    if problem.stop >= problem.target and not problem.gauge:
        raise ValueError(
            f"before ({float(event.before):g}) must be {other} level ({sign * problem.level:g}), as"  # type: ignore[arg-type]
            f" it is the value at which paths stop. For a {move} to the level, pass side={other!r}."
            " For a number of steps, use horizon."
        )
    warn_if_beyond(problem, model, event, "the event is certain")
    if (
        event.of is not None
        and problem.stop > -math.inf
        and problem.space.size > 2
        and not problem.gauge
    ):
        values = problem.observed(problem.space.listed_states(), _core.Token())
        if np.isin(sign * values, (0, 1)).all() and np.logical_or(*problem.listed_sets()).all():
            level = _words.number(event.before)
            problem.cautions.append(
                f"before={level} is a level of `of`, so paths stop at every state outside the"
                f" target. If that is meant, use horizon=1; for a state, give before={{{level}}}."
            )
    given = event.horizon
    timed = model._time_step() or model._continuous
    if timed and isinstance(given, float | np.floating) and given < _WRITTEN_AS_FLOAT:
        problem.cautions.append(
            f"horizon counts steps, so horizon={given} is {_words.jumps(given, model)}. For a time,"
            f" use within={given:g}; for steps, write horizon={given:g}."
        )
    return problem


def bind_stationary(
    model: Chain, event: StationaryTail, importance: Any = "auto", recurrency: Any = "auto"
) -> Stationary:
    problem = Stationary._of(model, event, importance, recurrency)
    if problem.space.ages:
        raise ValueError(
            "A timed model has a stationary law only if it repeats. Give its period; or ask for a"
            " Hitting with a horizon."
        )
    return problem if is_auto(recurrency) else problem._stopping("recurrency", recurrency)
