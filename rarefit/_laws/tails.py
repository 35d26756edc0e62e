"""A law by its cumulative hazard, -log P(Y > y), as the heavy-tail kernels take it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rarefit import _core
from rarefit._validation import Array
from .adapters import Marginal

_LEAST_SHAPE = 1e-3  # below it, the generalised Pareto formula loses digits


@dataclass(frozen=True)
class Tail:
    """`arguments` are a family's name, shape, loc and scale; or knots, hazards and bends."""

    arguments: tuple[str, float, float, float] | tuple[Array, Array, Array]
    error: float = 0.0  # relative, of a probability that is computed from it
    log_left_out: float = -math.inf  # the mass beyond a table's end

    @classmethod
    def tabulated(
        cls, knots: Array, hazards: Array, bends: Array, error: float, log_left_out: float
    ) -> Tail:
        """From a bend for each pair of neighbouring knots. Knots that say nothing are dropped."""
        hazards = np.maximum.accumulate(np.r_[0.0, hazards[1:]])
        new = (knots[1:] > knots[:-1]) | (hazards[1:] > hazards[:-1])
        new &= np.isfinite(hazards[:-1]) & (hazards[1:] > 0)
        kept = np.r_[False, new]
        kept[np.argmax(new)] = True
        return cls((knots[kept], hazards[kept], bends[new]), error, log_left_out)

    @property
    def is_table(self) -> bool:
        return len(self.arguments) == 3

    def landmarks(self, max_hazard: float) -> Array:
        """Hazards that a grid on a table needs: the ends of large atoms, and even steps."""
        if len(self.arguments) == 4:
            return np.empty(0)
        knots, hazards, _ = self.arguments
        atoms = np.flatnonzero((knots[1:] == knots[:-1]) & (hazards[:-1] < max_hazard))
        atoms = atoms[np.argsort(-np.diff(hazards)[atoms], kind="stable")[:200]]
        law = self.core()
        least, most = law.steps([0.01, max_hazard])
        values = np.linspace(least, [most, knots[atoms].max(initial=least)], 128).ravel()
        ends = np.append(hazards[np.append(atoms, atoms + 1)], law.hazards(values))
        return np.asarray(ends[np.isfinite(ends)])

    def core(self) -> _core.TailLaw:
        if len(self.arguments) == 3:
            return _core.TailLaw(*self.arguments)
        family, shape, loc, scale = self.arguments
        return _core.TailLaw(_core.Family.__members__[family], shape, loc, scale)


def closed_tail(marginal: Marginal) -> Tail | None:
    families = "lomax", "pareto", "genpareto", "expon", "lognorm", "weibull_min"
    if not marginal.is_one_of(*families):
        return None
    *shapes, loc, scale = map(float, marginal.parameters)
    c = shapes[0] if shapes else 0.0
    if marginal.is_one_of("lognorm", "weibull_min"):
        return Tail(("lognormal" if marginal.is_one_of("lognorm") else "weibull", c, loc, scale))
    if marginal.is_one_of("lomax", "pareto"):
        c, loc, scale = 1 / c, marginal.lo, scale / c
    if c == 0:
        return Tail(("weibull", 1.0, loc, scale))
    return Tail(("pareto", c, loc, scale)) if abs(c) >= _LEAST_SHAPE else None
