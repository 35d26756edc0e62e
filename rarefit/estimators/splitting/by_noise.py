"""Where no guide works: subset simulation on all the noise of a path.

Its search for the ways to the target needs no features and no importance, so it finds routes that
both of those miss.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from rarefit import _core
from rarefit._problems.base import Key, Streams
from rarefit._problems.first_passage import FirstPassage
from rarefit._stats.tally import Tally
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot, Trial
from rarefit.engine.plan import Kernel
from rarefit.estimators.failure.path_noise import PathNoise
from rarefit.estimators.failure.schemes import Scheme, SchemePlan, chosen
from rarefit.estimators.failure.survey import Survey
from .report import Checked

_MOST_UNDEFINED = 1e-3  # the share of its hits that may be paths on which the model fails


class _InSteps:
    """Counts each evaluation as the steps of a whole path."""

    def __init__(self, kernel: _core.Kernel, steps: int) -> None:
        self._kernel, self._steps = kernel, steps
        self.n_logs, self.n_counts, self.bundle = kernel.n_logs, kernel.n_counts, kernel.bundle

    def run(self, key: Key, first: int, count: int, token: _core.Token, /) -> tuple[Array, Array]:
        logs, counts = self._kernel.run(key, first, count, token)
        counts[:, 0] *= self._steps
        return logs, counts


@dataclass(frozen=True)
class NoisePlan(Checked, SchemePlan[FirstPassage]):
    """It has no levels and draws no paths, so only `rarefit.estimate` runs it."""

    noise: PathNoise
    scheme: Scheme

    def kernel(self, problem: FirstPassage) -> Kernel:
        domain = self.noise.domain(problem, Streams((0, 0, 0)))
        return _InSteps(self.scheme.kernel(domain), self.noise.steps)

    def floor(self) -> float:
        return max(self.noise.tables.error, self.scheme.floor, _MOST_UNDEFINED)

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        return {"scheme": "noise"}

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        return super().failed_diagnostics(tally) or self.scheme.failed_diagnostics(tally)


def plan_by_noise(problem: FirstPassage, pilot: Pilot) -> tuple[NoisePlan, Trial] | None:
    if problem.space.size or problem.uncompiled or not PathNoise.serves(problem):
        return None
    if not pilot.can_spare(share=0.7):
        return None
    noise, before = PathNoise.of(problem, pilot), pilot.steps
    survey = Survey(noise.domain(problem, pilot), lambda survey: None)
    plan = NoisePlan(noise, chosen(survey, pilot))
    pilot.steps += (pilot.steps - before) * (noise.steps - 1)  # it counted evaluations
    if survey.undefined().share > _MOST_UNDEFINED or plan.scheme.failed:
        return None
    tally = pilot.replicates(plan.kernel(problem), 16, 8)
    return plan, Trial.of(tally, tally.rel_error**2 * tally.steps)
