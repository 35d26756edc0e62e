"""The plan of splitting for a jump process."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

from rarefit._problems.base import Exact
from rarefit._problems.first_passage import FirstPassage
from rarefit._problems.jumps import JumpPassage
from rarefit._stats.tally import Tally
from rarefit._twist.jumps.guide import JumpGuide
from rarefit.engine.pilot import Pilot
from rarefit.estimators.jumps.found import Guided, Wishes
from rarefit.estimators.jumps.learned import find_guide
from .settings import Settings
from .twisted import TwistedPlan

_CLEAR = 0.005  # the share of the excursions that may be miscounted
_ALLOWED_FOR = 0.04  # likewise if it is known, and so is part of the error


@dataclass(frozen=True)
class JumpPlan(TwistedPlan):
    @classmethod
    def following(cls, problem: JumpPassage, guided: Guided, pilot: Pilot) -> JumpPlan:
        learned, settled = guided.learned, guided.settled
        equilibrium, costs = (
            settled.equilibrium if settled else None,
            {"guided": learned.best.trial.cost},
        )
        plan = cls.of(problem, learned, guided.life, equilibrium, None, (None,) * 3, pilot)
        plan = replace(plan, committor=learned.committor, rivals=learned.trials)
        return replace(plan, trial_costs=costs, failures=learned.failures)

    @property
    def guide(self) -> JumpGuide:
        assert isinstance(self.scheme.guide, JumpGuide)
        return self.scheme.guide

    @property
    def unit(self) -> float:
        return self.guide.unit

    def overlaps(self, problem: FirstPassage) -> bool:
        """Whether cycles that reach the tail often hold two excursions, or half of one."""
        cycles = self.scheme.recurrence
        assert cycles
        if self.guide.tick:
            return cycles.edge.level > math.log(_CLEAR)
        return self.guide.recounted > _ALLOWED_FOR

    def floor(self) -> float:
        """Cycles that begin from a solved law have only so many starts."""
        cycles = self.scheme.recurrence
        least = 1 / len(cycles.starts) if cycles and not self.guide.tick else 0.0
        return max(least, max(_CLEAR / 2, self.guide.recounted) * self.counts_entries)

    def fitted(self) -> dict[str, Any]:
        fitted = super().fitted()
        if self.equilibrium:
            fitted["burn_in_"] *= self.guide.tick
        return fitted

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        report = super().diagnostics(tally) | {"learned": self.guide.listed is None}
        report["listed_states"] = len(self.guide.listed.states) if self.guide.listed else 0
        if self.equilibrium:
            stay, report["burn_in"] = report.pop("steps_in_tail"), self.fitted()["burn_in_"]
            report["time_in_tail"] = stay and stay * self.unit
            report |= dict.fromkeys(("recurrency", "cycle_length", "gain", "log10_gain"))
        return report


def check_for_jumps(settings: Settings, recurrency: Any = "auto") -> None:
    if not settings.free or not (isinstance(recurrency, str) and recurrency == "auto"):
        raise ValueError(
            "The paths of a JumpProcess are copied, and their cycles begun, by its committor. Leave"
            " splits, scheme and recurrency 'auto'."
        )


def plan_jumps(
    problem: JumpPassage, settings: Settings, burn_in: float | None, may_decline: bool, pilot: Pilot
) -> JumpPlan | Exact:
    wishes = Wishes(settings.guide is not False, settings.levels, burn_in, may_decline)
    found = find_guide(problem, wishes, pilot)
    return found if isinstance(found, Exact) else JumpPlan.following(problem, found, pilot)
