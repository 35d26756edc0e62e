"""A tuned splitting scheme: its kernel, and the report on its replicates."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rarefit import _core
from rarefit._problems.base import Key
from rarefit._problems.first_passage import FirstPassage
from rarefit._stats.agreement import exceeds
from rarefit._stats.tally import Tally
from rarefit._twist.learning.one_variable import Guide
from rarefit._validation import Array
from rarefit.engine.plan import Kernel, Plan
from rarefit.estimators.equilibrium.burn_in import LongRun
from .climb import EVENT_STEPS
from .recurrency import Cycles

# The columns of SplittingKernel's counts.
STEPS, EVENTS, LIMITED, IMBALANCE, STAGES = range(5)


def stages_of(tally: Tally) -> Array:
    """A row for each stage: its paths launched, its paths arrived, and its steps."""
    return tally.sums[STAGES:].reshape(-1, 3)


def work_of(tally: Tally) -> float:
    return float(tally.sums[STEPS] + EVENT_STEPS * tally.sums[EVENTS])


@dataclass(frozen=True)
class SplittingPlan(Plan[FirstPassage]):
    scheme: str
    levels: Array  # the start's score first
    target: float
    ratios: Array  # of the weight windows; empty for none
    depth: int
    discount: float
    log_weights: Array  # of a path in each stage
    paths: Array  # expected in each stage
    limits: Array
    cycles: Cycles | None  # for a stationary tail
    run: LongRun | None  # likewise
    plain_steps: float = math.nan  # plain Monte Carlo's steps for each independent hit, times p
    error_inflation: float = 1.0
    trial_costs: dict[str, float] = field(default_factory=dict)
    log_least: float = -math.inf  # of the weight that arrives, by the search for other routes
    guide: Guide | None = None
    far_exits: Array | None = None  # of guided cycles
    sign: int = 1  # turns scores into the user's values
    failures: tuple[str, ...] = ()  # that the pilot found
    thresholds: Array = field(default_factory=lambda: np.empty(0))  # each is a point
    counts_entries: bool = False  # whether the rate at which cycles enter the tail is one

    def kernel(self, problem: FirstPassage) -> Kernel:
        return Entries(self.core(problem), -2) if self.counts_entries else self.core(problem)

    def core(self, problem: FirstPassage) -> _core.SplittingKernel:
        origin: _core.Population | _core.LongRun = problem.start()
        if self.cycles is not None and self.run is not None:
            problem, origin = self.cycles.cut(problem), self.cycles.equilibrium.core(self.run)
        log_weights, limits = self.log_weights, self.limits
        if self._fixed_effort:
            log_weights, limits = np.full_like(limits, -np.inf), np.ceil(self.paths)
        guided = (self.guide.twist.core(), self.guide.patience) if self.guide else ()
        ladder = _core.Ladder(self.levels, self.ratios, self.discount, self.depth, *guided)
        return _core.SplittingKernel(
            problem.core(), origin, ladder, log_weights, limits, self.thresholds
        )

    @property
    def _fixed_effort(self) -> bool:
        return self.scheme == "effort" or self.guide is not None

    def for_pilot(self) -> SplittingPlan:
        """Without the burn-in, as the pilot need not be independent of its own starts."""
        if self.cycles is None or self.run is None:
            return self
        run = replace(self.run, bundle=min(self.run.bundle, 4))
        return replace(self, cycles=self.cycles.without_burn_in(), run=run)

    def overlaps(self, problem: FirstPassage) -> bool:
        """Whether the chain was seen in the tail and in the recurrency set at once."""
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
        # A discount starves the late paths, which are most of those that reach a low threshold.
        return None if self.discount else replace(self, thresholds=problem.as_targets(thresholds))

    def trials(self) -> float:
        return max(float(self.paths[0]), 1.0)

    def resolution(self, tally: Tally) -> float:
        return max(super().resolution(tally), self._unseen(tally))

    def _unseen(self, tally: Tally) -> float:
        """The relative error from exits that so short a run expects fewer than 30 times."""
        if self.far_exits is None or self.cycles is None or self.run is None:
            return 0.0
        kept = 2 * self.limits[0] / self.run.bundle + 64  # of a replicate's exits, at the most
        steps = max(tally.n, 1) * min(self.run.watched, kept * self.cycles.length)
        rates, odds = self.far_exits
        times = rates + math.log(steps)
        if rates[-1] > tally.log_means[0] + 3:  # jumps all the way would alone give far more
            times[-1] = 0
        errors = (
            odds - np.maximum(times - math.log(3), 0) / 2
        )  # as a Poisson count, once it is seen
        return math.exp(min(errors[times < math.log(30)].max(initial=-np.inf), 14))

    @property
    def splits(self) -> Array:
        return np.asarray(np.round(np.exp(-np.diff(self.log_weights)), 9), dtype=np.float64)

    def fitted(self) -> dict[str, Any]:
        fitted = {
            "levels_": self.sign * self.levels[1:],
            "splits_": self.splits,
            "scheme_": self.scheme,
            "guide_": self.guide is not None,
        }
        if self.cycles is not None:
            burn_in = self.cycles.equilibrium.burn_in
            fitted |= {"recurrency_": self.cycles.shown(self.sign), "burn_in_": burn_in}
        return fitted

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        report: dict[str, Any] = {"scheme": self.scheme, "trial_costs": dict(self.trial_costs)}
        report["guided"] = self.guide is not None
        if self.discount:
            report["discount"] = self.discount
        if not self._fixed_effort:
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
        if self.failures:
            return list(self.failures)
        missed = self.log_least - float(tally.log_means[1 + len(self.levels)]) if tally.hits else 0
        if missed > 2 * min(tally.rel_error, 1):
            return [
                "The paths miss a route to the target: pilot runs that kept every kind of state"
                f" alive found over {math.exp(min(missed, 700)):.2g} times as much. Pass an"
                " `importance` that also rises along that route."
            ]
        if self.cycles is None:
            return []
        if failures := self.cycles.equilibrium.failed_diagnostics():
            return failures
        if self.guide is not None and self.cycles.equilibrium.lingers:
            return ["The chain is metastable, which guided paths cannot check. Leave guide 'auto'."]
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
        if self._unseen(tally) > tally.rel_error:
            return [
                "The chain can jump from the recurrency set into the tail, in steps too rare for"
                " this run to see, so the estimate is too low. Splitting cannot divide one step."
            ]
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


def level_table(
    levels: Array, target: float, sign: int, splits: Array, log_flux: Array, counts: Array
) -> dict[str, Any]:
    tops = [*(sign * levels[1:]).tolist(), None if math.isnan(target) else sign * target]
    rows = [
        {
            "from": sign * float(level),
            "to": tops[k],
            "splits": float(splits[k - 1]) if k else None,
            "launched": int(counts[k, 0]),
            "arrived": int(counts[k, 1]),
            "pass_rate": ratio(log_flux[k + 1], log_flux[k]),
            "steps": int(counts[k, 2]),
        }
        for k, level in enumerate(levels)
    ]
    return {"levels": rows}


def gains(tally: Tally, least_error: float, plain_steps: float) -> dict[str, float | None]:
    """The steps that plain Monte Carlo would need for this error, over those taken."""
    log_p, error = float(tally.log_means[0]), max(tally.rel_error, least_error)
    if not (0 < error < math.inf and log_p < 0 and plain_steps > 0):
        return {"log10_gain": None, "gain": None}
    plain = math.log(-math.expm1(log_p) * plain_steps) - log_p
    log_gain = plain - math.log(error**2 * tally.steps)
    return {"log10_gain": log_gain / math.log(10), "gain": ratio(log_gain, 0.0)}


class Entries:
    """Appends to each row the weight that enters the tail, which is in that column."""

    def __init__(self, kernel: _core.Kernel, column: int) -> None:
        self._kernel, self._column = kernel, column
        self.n_logs, self.n_counts, self.bundle = kernel.n_logs + 1, kernel.n_counts, kernel.bundle

    def run(self, key: Key, first: int, count: int, token: _core.Token, /) -> tuple[Array, Array]:
        logs, counts = self._kernel.run(key, first, count, token)
        return np.column_stack([logs, logs[:, self._column]]), counts


def ratio(log_above: float, log_below: float) -> float | None:
    if log_below == -math.inf:
        return None
    return math.exp(log_above - log_below) if log_above - log_below < 709 else math.inf
