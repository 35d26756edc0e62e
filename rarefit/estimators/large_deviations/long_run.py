"""psi, the rate function and the decay rate: the limits as the horizon grows."""

import math
from typing import Any

from rarefit._errors import ModelError
from rarefit._problems.additive import AdditiveFunctional, Side
from rarefit._stats.agreement import exceeds
from rarefit._twist.learning.forecast import Tilt
from rarefit._twist.learning.solver import Aim, Solver
from rarefit.results import Mean
from .pool import Point, Pool


def lasting_aim(problem: AdditiveFunctional, side: Side) -> Aim:
    return Aim() if problem.survival else Aim(side.sign, level=side.sign * side.level)


def long_run_by_paths(solver: Solver, side: Side, tilt: Tilt) -> dict[str, Any]:
    problem, pilot = solver.problem, solver.pilot
    aim = lasting_aim(problem, side)
    if not pilot.can_spare():
        return {}
    lasting = solver.learn(aim, tilt, 5)
    tilts = [lasting] if lasting.settled else []
    if problem.survival and not solver.exact:
        tilts.append(tilt)  # a poor guide can only make the decay look faster
    points = [measured(solver, aim, own) for own in tilts]
    best = max(points, key=lambda point: point.psi - 3 * point.psi.std_error, default=None)
    return long_run(best, problem.survival, aim.sign) if best else {}


def measured(solver: Solver, aim: Aim, tilt: Tilt) -> Point:
    """psi and its slope at the learned tilt, and from there one Newton step to the aim."""
    forecast = tilt.forecast
    theta, spread = forecast.theta, max(forecast.spread, 1e-200)
    psi, error, mean, mean_error = solver.growth(aim, tilt)
    step = 0.0 if aim.level is None else (aim.level - mean) / spread
    level = mean + step * spread
    if exceeds((gap := abs(psi - forecast.psi)) - 0.1 * abs(theta * mean - psi), error):
        error = gap  # the regression and the paths disagree, and either may be at fault
    rate = max(theta * level - psi + step**2 * spread / 2, 0)
    return Point(
        Mean(theta + step, math.hypot(mean_error / spread, 0.2 * step)),
        Mean(psi, error),
        Mean(rate, math.hypot(error, 0.1 * step**2 * spread, step * mean_error)),
    )


def pooled_point(pool: Pool, aim: Aim, guess: float, least_index: float) -> Point:
    theta = aim.theta if aim.level is None else pool.theta_for(aim.level, guess)
    if theta is None:
        raise ModelError(
            f"No cycle has a mean term on one side of the level {aim.sign * (aim.level or 0):g}, so"
            " the pool has no tilt for it. Choose a level nearer to the usual mean."
        )
    return pool.point(theta, least_index)


def long_run(point: Point, survival: bool, sign: int) -> dict[str, Any]:
    """The fitted attributes."""
    if survival:
        return {"decay_rate_": Mean(-point.psi, point.psi.std_error)}
    return {"theta_": Mean(sign * point.theta, point.theta.std_error), "rate_": point.rate}
