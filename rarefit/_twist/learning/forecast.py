"""What is learned of a sum or of survival: h under an exponential tilt, by the steps left."""

import math
from dataclasses import dataclass, field

import numpy as np

from rarefit._twist.splines import Splines
from rarefit._twist.twist import Recipe, Twist
from rarefit._validation import Array


@dataclass(frozen=True)
class Forecast:
    """What an exponential tilt theta makes of the terms to come, by the steps that are left.

    `log_h` is log E exp(theta x their sum), or the log of the chance to survive them. `means` and
    `variances` are their sum's under the tilt. The first two are functions in the basis.
    """

    theta: float
    basis: Splines
    steps_left: Array
    log_h: Array
    means: Array
    variances: Array
    mean: float  # from x0, with all the steps left
    psi: float  # and what one more step adds to each of the three
    drift: float
    spread: float

    def committor(self, *, bridged: bool = False, lasting: bool = False) -> Recipe:
        """If `lasting`, as if the horizon were always far off."""
        rows = slice(-1, None) if lasting else slice(None)
        means = self.means if bridged else np.empty(0)
        wide = 1.3 * self.variances  # too sure a committor costs more than too vague a one
        arguments = self.steps_left[rows], self.basis, self.theta, self.log_h[rows], means, wide
        return Recipe("TiltedCommittor", arguments, 4 + 4 * len(self.basis.offsets))


@dataclass(frozen=True)
class Tilt:
    """A learned tilt, and states that are usual under it."""

    forecast: Forecast
    proposal: Recipe
    shift: Array | float  # the proposal in brief, as `tilt_` reports it
    states: Array = field(repr=False)
    settled: bool = True  # whether learning reached its aim

    def twist(self, *, bridged: bool = False, lasting: bool = False) -> Twist:
        return Twist(self.proposal, self.forecast.committor(bridged=bridged, lasting=lasting))


def ladder(steps: int, ratio: float) -> Array:
    """Numbers of steps left, from 1 to `steps`."""
    rungs = [1]
    while rungs[-1] < steps:
        rungs.append(min(max(rungs[-1] + 1, math.floor(rungs[-1] * ratio)), steps))
    return np.array(rungs, dtype=float)
