"""The discount on a path's age that makes splitting efficient under a horizon.

Paths tend to reach a level with no time left for the next. Weighing each by exp(-discount x age)
favours the early ones. The best discount is the one at which the weighted paths, given all the time
they want, would arrive at the horizon on average: the saddle point of Chernoff's bound.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from .climb import Climb, Climber

_ROUNDS = 10
_MAX_DISCOUNT = 3.0  # a step


def find_discount(climber: Climber, paths: float) -> float:
    horizon = climber.problem.horizon
    if math.isinf(horizon):
        return 0.0
    patient = replace(climber, problem=replace(climber.problem, horizon=2 * horizon))
    discount, low, high = 0.0, 0.0, math.inf
    for _ in range(_ROUNDS):
        climb = patient.climb(lambda _: paths, discount, None, boost=8)
        age, spread = _arrival(climb)
        late = age - horizon
        if not climb.reached and late < 0:  # time was not what stopped them
            return low
        if climb.reached and (abs(late) < spread / 3 or (late < 0 and discount == 0)):
            break
        low, high = (discount, high) if late > 0 else (low, discount)

        # Newton's step, as the mean age falls with the discount at the rate of its variance.
        proposal = discount + late / spread**2 if climb.reached else math.inf
        if discount == 0:
            proposal = min(
                proposal, max(1.0, -min(filter(math.isfinite, climb.log_flux))) / horizon
            )
        else:
            proposal = min(max(proposal, discount / 3), 3 * discount)
        if not low < proposal < high:
            proposal = (low + high) / 2
        if min(proposal, _MAX_DISCOUNT) == discount or not climber.pilot.can_spare():
            break
        discount = min(proposal, _MAX_DISCOUNT)
    return discount


def _arrival(climb: Climb) -> tuple[float, float]:
    """The mean and the spread of the age at the top, summed over the stages.

    The paths at the top share too few ancestors to show either themselves.
    """
    mean = variance = 0.0
    for before, after in itertools.pairwise(filter(len, climb.populations)):
        taken = after.ages - before.ages[after.parents]
        stage_mean = float(np.average(taken, weights=after.weights))
        mean += stage_mean
        variance += float(np.average((taken - stage_mean) ** 2, weights=after.weights))
    return mean, math.sqrt(variance) + 0.5
