"""A chain and an event, checked and bound into the problem that the kernels run."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarefit import _core, _validation
from rarefit._compile.space import Bound, Space
from rarefit._errors import ModelError
from rarefit._validation import Array, is_auto, shown
from rarefit.engine.plan import Exact
from rarefit.events import Hitting, StationaryTail
from rarefit.models.chains import Chain
from rarefit.models.finite import FiniteSpace

_LARGEST_SCORE = 1e300


@dataclass(frozen=True)
class Pace:
    """Sizes that suit what a step costs. They never depend on the clock, so that seeds repeat."""

    paths: int  # in a stage, enough to keep the lanes full
    chains: int  # likewise in a long run
    replicate_steps: float  # a replicate should take no more
    pilot_steps: float  # beyond these a pilot stops refining
    max_paths: int  # in a stage; bounds the memory

    @classmethod
    def of(cls, space: Space) -> Pace:
        heavy = max(1.0, space.dim / 2)
        max_paths = min(2**20, 2**26 // (8 * space.dim + 32))
        if space.uncompiled:
            return cls(32, 16, 5e4, 1e6, min(max_paths, 2**14))
        if space.vectorized:
            return cls(space.width, space.width // 4, 5e6 / heavy, 5e7 / heavy, max_paths)
        return cls(8 * space.width, min(64, space.width), 2e7 / heavy, 3e8 / heavy, max_paths)


@dataclass(frozen=True)
class FirstPassage:
    """Paths seek `observable >= target`, and end in the `stop` set or at the horizon."""

    space: Space
    chain: _core.Chain
    observable: Bound | None  # None: the first coordinate
    target: float
    importance: Bound | None  # None: the observable
    stop: float | Bound = -math.inf  # a level, or a predicate
    stop_on_importance: bool = False  # whether that level is of the importance, or the observable
    horizon: float = math.inf

    @property
    def pace(self) -> Pace:
        return Pace.of(self.space)

    @property
    def needs_gil(self) -> bool:
        return self.space.needs_gil

    def core(self) -> _core.FirstPassage:
        level = -math.inf if isinstance(self.stop, Bound) else self.stop
        stopper = self.stop if isinstance(self.stop, Bound) else None
        return _core.FirstPassage(
            self.chain,
            _block(self.observable),
            self.target,
            _block(self.importance),
            _block(stopper or (self.importance if self.stop_on_importance else None)),
            level,
            stopper is not None,
            self.horizon,
        )

    def start(self) -> _core.Population:
        score = _at_start(self.importance or self.observable, self.space)
        return _core.Population(self.space.x0[None], float(clipped(score)))

    @property
    def at_start(self) -> float:
        """The observable at x0."""
        return _at_start(self.observable, self.space)

    def as_targets(self, thresholds: Array) -> Array:
        """Levels of the event, as values that the observable must reach."""
        return np.nextafter(thresholds, np.inf) if self.stop_on_importance else thresholds

    def in_recurrency_set(self, states: Array, token: _core.Token) -> NDArray[np.bool_]:
        if isinstance(self.stop, Bound):
            return np.asarray(self.space.applied(self.stop)(states, token)[:, 0] != 0)
        return self.importances(states, token) <= self.stop

    def observed(self, states: Array, token: _core.Token) -> Array:
        return self.space.applied(self.observable)(states, token)[:, 0]

    def importances(self, states: Array, token: _core.Token) -> Array:
        return clipped(self.space.applied(self.importance or self.observable)(states, token)[:, 0])


def clipped(scores: Any) -> Array:
    return np.asarray(np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE))


def bind_hitting(model: Chain, event: Hitting, importance: Any = "auto") -> FirstPassage:
    level = _validation.real("level", event.level)
    if event.before is None and event.horizon is None:
        raise ValueError(
            "Hitting needs `before` or `horizon`, or else paths never stop: for example"
            " Hitting(level, before=0.0) or Hitting(level, horizon=1000)."
        )
    problem = _course(model, event.of, level, importance, event.before)
    if event.horizon is not None:
        problem = replace(problem, horizon=_validation.whole("horizon", event.horizon, 0))
    if event.before is None:
        return problem
    stop = _set(problem.space, "before", event.before)
    if not isinstance(stop, Bound) and stop >= level:
        raise ValueError(
            f"before ({stop:g}) must be below level ({level:g}). For a fall to a low level, negate"
            " the observable: of=lambda x: -x."
        )
    return replace(problem, stop=stop)


def bind_stationary(
    model: Chain, event: StationaryTail, importance: Any = "auto", recurrency: Any = "auto"
) -> FirstPassage:
    above = math.nextafter(_validation.real("level", event.level), math.inf)
    problem = _course(model, event.of, above, importance, recurrency)
    if isinstance(problem.space, FiniteSpace) and len(ends := problem.space.closed_classes()) > 1:
        raise ModelError(
            f"The chain has no single stationary law: from x0 it can be caught for ever with state"
            f" {ends[0][0]}, or with state {ends[1][0]}. Start it in the one you mean."
        )
    stop = -math.inf if is_auto(recurrency) else _set(problem.space, "recurrency", recurrency)
    return replace(problem, stop=stop, stop_on_importance=True)


def known_answer(problem: FirstPassage, *, stationary: bool) -> Exact | None:
    space, observable = problem.space, problem.observable
    if not stationary and problem.at_start >= problem.target:
        return Exact(0.0, "The chain starts in the target.")
    if problem.horizon == 0:
        return Exact(-math.inf, "The horizon allows no step.")
    if isinstance(space, FiniteSpace):
        values = np.arange(space.size) if observable is None else np.asarray(observable.table)
        if stationary:
            tail = values[space.closed_classes()[0]] >= problem.target
            if tail.all() or not tail.any():
                reason = f"{'All' if tail[0] else 'None'} of the recurrent states are in the tail."
                return Exact(0.0 if tail[0] else -math.inf, reason)
            return None
        if isinstance(problem.stop, Bound):
            stopped = np.asarray(problem.stop.table, dtype=bool)
        else:
            stopped = values <= problem.stop
        steps = space.steps_to(values >= problem.target, stopped)
        if math.isinf(steps) or steps > problem.horizon:
            return Exact(-math.inf, "No path of the chain leads to the target.")
    return None


def _course(model: Chain, of: Any, target: float, importance: Any, stop: Any) -> FirstPassage:
    space, chain = model._bind((of, importance, stop))
    observable = None if of is None else space.observable("of", of)
    guide = None if importance is None or is_auto(importance) else importance
    bound = None if guide is None or guide is of else space.observable("importance", guide)
    return FirstPassage(space, chain, observable, target, bound)


def _set(space: Space, name: str, given: Any) -> float | Bound:
    if callable(given) or (isinstance(space, FiniteSpace) and np.ndim(given) > 0):
        return space.predicate(name, given)
    try:
        return _validation.real(name, given)
    except TypeError:
        raise TypeError(f"{name} must be a level or a predicate; got {shown(given)}.") from None


def _block(bound: Bound | None) -> _core.BlockFunction | None:
    return None if bound is None else bound.block


def _at_start(bound: Bound | None, space: Space) -> float:
    return float(space.x0[0] if bound is None else bound.at_start[0])
