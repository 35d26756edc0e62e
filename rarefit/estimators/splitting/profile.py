"""The pilot's measurements of each stage, and the share of the effort that each should get."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rarefit._validation import Array
from .climb import Climb
from .settings import BEST_PASS

_BEST_VARIANCE = 1 / BEST_PASS - 1


@dataclass(frozen=True)
class Profile:
    """One entry a stage. For cycles, `with_dwell` appends the stage that starts in the target."""

    levels: Array  # the start's score first; none for the last stage of cycles
    log_flux: Array  # the weight that enters
    variance: Array  # relative, of one path
    cost: Array  # work for one path, with weight windows on
    origin_inequality: float  # for cycles: E[h^2] / E[h]^2 over their origins

    @classmethod
    def of(cls, climb: Climb, inequality: Array | None, levels: Array | None) -> Profile:
        """Stages that the climb never passed, up to the given `levels`, count as ordinary ones."""
        all_levels = np.array(climb.levels if levels is None else [climb.levels[0], *levels])
        missing = len(all_levels) - len(climb.paths)
        passes = np.pad(np.exp(np.diff(climb.log_flux)), (0, missing))
        passes = np.where(passes > 0, passes, BEST_PASS)
        unequal = np.ones(len(passes) + 1) if inequality is None else inequality
        # Few lineages reach back to the low levels, so inequality goes unseen there. Starving them
        # is the one dangerous mistake: their rare heavy hits would hide behind steady light ones.
        unequal = np.maximum.accumulate(unequal[::-1])[::-1]
        unequal = np.maximum(unequal, unequal[0] / 30)  # it is too noisy to starve any level on
        cost = np.pad(np.divide(climb.work, climb.paths), (0, missing), mode="edge")
        return cls(
            all_levels,
            climb.log_flux[0] + np.append(0, np.cumsum(np.log(passes))),
            np.maximum(unequal[1:] / passes - 1, 0.05),
            np.maximum(cost, 1),
            float(unequal[0]),
        )

    def with_dwell(self, variance: float, cost: float) -> Profile:
        return replace(
            self,
            log_flux=np.append(self.log_flux, self.log_flux[-1]),
            variance=np.append(self.variance, max(variance, 0.05)),
            cost=np.append(self.cost, max(cost, 1)),
        )

    def best_shares(self) -> Array:
        """Paths in each stage, up to a factor, for the least variance x work."""
        return np.sqrt(self.variance / self.cost)

    def even_shares(self) -> Array:
        """The same if all stages cost alike and the importance is ideal: the published optimum.

        It splits 1 / p at a level passed with probability p, and RE(R+) 2c / sqrt(2c - 1) in the
        target. A level that is much rarer than it should be gets more.
        """
        ideal = np.exp(-np.diff(self.log_flux)) - 1
        shares: Array = np.sqrt(np.maximum(ideal / _BEST_VARIANCE, 1))
        if len(shares) > len(self.levels):
            shares[-1] = math.sqrt(self.variance[-1] / _BEST_VARIANCE)
        return shares
