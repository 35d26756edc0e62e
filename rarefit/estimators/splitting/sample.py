"""Weighted paths to the target: one from each of many small, independent replicates."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from rarefit._errors import ModelError
from rarefit._problems.first_passage import FirstPassage
from rarefit._validation import Array, sample_size
from rarefit.engine.pilot import Pilot
from rarefit.results import WeightedPaths
from .plan import SplittingPlan

_VARIANCE = 0.5  # relative, of a weight
_PATIENCE = 200  # replicates in a row without a hit


def draw_paths(
    plan: SplittingPlan, problem: FirstPassage, count: int, pilot: Pilot
) -> WeightedPaths:
    pilot.activity = "drawing paths"
    kernel = _shrunk(plan, problem, pilot).core(problem)
    paths: list[Array] = []
    logs, misses, size = [], 0, 0
    while len(paths) < count:
        for states, log_weight in kernel.draw_paths(*pilot.stream()):
            misses = 0 if len(states) else misses + 1
            if len(states) and len(paths) < count:
                paths.append(states.reshape(-1, *problem.space.shape))
                logs.append(log_weight)
                size += states.size
        if misses > _PATIENCE:
            raise ModelError(
                "No path reached the target, so none can be drawn. The result of `estimate` says"
                " where they died: add levels there, or leave levels and splits 'auto'."
            )
        if len(paths) > 8:
            sample_size("n_paths", count, size / len(paths))
    return WeightedPaths(paths, np.array(logs) - logsumexp(logs))


def _shrunk(plan: SplittingPlan, problem: FirstPassage, pilot: Pilot) -> SplittingPlan:
    """A replicate gives one path however large it is, so it need only be large enough."""
    tally = pilot.replicates(plan.kernel(problem), 12)
    scale = float(
        np.clip(tally.rel_error**2 * tally.n * plan.error_inflation**2 / _VARIANCE, 1 / 64, 1)
    )
    scale = min(max(scale, 16 / plan.paths[: len(plan.levels)].min()), 1)
    run = plan.cycles.run(problem, 8) if plan.cycles else None
    return replace(
        plan, log_weights=plan.log_weights - math.log(scale), paths=scale * plan.paths, run=run
    )
