"""What is asked of a solver for a sum's h, or for survival's; and the search for its tilt."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from rarefit._problems.additive import AdditiveFunctional
from rarefit._twist.twist import Recipe
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from .forecast import Forecast, Tilt


@dataclass(frozen=True)
class Aim:
    """A tilt under which the mean term is `level`; or else the tilt `theta` itself.

    With `steps`, the mean is over so many from x0, and the tilt is not negative. Without, it is the
    long run's. Survival has neither a level nor a tilt but 0.
    """

    sign: int = 1
    steps: int | None = None
    level: float | None = None
    theta: float = 0.0

    @property
    def lasting(self) -> bool:
        return self.steps is None

    def moments(self, forecast: Forecast) -> tuple[float, float]:
        """The mean term, and its derivative in theta."""
        if self.steps is None:
            return forecast.drift, max(forecast.spread, 1e-200)
        return forecast.mean / self.steps, max(float(forecast.variances[-1]) / self.steps, 1e-200)


def search(
    forecast_at: Callable[[float], Forecast],
    aim: Aim,
    start: Forecast,
    level: float,
    tolerance: float,
    stride: float,
    tries: int,
) -> Forecast:
    """Newton's method inside a bracket, with steps in theta of at most `stride`, which doubles."""
    best, low, high = start, -math.inf if aim.lasting else 0.0, math.inf
    last = start
    for tried in range(tries):
        if tried > 11 and math.isinf(high - low):  # no tilt reaches the level
            break
        mean, slope = aim.moments(last)
        if abs(level - mean) <= tolerance or (mean > level and last.theta == low):
            break
        low, high = (last.theta, high) if mean < level else (low, last.theta)
        theta = last.theta + max(-stride, min((level - mean) / slope, stride))
        if not low < theta < high:
            theta = (low + high) / 2 if math.isfinite(low + high) else last.theta
        stride *= 2
        try:
            last = forecast_at(theta)
        except FloatingPointError:
            low, high = (low, theta) if theta > last.theta else (theta, high)
            continue
        if abs(aim.moments(last)[0] - level) < abs(aim.moments(best)[0] - level):
            best = last
    return best


class Growth(NamedTuple):
    """psi and its slope at a tilt, each with its error."""

    psi: float
    error: float
    mean: float
    mean_error: float


@dataclass(frozen=True)
class Solver:
    problem: AdditiveFunctional
    pilot: Pilot

    exact: ClassVar[bool]  # whether it knows every transition, and so needs no second opinion

    def learn(self, aim: Aim, start: Tilt | None = None, stages: int = 24) -> Tilt:
        raise NotImplementedError

    def given(self, shift: Array) -> tuple[Recipe, Array | float]:
        """The proposal for a `tilt` of the user's, and that tilt as `tilt_` reports it."""
        raise NotImplementedError

    def growth(self, aim: Aim, tilt: Tilt) -> Growth:
        raise NotImplementedError

    def on_a_grid(self, usual: Array, log_p: float) -> tuple[Array, Any, Array] | None:
        """Evenly spaced states, the matrix of moves between them, and their terms; if few will do.

        `usual` are states that paths visit, and `log_p` is at most about the answer.
        """
        raise NotImplementedError

    def exploring(self) -> Recipe:
        """The proposal that leaves all steering to resampling."""
        return Recipe()
