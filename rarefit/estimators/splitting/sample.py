"""Weighted paths to the target: one from each of many small, independent replicates."""

import numpy as np
from scipy.special import logsumexp

from rarefit._compile.jumps import JumpSpace
from rarefit._compile.space import Space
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
                paths.append(states)
                logs.append(log_weight)
                size += states.size
        if misses > _PATIENCE:
            raise ModelError(
                "No path reached the target, so none can be drawn. The result of `estimate` says"
                " where they died: add levels there, or leave levels and splits 'auto'."
            )
        if len(paths) > 8:
            sample_size("n_paths", count, size / len(paths))
    return as_sample(problem.space, paths, np.array(logs))


def as_sample(space: Space, paths: list[Array], log_weights: Array) -> WeightedPaths:
    states, times = zip(
        *(space.as_path(path.reshape(-1, space.dim)) for path in paths), strict=True
    )
    sample = WeightedPaths(list(states), log_weights - logsumexp(log_weights))
    sample._jumps = isinstance(space, JumpSpace)
    if times[0] is not None:
        sample.times = list(times)
    return sample
