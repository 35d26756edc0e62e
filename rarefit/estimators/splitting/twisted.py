"""The plan of splitting under a learned guide, and the report on its replicates."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rarefit import _core
from rarefit._problems.first_passage import FirstPassage
from rarefit._stats.tally import Tally
from rarefit._twist.committor.learner import Learned
from rarefit._twist.committor.scheme import CYCLES, WATCHED, Scheme, Tried, stages_of
from rarefit._twist.committor.task import States
from rarefit._validation import Array, is_auto
from rarefit._words import is_number
from rarefit.engine.pilot import Pilot
from rarefit.engine.plan import Kernel
from rarefit.estimators.equilibrium.burn_in import Equilibrium
from .learned_set import LearnedSet
from .report import DRAWN_VARIANCE, Checked, Entries, gains, level_table, ratio


@dataclass(frozen=True)
class TwistedPlan(Checked):
    scheme: Scheme
    small: Scheme  # of which a replicate is just large enough to give one sampled path
    levels: Array  # the start's first; of the importance, at the typical state on each
    log_levels: Array  # likewise of h
    target: float
    sign: int
    plain_steps: float  # plain Monte Carlo's steps for each independent hit, times p
    equilibrium: Equilibrium | None = None  # for a stationary tail, as are the rest
    recurrency: Any = None

    @classmethod
    def of(
        cls,
        problem: FirstPassage,
        learned: Learned,
        plain_steps: float,
        equilibrium: Equilibrium | None,
        recurrency: Any,
        given: tuple[Any, Any, Any],
        pilot: Pilot,
    ) -> Self:
        """`recurrency` is the user's, and `given` are their model, event and importance."""
        best = learned.best
        burn_in = equilibrium.burn_in if equilibrium else 0
        levels, log_levels = _typical_levels(problem, best, learned, pilot)
        if equilibrium and best.scheme.recurrence and is_auto(recurrency):
            inside = LearnedSet(learned.committor, best.scheme.recurrence.edge.level, given)
            recurrency = inside.simplest(problem, equilibrium.starts)
        target = problem.level if problem.importance is None else math.nan
        scheme = best.sized(problem, burn_in)
        small = best.sized(problem, burn_in, DRAWN_VARIANCE, filled=False)
        shown = levels, log_levels, target, problem.score_sign
        return cls(scheme, small, *shown, plain_steps, equilibrium, recurrency)

    def kernel(self, problem: FirstPassage) -> Kernel:
        if not self.counts_entries:
            return self.scheme.kernel(problem)
        scheme = self.scheme
        if problem.stops and scheme.recurrence:  # the user's own set ends an excursion at any step
            scheme = replace(scheme, recurrence=replace(scheme.recurrence, period=1))
        return Entries(scheme.kernel(problem), -1)

    def drawing(self, problem: FirstPassage, pilot: Pilot) -> _core.TwistedKernel:
        return self.small.kernel(problem)

    def overlaps(self, problem: FirstPassage) -> bool:
        if not (self.equilibrium and self.scheme.recurrence and self.committor):
            return False
        states, token = self.equilibrium.starts, _core.Token()
        inside = self.committor.at(problem, States.new(states)) <= self.scheme.recurrence.edge.level
        inside &= problem.stopped(states, token) | (not problem.stops)
        return bool((inside & (problem.observed(states, token) >= problem.target)).any())

    def n_points(self) -> int:
        return int(self.counts_entries)

    def trials(self) -> float:
        return float(self.scheme.paths[0])

    @property
    def splits(self) -> Array:
        factors = np.exp(np.diff(self.log_levels).clip(0, 700))
        return np.append(factors, [1.0] * (self.equilibrium is not None))

    def fitted(self) -> dict[str, Any]:
        fitted: dict[str, Any] = {"levels_": self.sign * self.levels[1:], "splits_": self.splits}
        if self.equilibrium:
            fitted |= {"recurrency_": self.recurrency, "burn_in_": self.equilibrium.burn_in}
        return fitted | {"scheme_": "windows", "guide_": self.scheme.guide.twists}

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        report: dict[str, Any] = {"scheme": "windows", "trial_costs": dict(self.trial_costs)}
        report |= {"guided": self.scheme.guide.twists, "learned": True}
        log_flux, plain_steps = tally.log_means[1::2].copy(), self.plain_steps
        if self.equilibrium:
            length = tally.sums[WATCHED] / tally.sums[CYCLES] if tally.sums[CYCLES] else None
            log_flux[0] = -math.log(length) if length else log_flux[0]
            stay = ratio(tally.log_means[0], log_flux[-1])
            plain_steps = 2 * (stay or 1) - 1  # as if a stay were geometric
            level = float(self.recurrency) if is_number(self.recurrency) else "predicate"
            report |= {"recurrency": level, "burn_in": self.equilibrium.burn_in}
            report |= {"cycle_length": length, "steps_in_tail": stay}
        else:
            log_flux[0] = 0
        counts = stages_of(tally).copy()
        counts[0, 2] += (tally.steps - counts[:, 2].sum()) * (self.equilibrium is None)
        table = level_table(self.levels, self.target, self.sign, self.splits, log_flux, counts)
        return report | gains(tally, 0.0, plain_steps) | table

    def too_short(self, tally: Tally) -> bool:
        return self.scheme.too_short(tally)

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        unsettled = self.equilibrium.failed_diagnostics() if self.equilibrium else []
        return (
            unsettled or super().failed_diagnostics(tally) or self.scheme.failed_diagnostics(tally)
        )


def _typical_levels(
    problem: FirstPassage, tried: Tried, learned: Learned, pilot: Pilot
) -> tuple[Array, Array]:
    """Values of the importance and of log h that go together, from the start to the last level."""
    states, levels = tried.visited or learned.committor.seen, tried.scheme.levels
    scores = problem.importances(states.x, pilot.token)
    log_h = learned.committor.at(problem, states)
    known, wanted = (scores, log_h) if tried.scheme.by_importance else (log_h, scores)
    start = learned.log_start
    nearest = 1 + len(known) // 100

    def typical(known: Array, wanted: Array, level: float) -> float:
        gaps = np.abs(known - level)
        return float(np.median(wanted[gaps <= np.partition(gaps, nearest - 1)[nearest - 1]]))

    others = np.array([typical(known, wanted, level) for level in levels])
    first = (
        typical(log_h, scores, start) if problem.stationary else float(problem.start().scores[0])
    )
    if tried.scheme.by_importance:
        return np.append(min([first, *levels[:1]]), levels), np.append(start, others)
    # They must ascend, and stop short of the target, for another estimator to take them.
    top = problem.target if problem.importance is None else math.inf
    others = np.maximum.accumulate(np.append(first, others)).clip(max=top)
    ties = 1e-6 * (np.ptp(others) or 1) * np.arange(len(others))[::-1]
    others[1:] -= ties[:-1] * (np.diff(others).min(initial=1) <= 0 or others[-1] == top)
    return others, np.append(start, levels)
