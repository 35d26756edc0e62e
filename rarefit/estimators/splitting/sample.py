"""Weighted paths to the target: one from each of many small, independent replicates."""

import numpy as np
from scipy.special import logsumexp

from rarefit._errors import ModelError
from rarefit._problems.first_passage import FirstPassage
from rarefit._validation import Array, sample_size
from rarefit.engine.pilot import Pilot
from rarefit.results import WeightedPaths
from .report import Checked

_PATIENCE = 200  # replicates in a row without a hit


def draw_paths(plan: Checked, problem: FirstPassage, count: int, pilot: Pilot) -> WeightedPaths:
    pilot.activity = "drawing paths"
    kernel = plan.drawing(problem, pilot)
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
