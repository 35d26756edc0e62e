"""An event's threshold as a variable, and the values that the quantity behind it can take."""

from __future__ import annotations

import copy
import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarefit import _core, _validation
from rarefit._compile.space import Space
from rarefit._errors import ModelError
from rarefit._problems.sums import bind_sum
from rarefit._validation import Array
from rarefit.events import Hitting, SumTail, Survival
from rarefit.models.chains import Chain
from rarefit.models.finite import FiniteSpace


@dataclass(frozen=True)
class Axis:
    """Positions are sign x threshold, so the probability always falls along them."""

    event: Any
    name: str
    sign: int

    @classmethod
    def of(cls, event: Any) -> Axis:
        if not isinstance(event, SumTail):
            return cls(event, "n" if isinstance(event, Survival) else "level", 1)
        if (event.above is None) == (event.below is None):
            raise ValueError(
                "The event must have exactly one of `above` and `below`, which is then the"
                " threshold that varies. Take the two tails in turn."
            )
        return cls(event, "below", -1) if event.above is None else cls(event, "above", 1)

    @property
    def start(self) -> float:
        return self.sign * _validation.real(self.name, getattr(self.event, self.name))

    def event_at(self, position: float) -> Any:
        event = copy.copy(self.event)
        setattr(event, self.name, self.sign * position)
        return event


@dataclass(frozen=True)
class Ground:
    """Where the quantity usually lies along an axis; and its lattice, if `span` is not 0."""

    centre: float
    spread: float
    discrete: bool = False
    span: float = 0.0
    offset: float = 0.0
    nudge: float = 0.0  # from a lattice point to a threshold that means "beyond it"

    def without_lattice(self) -> Ground:
        return Ground(self.centre, self.spread, self.discrete)

    def squeezed(self, position: Any) -> Any:
        """A scale on which most tails are nearly straight."""
        return np.arcsinh((position - self.centre) / self.spread)

    def unsqueezed(self, place: float) -> float:
        return self.centre + self.spread * math.sinh(min(max(place, -600), 600))

    def snapped(self, position: Any, rounding: Any = np.round) -> Any:
        if not self.span:
            return position
        return self.offset + self.span * rounding(np.round((position - self.offset) / self.span, 6))


def ground_of(axis: Axis, model: Any, series: Array | None) -> Ground:
    event = axis.event
    if isinstance(event, Survival):
        return Ground(0.0, 1.0, True, 1.0)
    count, fixed = 1.0, True
    if model is not None and not isinstance(model, Chain):
        problem = bind_sum(model, event)
        steps, count, fixed = problem.steps, problem.mean_count, isinstance(problem.count, int)
        draws = steps.draw(2000, np.random.default_rng(0))
        if event.outer is not None:
            discrete = all(marginal.discrete for marginal in steps.marginals)
            return Ground(0.0, abs(axis.start) / 4 or 1.0, discrete)
        values = possible = problem.observed(draws, _core.Token())[:, 0]
        if not steps.shape and (marginal := steps.marginals[0]).discrete:
            atoms = marginal.listed_points()
            if not len(atoms):
                atoms = np.clip(draws[0] + np.arange(-40, 41), marginal.lo, marginal.hi)
            possible = np.append(values, problem.observed(atoms[:, None], _core.Token()))
        elif not steps.shape and len(far := marginal.outposts()):
            possible = np.append(values, problem.observed(far[:, None], _core.Token()))
    else:
        values, possible = _along(model, event.of, series)
        if isinstance(event, SumTail):
            fixed = isinstance(event.n, int | float | np.number)
            count = float(event.n if fixed else max(event.n.median(), 1))
            if event.outer is not None:
                return Ground(0.0, abs(axis.start) / 4 or 1.0, _repeats(values))

    values, possible = (axis.sign * v[np.isfinite(v)] for v in (values, possible))
    if not len(values):
        return Ground(0.0, 1.0, True)
    low, middle, high = np.quantile(values, [0.16, 0.5, 0.84])
    spread = float((high - low) / 2 or values.std() or 1.0) * math.sqrt(count)
    centre = float(values[0] if isinstance(event, Hitting) else count * middle)
    if not _repeats(values):
        return Ground(centre, spread)
    span = _common_measure(np.diff(np.unique(possible if fixed else np.append(possible, 0))))
    offset = math.remainder(count * possible[0], span) if fixed and span else 0.0
    return Ground(centre, spread, True, span, offset, span / 2)


def _along(model: Chain | None, of: Any, series: Array | None) -> tuple[Array, Array]:
    """The observable at the start and soon after; and all the values that it is known to take."""
    if model is None:
        assert series is not None
        states = series.reshape(len(series), -1)
        states = states[~np.isnan(states).any(axis=1)][:100_000]
        space = Space(states[0].reshape(series.shape[1:]), (of,))
    else:
        space, chain = model._bind((of,))
        states = space.x0[None]
        for length in (128, 8, 1):  # the model may hold only until its paths stop
            with suppress(ModelError):
                starts, gaps = np.repeat(states, 16, axis=0), np.ones(length, dtype=np.uint64)
                visited = _core.trace(chain, starts, gaps, (0, 0, 0), 0, _core.Token())
                states = np.vstack([states, visited.reshape(-1, space.dim)])
                break
    observe = space.applied(None if of is None else space.observable("of", of, shape=None))
    values = observe(states, _core.Token())[:, 0]
    if isinstance(space, FiniteSpace):
        return values, observe(np.arange(space.size, dtype=float)[:, None], _core.Token())[:, 0]
    return values, values


def _repeats(values: Array) -> bool:
    return bool(np.mean(np.unique(values, return_counts=True)[1] == 1) < 0.5)


def _common_measure(gaps: Array) -> float:
    """The greatest of which every gap is a multiple, or 0 if it would be too fine to matter."""
    gaps = gaps[gaps > 1e-9 * gaps.max(initial=0)]
    for parts in range(1, 1001 if len(gaps) else 0):
        span = float(f"{gaps.min() / parts:.12g}")
        if np.abs(gaps / span - np.round(gaps / span)).max() < 1e-6:
            return span
    return 0.0
