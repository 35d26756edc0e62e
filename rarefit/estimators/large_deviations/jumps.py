"""The integral along a jump process, or its survival: a first passage that ends with the time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from rarefit import _core
from rarefit._problems.base import Exact
from rarefit._problems.jumps import JumpPassage
from rarefit._stats.tally import Tally
from rarefit._twist.committor.scheme import Scheme
from rarefit.engine.pilot import Pilot, Trial, missed_route
from rarefit.estimators.jumps.found import Wishes
from rarefit.estimators.jumps.learned import find_guide
from .smc import Learned, path_report


@dataclass(frozen=True)
class TwistedRates(Learned[JumpPassage]):
    scheme: Scheme
    rivals: tuple[Trial, ...]

    def kernel(self, problem: JumpPassage) -> _core.Kernel:
        return self.scheme.kernel(problem)

    def trials(self) -> float:
        return float(self.scheme.paths[0])

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        if (factor := missed_route(self.rivals, tally)) is None:
            return self.reasons
        return [
            f"The paths miss a route into the event: pilot runs found about {factor:.2g} times as"
            " much. Raise max_fit_time."
        ]

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        report = path_report(tally, ["committor"], self.trials(), len(self.scheme.levels))
        return super().diagnostics(tally) | report


def plan_rates(problem: JumpPassage, may_decline: bool, pilot: Pilot) -> TwistedRates | Exact:
    found = find_guide(problem, Wishes(may_decline=may_decline), pilot)
    if isinstance(found, Exact):
        return found
    learned = found.learned
    return TwistedRates(
        {"scheme_": "paths"}, [*learned.failures], learned.best.sized(problem, 0), learned.trials
    )
