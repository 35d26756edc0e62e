"""Paths under a learned committor, for a sum or a survival that no exponential tilt describes.

With its running sum and its count of steps as two more coordinates, the event is a first passage.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._problems.additive import AdditiveFunctional
from rarefit._stats.tally import Tally
from rarefit._twist.committor import learner
from rarefit._twist.committor.scheme import Scheme
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from rarefit.estimators.equilibrium.tasks import explore_passage
from .smc import Learned, path_report


@dataclass(frozen=True)
class GuidedPaths(Learned[AdditiveFunctional]):
    scheme: Scheme

    def kernel(self, problem: AdditiveFunctional) -> _core.Kernel:
        return self.scheme.kernel(problem.as_passage())

    def trials(self) -> float:
        return float(self.scheme.paths[0])

    def too_short(self, tally: Tally) -> bool:
        return self.scheme.too_short(tally)

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        return super().failed_diagnostics(tally) or self.scheme.failed_diagnostics(tally)

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        report = path_report(tally, ["committor"], self.trials(), len(self.scheme.levels))
        return super().diagnostics(tally) | report


def learn_committor(problem: AdditiveFunctional, pilot: Pilot) -> learner.Learned | None:
    passage = problem.as_passage()
    with suppress(ModelError):  # twisted noise may take the model where it does not hold
        found = explore_passage(passage, problem.steps, pilot, may_recur=False)
        if found.log_h is not None and (
            learned := learner.learn(passage, found, True, None, pilot)
        ):
            return replace(learned, failures=found.failures)
    return None


def is_linear(problem: AdditiveFunctional, usual: Array, pilot: Pilot) -> bool:
    """Whether the step and the term are affine in the state and in normal noise, even far out.

    The sum is then normal, so it has one route, which a tilt follows exactly. So has survival in
    an interval, as its paths form a convex set.
    """
    if problem.space.noise != "normal" or (problem.survival and problem.of is not None):
        return False
    rng, size = pilot.generator(), problem.space.noise_dim
    reach = np.geomspace(1, 30, 512)[:, None] * rng.normal(size=(2, 512, problem.space.dim + size))
    ends = np.append(usual.mean(axis=0), np.zeros(size)) + reach * np.append(
        usual.std(axis=0), np.ones(size)
    )
    points = np.vstack([*ends, 0.3 * ends[0] + 0.7 * ends[1]])
    states, noise = np.hsplit(points, [problem.space.dim])
    try:
        reached, terms = problem.probe(states.copy(), pilot, noise.ravel())
    except ModelError:
        return False
    values = reached if problem.survival else np.column_stack([reached, terms])
    first, second, between = np.split(values, 3)
    bends = np.abs(0.3 * first + 0.7 * second - between)
    return bool((bends <= 1e-9 * np.abs(values).max(axis=0)).all())
