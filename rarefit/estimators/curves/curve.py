"""The probabilities at many thresholds: from one run if its plan allows, else from one each."""

from __future__ import annotations

from typing import Any

import numpy as np

from rarefit._answers import TailCurve
from rarefit._errors import ModelError
from rarefit._problems.base import Exact
from rarefit._validation import Array
from rarefit.engine.driver import Target
from rarefit.estimators.curves.runs import Runs
from rarefit.results import Estimate


def tail_curve(runs: Runs, thresholds: Array, shared: dict[str, Any] | None) -> TailCurve:
    """`shared` holds the parameters under which one run may serve all thresholds, if any."""
    positions, which = np.unique(runs.axis.sign * thresholds, return_inverse=True)
    known = {position: runs.problem.known_at(position) for position in positions.tolist()}
    found = {position: exact.result({}) for position, exact in known.items() if exact}
    together = shared is not None and _in_one_run(runs, positions[len(found) :], shared, found)
    left = [position for position in positions.tolist() if position not in found]
    for done, position in enumerate(left):
        found[position] = runs.at(position, 1 / (len(left) - done))
    if not together:
        runs.raise_if_all_failed()
    return TailCurve(thresholds, tuple(found[p] for p in positions[which].tolist()), together)


def _in_one_run(
    runs: Runs, positions: Array, params: dict[str, Any], found: dict[float, Estimate]
) -> bool:
    for count in range(len(positions), 0, -1):
        try:
            fitted = runs.fitted_at(float(positions[count - 1]), **params)
        except ModelError:
            if count == len(positions) == 1 or runs.time_left <= 0:
                raise
            return False  # the lower thresholds may yet be within reach
        if isinstance(plan := fitted._plan, Exact):
            found[float(positions[count - 1])] = fitted.estimate()
            continue
        problem, served = fitted._bind(), positions[:count]
        if (shared := plan.with_thresholds(problem, served)) is None:
            return False
        points: list[Estimate] = []
        try:
            target = Target(runs.rtol, None, max(runs.time_left, 0.05))
            fitted._estimate_points(shared, problem, target, points)
        finally:  # after Ctrl-C, the runs that were made are the answer
            runs.made += zip(served.tolist(), points, strict=False)
        found.update(zip(served.tolist(), points, strict=True))
        return True
    return False
