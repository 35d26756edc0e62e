"""The one test of whether two independent estimates agree."""

import math

from scipy import special

# A converged result promises to lie within as many of the truth. Chance gives more to one side once
# in 30,000 times.
STANDARD_ERRORS = 4.0
# The error of a count of 0 with as many false alarms: a Poisson mean of 10.4 gives 0 as often.
UNSEEN_COUNT = -float(special.log_ndtr(-STANDARD_ERRORS)) / STANDARD_ERRORS
_ROUNDING = 1e-9


def exceeds(gap: float, *errors: float) -> bool:
    """Whether a difference is above 0 by more than these standard errors allow. NaN is not."""
    return bool(gap > STANDARD_ERRORS * math.hypot(*errors) + _ROUNDING)


def differs(gap: float, *errors: float) -> bool:
    return exceeds(abs(gap), *errors)


def widened(error: float, count: int) -> float:
    """An error from so few replicates, as the exact one that would give as many false alarms."""
    student = special.stdtrit(max(count - 1, 1), special.ndtr(STANDARD_ERRORS))
    return error * float(student) / STANDARD_ERRORS
