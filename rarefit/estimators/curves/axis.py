"""An event's threshold as a variable, and the values that the quantity behind it can take."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarefit import _validation
from rarefit._problems.base import Outline
from rarefit._validation import Array


@dataclass(frozen=True)
class Axis:
    """Positions are sign x threshold, so the probability always falls along them."""

    event: Any
    name: str
    sign: int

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


def ground_of(axis: Axis, outline: Outline | None) -> Ground:
    if outline is None:
        return Ground(0.0, 1.0, True, 1.0)
    if outline.mapped:
        discrete = _repeats(outline.usual) if outline.discrete is None else outline.discrete
        return Ground(0.0, abs(axis.start) / 4 or 1.0, discrete)
    values, possible = (axis.sign * v[np.isfinite(v)] for v in (outline.usual, outline.possible))
    if not len(values):
        return Ground(0.0, 1.0, True)

    count, fixed = outline.terms, outline.fixed
    low, middle, high = np.quantile(values, [0.16, 0.5, 0.84])
    spread = float((high - low) / 2 or values.std() or 1.0) * math.sqrt(count)
    centre = float(values[0] if outline.from_start else count * middle)
    if not _repeats(values):
        return Ground(centre, spread)
    span = _common_measure(np.diff(np.unique(possible if fixed else np.append(possible, 0))))
    offset = math.remainder(count * possible[0], span) if fixed and span else 0.0
    return Ground(centre, spread, True, span, offset, span / 2)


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
