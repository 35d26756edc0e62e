"""Learning a tilt in stages: run paths under the last one, and fit the next where they went."""

import math
from functools import partial

import numpy as np

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._problems.additive import AdditiveFunctional, Side
from rarefit._twist.twist import Recipe, Twist
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot
from .backward import Backward, Fan
from .forecast import Forecast, Tilt, ladder
from .noise import nearest, shifted
from .solver import Aim, Growth, Solver, search
from .surrogate import surrogate

_FAR = 2**18  # steps that stand for the long run
_MAX_RUN = 20_000
_GRID_STEPS = 2e6  # that finding a grid may take


class RegressionSolver(Solver):
    exact = False

    def learn(self, aim: Aim, start: Tilt | None = None, stages: int = 24) -> Tilt:
        problem, pilot = self.problem, self.pilot
        pilot.activity = "learning the tilt. The chain may be unstable, or its terms heavy-tailed"
        steps_left = ladder(_FAR, 2) if aim.steps is None else ladder(aim.steps, 1.35)
        tilt, shifts, last_mean = start, None, math.nan
        misses = 0  # stages that had the aim within reach, and did not settle
        for stage in range(stages):
            states = _visited(problem, aim, tilt, pilot)
            if stage == 0:
                problem.space.verify(states[:: 1 + len(states) // 64])
            centres = np.zeros((len(states), problem.space.noise_dim))
            if tilt is not None:
                centres += (
                    tilt.shift if shifts is None else tilt.forecast.basis.design(states) @ shifts
                )
            draws = Budget.of(problem).count(32 if problem.space.noise_dim == 1 else 64, 16)
            draws *= 1 if problem.space.noise == "normal" else 2
            fan = Fan.of(problem, states, centres.clip(-30, 30), draws, 0.5, pilot)
            if problem.survival and not fan.values[0].any():  # the way in is far out in the noise
                fan = Fan.of(problem, states, centres.clip(-30, 30), 4 * draws, 5.0, pilot)
            backward = Backward(fan, aim.sign, problem.survival)
            forecast_at = partial(backward.forecast, steps_left=steps_left, pilot=pilot)
            try:
                here = forecast_at(tilt.forecast.theta if tilt else 0.0)
                terms = backward.terms
                usual = np.exp(fan.log_weights - fan.log_weights.max(axis=1, keepdims=True))
                scale = max(
                    math.sqrt(np.cov(terms.ravel(), aweights=usual.ravel())), np.ptp(terms) / 50
                )
                # If few draws have a term that differs, the mean is a poor guide to theta.
                rare = 0 < scale <= np.ptp(terms) / 50
                stride = (0.002 if rare else 2) / (scale or 1)
                forecast, arrived = _next(forecast_at, aim, here, scale, stride, problem.steps)
            except (FloatingPointError, np.linalg.LinAlgError):
                break
            proposal, at_states = nearest(problem, backward, forecast, lasting=aim.lasting)
            shifts = backward.fit(at_states)
            # A tilt has settled if the states that it led to bear it out.
            mean = here.psi if problem.survival else aim.moments(here)[0]
            near = 0.1 * abs(mean) + 0.3 / problem.steps if problem.survival else 0.2 * scale
            settled = arrived and abs(mean - last_mean) <= near
            last_mean = forecast.psi if problem.survival else aim.moments(forecast)[0]
            tilt = Tilt(forecast, proposal, at_states.mean(axis=0), states, settled)
            misses += arrived or (aim.level is not None and abs(aim.level - mean) < 2.5 * scale)
            if (
                settled
                or misses > 6
                or not (scale or problem.survival)
                or not pilot.can_spare(pilot.max_time / 8)
            ):
                break
        return tilt or _untilted(problem, steps_left, states, backward)

    def given(self, shift: Array) -> tuple[Recipe, Array]:
        return shifted(self.problem, shift), shift

    def growth(self, aim: Aim, tilt: Tilt) -> Growth:
        """How fast the paths' weight and sum grow, once their start is forgotten."""
        problem, pilot = self.problem, self.pilot
        pilot.activity = "measuring the long run"
        steps = _run_length(problem, tilt, pilot)
        paths = Budget.of(problem).count(np.clip(2e5 / steps, 128, 512), 32)
        checks = np.arange(
            steps - 1, 0, -1 if problem.survival or problem.space.noise == "rng" else -steps // 100
        )
        parts = tilt.twist(lasting=True).core(), checks, paths
        first, gains = len(checks) // 3, []
        for start in tilt.states[np.linspace(0, len(tilt.states) - 1, 16).astype(int)]:
            settings = _core.SmcSettings(problem.core(Side(aim.sign, 0, 0), steps, start), *parts)
            logs, sums, _, counts = settings.record(0, *pilot.stream())
            pilot.steps += counts[0]
            if len(logs) == len(checks):
                gains.append([logs[-1] - logs[first], sums[-1] - sums[first]])
        if len(gains) < 16:
            return Growth(tilt.forecast.psi, math.inf, tilt.forecast.drift, math.inf)
        span = checks[first] - checks[-1]
        (growth, mean), (noise, mean_noise) = np.mean(gains, axis=0), np.std(gains, axis=0, ddof=1)
        # The log of an unbiased estimate falls short by half its variance.
        error = math.hypot(noise / 4, noise**2 / 4) / span
        return Growth((growth + noise**2 / 2) / span, error, mean / span, mean_noise / 4 / span)

    def on_a_grid(self, usual: Array, log_p: float) -> tuple[Array, Array, Array] | None:
        problem, pilot = self.problem, self.pilot
        if problem.space.dim > 1 or Budget.of(problem).pilot_steps < _GRID_STEPS:
            return None
        try:
            grid, moves = surrogate(problem, usual[:, 0], log_p, pilot)
            return grid, moves, problem.observed(grid[:, None], pilot.token)
        except ModelError:  # the model is not valid everywhere between its states
            return None


def _untilted(
    problem: AdditiveFunctional, steps_left: Array, states: Array, backward: Backward
) -> Tilt:
    zeros = np.zeros((len(steps_left), backward.basis.size))
    flat = Forecast(0.0, backward.basis, steps_left, zeros, zeros, zeros[:, 0], 0, 0, 0, 0)
    return Tilt(flat, Recipe(), np.zeros(problem.space.noise_dim), states, False)


def _next(
    forecast_at: partial[Forecast],
    aim: Aim,
    here: Forecast,
    scale: float,
    stride: float,
    steps: int,
) -> tuple[Forecast, bool]:
    """As far towards the aim as the states at hand vouch for; and whether that is all the way."""
    mean, slope = aim.moments(here)
    reach = 2.5 * scale
    if aim.level is None:
        theta = here.theta + float(np.clip(aim.theta - here.theta, -reach / slope, reach / slope))
        for _ in range(6):
            forecast = here if theta == here.theta else forecast_at(theta)
            if abs(aim.moments(forecast)[0] - mean) <= 2 * reach:
                break
            theta = (theta + here.theta) / 2
        return forecast, abs(forecast.theta - aim.theta) <= 1e-12 * abs(aim.theta)
    if scale == 0:  # no term differs from the rest, so there is nothing to learn from
        return here, False
    level = float(np.clip(aim.level, mean - reach, mean + reach))
    close = min(0.15 * math.sqrt(slope / max(steps, 1)), 0.03 * scale)
    tolerance = close if level == aim.level else reach / 4
    forecast = search(forecast_at, aim, here, level, tolerance, stride, 6)
    mean, slope = aim.moments(forecast)
    # A huge tilt has no variance either, once every term is the largest.
    spread = max(math.sqrt(slope * steps), scale)
    common = not aim.lasting and mean > aim.level and forecast.theta * spread < 0.3
    return forecast, common or abs(mean - aim.level) <= 3 * close


def _run_length(problem: AdditiveFunctional, tilt: Tilt | None, pilot: Pilot) -> int:
    """Enough steps for the tilted chain to forget its start many times over."""
    if tilt is None or problem.survival:
        return min(max(problem.steps, 400), _MAX_RUN)
    variance = float(problem.observed(tilt.states, pilot.token).var())
    return int(np.clip(20 * tilt.forecast.spread / max(variance, 1e-200), 400, _MAX_RUN))


def _visited(problem: AdditiveFunctional, aim: Aim, tilt: Tilt | None, pilot: Pilot) -> Array:
    """The start, and states from all along paths under the tilt."""
    space, budget = problem.space, Budget.of(problem)
    count = budget.count(np.clip(2**15 // space.dim, 256, 640), 96)
    steps = _run_length(problem, tilt, pilot) if aim.steps is None else min(aim.steps, _MAX_RUN)
    paths = budget.count(np.clip(4e5 / steps, 128, 1024), 32)
    start = tilt.states[-1] if tilt and aim.lasting else space.x0
    gap = 1 if problem.survival or space.noise == "rng" else 1 + steps // 200
    checks = np.arange(steps - 1, 0, -gap)
    lasting = aim.lasting or steps < problem.steps
    twist = tilt.twist(lasting=lasting) if tilt else Twist()
    functional = problem.core(Side(aim.sign, 0, 0), steps, start)
    keep = min(paths, 1 + count // max(len(checks), 1))
    _, _, states, counts = _core.SmcSettings(functional, twist.core(), checks, paths).record(
        keep, *pilot.stream()
    )
    pilot.steps += counts[0]
    states = states.reshape(-1, space.dim)
    if aim.lasting:
        states = states[len(states) // 8 :]
    if not len(states):  # one step in all, or no path lived through the first
        return np.repeat(start[None], 16, axis=0)
    states = states[np.linspace(0, len(states) - 1, min(count, len(states))).astype(int)]
    return states if aim.lasting else np.vstack([start, states])
