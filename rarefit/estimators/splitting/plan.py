"""A tuned splitting scheme: its kernel, and the report on its replicates."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rarefit import _core
from rarefit._problems.first_passage import FirstPassage
from rarefit._stats.agreement import exceeds
from rarefit._stats.tally import Tally
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from rarefit.engine.plan import Kernel
from rarefit.estimators.equilibrium.burn_in import LongRun
from .climb import EVENT_STEPS
from .recurrency import Cycles
from .report import DRAWN_VARIANCE, Checked, Entries, gains, level_table, ratio

# The columns of SplittingKernel's counts.
STEPS, EVENTS, LIMITED, IMBALANCE, STAGES = range(5)


def stages_of(tally: Tally) -> Array:
    """A row for each stage: its paths launched, its paths arrived, and its steps."""
    return tally.sums[STAGES:].reshape(-1, 3)


def work_of(tally: Tally) -> float:
    return float(tally.sums[STEPS] + EVENT_STEPS * tally.sums[EVENTS])


@dataclass(frozen=True)
class SplittingPlan(Checked):
    scheme: str
    levels: Array  # the start's score first
    target: float
    ratios: Array  # of the weight windows; empty for none
    depth: int
    log_weights: Array  # of a path in each stage
    paths: Array  # expected in each stage
    limits: Array
    cycles: Cycles | None  # for a stationary tail
    run: LongRun | None  # likewise
    plain_steps: float = math.nan  # plain Monte Carlo's steps for each independent hit, times p
    error_inflation: float = 1.0
    sign: int = 1  # turns scores into the user's values
    thresholds: Array = field(default_factory=lambda: np.empty(0))  # each is a point

    def kernel(self, problem: FirstPassage) -> Kernel:
        return Entries(self.core(problem), -2) if self.counts_entries else self.core(problem)

    def core(self, problem: FirstPassage) -> _core.SplittingKernel:
        origin: _core.Population | _core.LongRun = problem.start()
        if self.cycles is not None and self.run is not None:
            problem, origin = self.cycles.cut(problem), self.cycles.equilibrium.core(self.run)
        log_weights, limits = self.log_weights, self.limits
        if self.scheme == "effort":
            log_weights, limits = np.full_like(limits, -np.inf), np.ceil(self.paths)
        ladder = _core.Ladder(self.levels, self.ratios, self.depth)
        return _core.SplittingKernel(
            problem.core(), origin, ladder, log_weights, limits, self.thresholds
        )

    def drawing(self, problem: FirstPassage, pilot: Pilot) -> _core.SplittingKernel:
        tally = pilot.replicates(self.kernel(problem), 12)
        variance = tally.rel_error**2 * tally.n * self.error_inflation**2
        scale = float(np.clip(variance / DRAWN_VARIANCE, 1 / 64, 1))
        scale = min(max(scale, 16 / self.paths[: len(self.levels)].min()), 1)
        log_weights, paths = self.log_weights - math.log(scale), scale * self.paths
        run = self.cycles.run(problem, 8) if self.cycles else None
        return replace(self, log_weights=log_weights, paths=paths, run=run).core(problem)

    def overlaps(self, problem: FirstPassage) -> bool:
        assert self.cycles is not None
        problem, states = self.cycles.cut(problem), self.cycles.equilibrium.starts
        token = _core.Token()
        in_tail = problem.observed(states, token) >= problem.target
        return bool((in_tail & problem.stopped(states, token)).any())

    def work(self, costs: Array) -> float:
        """Of a replicate, from that of a path in each stage."""
        return float((self.paths * costs).sum()) + (self.run.watched if self.run else 0)

    def n_points(self) -> int:
        return len(self.thresholds) + self.counts_entries

    def with_thresholds(self, problem: FirstPassage, thresholds: Array) -> SplittingPlan | None:
        return replace(self, thresholds=problem.as_targets(thresholds))

    def trials(self) -> float:
        return max(float(self.paths[0]), 1.0)

    @property
    def splits(self) -> Array:
        return np.asarray(np.round(np.exp(-np.diff(self.log_weights)), 9), dtype=np.float64)

    def fitted(self) -> dict[str, Any]:
        fitted = {
            "levels_": self.sign * self.levels[1:],
            "splits_": self.splits,
            "scheme_": self.scheme,
            "guide_": False,
        }
        if self.cycles is not None:
            burn_in = self.cycles.equilibrium.burn_in
            fitted |= {"recurrency_": self.cycles.shown(self.sign), "burn_in_": burn_in}
        return fitted

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        report: dict[str, Any] = {"scheme": self.scheme, "trial_costs": dict(self.trial_costs)}
        report |= {"guided": False, "learned": False}
        if self.scheme != "effort":
            report["contained_stages"] = int(tally.sums[LIMITED])
        log_flux = tally.log_means[1:]
        if self.cycles is not None:
            recurrency = self.cycles.shown(self.sign)
            report["recurrency"] = float(recurrency) if np.isscalar(recurrency) else "predicate"  # type: ignore[arg-type]
            report["burn_in"] = self.cycles.equilibrium.burn_in
            report["cycle_length"] = ratio(0.0, log_flux[0])
            report["steps_in_tail"] = ratio(log_flux[-1], log_flux[-2])
        return report | gains(tally, 0.0, self.plain_steps) | self._table(tally)

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        if self.cycles is None:
            return super().failed_diagnostics(tally)
        if failures := self.cycles.equilibrium.failed_diagnostics() or super().failed_diagnostics(
            tally
        ):
            return failures
        # In equilibrium the long run and the split paths spend the same time outside the set.
        excess, error = tally.mean_and_error(IMBALANCE)
        if tally.n >= 16 and excess > 0.03 and exceeds(excess, error):
            return [
                "The split paths find states where the chain stays for long, and which the pilot's"
                " long run never saw. The chain is metastable and was not in equilibrium, so the"
                " estimate may be far off. Give a burn_in long enough to visit all its wells."
            ]
        return []

    def advice(self, tally: Tally) -> list[str]:
        rows = [row for row in self._table(tally)["levels"] if row["launched"]]
        worst = min(rows, key=lambda row: row["arrived"], default=None)
        if worst is None or worst["arrived"] >= 2 * tally.n:
            return []
        count = f"only {worst['arrived']:,}" if worst["arrived"] else "none"
        goal = "the target" if worst["to"] is None else f"level {worst['to']:.6g}"
        return [
            f"The paths died after level {worst['from']:.6g}: {count} of {worst['launched']:,}"
            f" reached {goal}. Add levels between the two or leave levels 'auto', and check that"
            " the chain can get there."
        ]

    def _table(self, tally: Tally) -> dict[str, Any]:
        stages = self.splits, tally.log_means[1:], stages_of(tally)
        return level_table(self.levels, self.target, self.sign, *stages)
