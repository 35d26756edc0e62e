"""Plain Monte Carlo for each kind of problem."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from rarefit import _core
from rarefit._lattice import TIES
from rarefit._problems.additive import AdditiveFunctional
from rarefit._problems.base import Key, Problem
from rarefit._problems.first_passage import FirstPassage, Stationary
from rarefit._problems.static import Static
from rarefit._problems.sums import Sum
from rarefit._stats.tally import Tally
from rarefit._twist.twist import Twist
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot
from rarefit.engine.plan import Kernel, Plan, ProblemT
from rarefit.estimators.equilibrium.burn_in import Equilibrium, LongRun
from rarefit.estimators.equilibrium.tasks import explore_equilibrium

BurnIn = int | Equilibrium | None  # the user's, one that was found already, or none yet


@functools.singledispatch
def plan_plain(problem: Problem, better: str, burn_in: BurnIn, pilot: Pilot) -> Plan[Any]:
    raise NotImplementedError


@plan_plain.register
def _(problem: FirstPassage, better: str, burn_in: BurnIn, pilot: Pilot) -> Plan[Any]:
    budget = Budget.of(problem)
    paths = budget.replicate_steps / 20 / problem.plain_paths(min(64, budget.paths), pilot)[0]
    return _Paths(math.ceil(max(paths, budget.paths / 32)), better)


@plan_plain.register
def _(problem: Stationary, better: str, burn_in: BurnIn, pilot: Pilot) -> Plan[Any]:
    budget = Budget.of(problem)
    equilibrium = (
        burn_in
        if isinstance(burn_in, Equilibrium)
        else explore_equilibrium(problem, burn_in, pilot)[0]
    )
    steps, affordable = equilibrium.burn_in, budget.replicate_steps / budget.chains
    if not isinstance(burn_in, int) and 8 * steps < affordable:
        steps *= 2  # the starts hold no state from the far tail, which takes a while to reach
    length = float(np.clip(affordable, 2 * steps, 16 * steps))
    run = LongRun.sized(problem, budget.replicate_steps / 32, length)
    return _Occupancy(0, better, replace(equilibrium, burn_in=steps), run)


@plan_plain.register
def _(problem: AdditiveFunctional, better: str, burn_in: BurnIn, pilot: Pilot) -> Plan[Any]:
    paths = Budget.of(problem).replicate_steps / 50 / problem.steps
    return _Survivors(math.ceil(max(paths, 32)), better)


@plan_plain.register
def _(problem: Sum, better: str, burn_in: BurnIn, pilot: Pilot) -> Plan[Any]:
    paths = math.ceil(Budget.of(problem).count(1e5, 4000) / problem.mean_count)
    return _Sums(max(paths, problem.fewest_paths), better)


@plan_plain.register
def _(problem: Static, better: str, burn_in: BurnIn, pilot: Pilot) -> Plan[Any]:
    draws = Budget.of(problem).count(min(2e4, 2e6 / problem.space.dim), 32)
    return _Sums(draws, better)


@dataclass(frozen=True)
class PlainPaths(Plan[ProblemT]):
    """A replicate is the share of so many independent paths that are in the event."""

    paths: int
    better: str  # the estimator for when the event is rare, if there is one
    thresholds: Array = field(default_factory=lambda: np.empty(0), kw_only=True)

    def n_points(self) -> int:
        return len(self.thresholds)

    def with_thresholds(self, problem: ProblemT, thresholds: Array) -> Self:
        return replace(self, thresholds=thresholds)

    def trials(self) -> float:
        return self.paths

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        return {"paths": self.paths * tally.n} if self.paths else super().diagnostics(tally)

    def advice(self, tally: Tally) -> list[str]:
        advice, paths = [], self.paths * tally.n
        if paths and not tally.hits:
            advice.append(f"With {paths:,} paths, it is below {3 / paths:.1g} at 95% confidence.")
        if self.better and 2 * tally.hits < tally.n:
            advice.append(f"The event is rare for plain Monte Carlo: use {self.better}.")
        return advice


class _Paths(PlainPaths[FirstPassage]):
    def kernel(self, problem: FirstPassage) -> _core.Kernel:
        return problem.plain_kernel(self.paths, problem.as_targets(self.thresholds))


class _Survivors(PlainPaths[AdditiveFunctional]):
    def kernel(self, problem: AdditiveFunctional) -> _core.Kernel:
        functional, untwisted = problem.core(problem.sides[0]), Twist().core()
        return _core.SmcKernel([_core.SmcSettings(functional, untwisted, [], self.paths)])


@dataclass(frozen=True)
class _Occupancy(PlainPaths[FirstPassage]):
    """It has no independent paths."""

    equilibrium: Equilibrium
    run: LongRun

    def kernel(self, problem: FirstPassage) -> _core.Kernel:
        return _core.OccupancyKernel(
            problem.core(), self.equilibrium.core(self.run), self.thresholds
        )

    def with_thresholds(self, problem: FirstPassage, thresholds: Array) -> _Occupancy:
        return replace(self, thresholds=problem.as_targets(thresholds))

    def trials(self) -> float:
        return self.run.watched / max(self.equilibrium.burn_in, 1)

    def fitted(self) -> dict[str, Any]:
        return {"burn_in_": self.equilibrium.burn_in}

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        return unsettled(self.equilibrium)


def unsettled(equilibrium: Equilibrium) -> list[str]:
    """Why a plain long run cannot be trusted."""
    if equilibrium.trusted and equilibrium.lingers:
        return ["The chain is metastable, and seldom visits a well. Use CycleSplitting."]
    return equilibrium.failed_diagnostics()


class _Sums(PlainPaths[Sum | Static]):
    def kernel(self, problem: Sum | Static) -> Kernel:
        return _SumsKernel(problem, self.paths, self.thresholds)


class _SumsKernel:
    n_counts = bundle = 1

    def __init__(self, problem: Sum | Static, paths: int, thresholds: Array) -> None:
        self._problem, self._paths, self.n_logs = problem, paths, 1 + len(thresholds)
        self._thresholds = thresholds

    def run(self, key: Key, first: int, count: int, token: _core.Token, /) -> tuple[Array, Array]:
        """One replicate at a time; the driver calls again for the rest."""
        try:
            sums, steps = self._problem.draw(self._paths, key, first, token)
            values = self._problem.compared(sums, token)
        except _core.Cancelled:
            return np.empty((0, self.n_logs)), np.empty((0, 1))
        hits: Array = np.append(np.sum(self._problem.excess(values) > 0), self._beyond(values))
        with np.errstate(divide="ignore"):
            return np.log(hits / len(values))[None], np.array([[steps]])

    def _beyond(self, values: Array) -> Array:
        """How many are past each threshold by more than rounding."""
        if not len(self._thresholds):
            return self._thresholds
        values = np.sort(values if math.isfinite(self._problem.above) else -values)
        slack = TIES * np.maximum(np.abs(self._thresholds), np.median(np.abs(values)))
        return np.asarray(len(values) - np.searchsorted(values, self._thresholds + slack, "right"))
