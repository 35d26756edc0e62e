"""The plan of conditional Monte Carlo, which the Gibbs sampler also starts from."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from rarefit import _core
from rarefit._laws.adapters import HAZARDS
from rarefit._laws.cells import refuse_far
from rarefit._problems.base import Exact
from rarefit._problems.sums import MAX_COUNT, IndependentSum
from rarefit._stats.tally import Tally
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from rarefit.engine.plan import Plan
from .counts import Counts
from .sides import Side, sides_of
from .strata import NEGLIGIBLE, Grid, Strata, allocate

_PATHS, _STEPS = 2000, 4e5  # in a replicate: whichever is less
_MAX_HAZARD = 1e12
_DROPPED = 100 * math.exp(-NEGLIGIBLE)


@dataclass(frozen=True)
class Jumps(Plan[IndependentSum]):
    sides: list[Side]
    counts: Counts
    strata: list[Strata]
    paths: list[Array]
    log_known: float  # from counts of 0 and 1
    log_forecast: float
    swing: float  # the relative change that one path can make to a replicate
    unseen: Array  # rows: a chance per path, and the error if no step is so far below the usual
    error: float
    too_long: float  # the relative error from counts beyond the limit

    def kernel(self, problem: IndependentSum) -> _core.BigJumpKernel:
        return self._kernel(self.paths)

    def even_kernel(self) -> _core.BigJumpKernel:
        """One whose paths have about equal terms, which suits sampling."""
        return self._kernel(
            allocate(self.strata, _PATHS, _STEPS, even=True)[0] if self.strata else []
        )

    def _kernel(self, paths: list[Array]) -> _core.BigJumpKernel:
        sides = [strata.core(own) for strata, own in zip(self.strata, paths, strict=True)]
        return _core.BigJumpKernel(sides, self.log_known)

    def resolution(self, tally: Tally) -> float:
        unseen = self.unseen[self.unseen[:, 0] * tally.sums[1] < 1, 1].sum()
        # Paths were shared out by the forecast, so they resolve less of an answer that is smaller.
        shortfall = min(max(self.log_forecast - float(tally.log_means[0]), 0), 100)
        return max((self.swing / max(tally.n, 1) + _DROPPED) * math.exp(shortfall), float(unseen))

    def floor(self) -> float:
        return max(self.error, self.too_long)

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        paths = int(tally.sums[1])
        return {
            "paths": paths,
            "variance_per_path": tally.rel_error**2 * paths if paths else 0.0,
            "strata": sum(map(len, self.paths)),
            "tilted_share": self.tilted_share,
            "tabulated": any(side.tail.is_table for side in self.sides),
        }

    @property
    def tilted_share(self) -> float:
        """Of the answer, as forecast: the part that one big jump does not explain."""
        tilted = (strata.log_masses[strata.rows[:, 4] >= 0] for strata in self.strata)
        return min(1.0, float(sum(np.exp(logs - self.log_forecast).sum() for logs in tilted)))

    def advice(self, tally: Tally) -> list[str]:
        if self.too_long > self.error:
            return [f"Sums of more than {MAX_COUNT:,} steps may matter, and are not simulated."]
        if self.tilted_share > 0.5:
            return ["Many steps share the excess, not one. If they are light, use ConditionedIS."]
        return []


def plan_jumps(problem: IndependentSum, pilot: Pilot, *, settle: bool = True) -> Jumps | Exact:
    """Without `settle`, an event that is certain gets a plan too."""
    problem.steps.watch(pilot)
    for hazard in HAZARDS:
        pilot.activity = "tabulating the law of a step"
        sides = sides_of(problem, hazard, pilot.token)
        if (known := _known(problem, sides)) and (settle or known.log_value < 0):
            return known
        pilot.activity = "dividing the paths into strata"
        with np.errstate(under="ignore", over="ignore"):
            plan = _planned(problem, sides, pilot)
        left_out = max(side.tail.log_left_out for side in sides) + math.log(problem.mean_count)
        if plan and left_out < plan.log_forecast - (10 if hazard == HAZARDS[0] else 6):
            return replace(plan, error=max(plan.error, math.exp(left_out - plan.log_forecast)))
    refuse_far()


def _known(problem: IndependentSum, sides: list[Side]) -> Exact | None:
    """What the range of `of` settles."""
    table = sides[0].table
    if table is None or not table.mapped:
        return None
    least, most = table.ends()
    return problem.known((least, most) if table.sign > 0 else (-most, -least))


def _planned(problem: IndependentSum, sides: list[Side], pilot: Pilot) -> Jumps | None:
    """None if the forecast finds no way into the event."""
    empty = problem.above < 0 or problem.below > 0
    one = float(logsumexp([-side.tail.core().hazards([side.threshold])[0] for side in sides]))
    hazard, max_hazard = NEGLIGIBLE + 5 + min(-one, 60), _MAX_HAZARD
    if all(side.tail.is_table for side in sides):
        max_hazard = 1e6
    while True:
        pilot.check()
        counts = Counts.of(problem.count, hazard)
        known = np.logaddexp(counts.log_mass(0) if empty else -np.inf, counts.log_mass(1) + one)
        several = counts.between(2, counts.last)
        grids = [Grid(side, several, hazard) for side in sides if counts.last >= 2]
        total = float(logsumexp([known, *(grid.log_total for grid in grids)]))
        if total > NEGLIGIBLE - hazard:
            break
        if hazard >= max_hazard:
            return None
        hazard = min(
            NEGLIGIBLE + 5 - total, 8 * hazard if math.isinf(one) else math.inf, max_hazard
        )

    strata = [found for grid in grids if len((found := grid.strata(total)).rows)]
    paths: list[Array] = []
    swing = 0.0
    if strata:
        paths, log_swing = allocate(strata, _PATHS, _STEPS)
        swing = math.exp(
            log_swing + logsumexp(np.concatenate([s.log_masses for s in strata])) - total
        )
    unseen = np.vstack([np.empty((0, 2)), *(_unseen(found, total) for found in strata)])
    error = max(1e-15 * (10 - total), *(side.tail.error for side in sides))
    too_long = sum(_too_long(side, counts, total) for side in sides)
    return Jumps(sides, counts, strata, paths, float(known), total, swing, unseen, error, too_long)


def _unseen(strata: Strata, log_total: float) -> Array:
    """A rare step far below the others lowers a path's term, and strata do not look for it."""
    edges, values, _ = strata.cells
    law, shares = strata.side.tail.core(), np.exp(strata.log_masses - log_total)
    n, rare = float(shares @ strata.costs), edges[1:] < 0.01
    masses, median = np.diff(edges)[rare], float(law.steps([math.log(2)])[0])
    need = max(strata.side.threshold - n * median, median)
    hazards = law.hazards(need + np.r_[0.0, (median - values[:-1][rare]).clip(0)])
    falls = np.ones(len(masses)) if np.isinf(hazards[0]) else -np.expm1(hazards[0] - hazards[1:])
    return np.column_stack([n * edges[1:][rare], n * masses * falls])


def _too_long(side: Side, counts: Counts, log_total: float) -> float:
    """Roughly: counts beyond the limit get there by one jump, or once their mean nearly does."""
    if not len(counts.beyond):
        return 0.0
    law, (n, logs) = side.tail.core(), counts.beyond.T
    hazards = np.arange(0.1, 50, 0.2)
    means = np.cumsum(0.2 * np.exp(-hazards) * law.steps(hazards).clip(0))
    needs = side.threshold - 2 * n * np.interp(np.log(n), hazards, means)
    chances = np.where(needs > 0, np.minimum(np.log(n) - law.hazards(needs), 0), 0)
    return math.exp(min(float(logsumexp(logs + chances)) - log_total, 0))
