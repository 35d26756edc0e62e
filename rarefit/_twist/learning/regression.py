"""Learning a tilt in stages: run paths under the last one, and fit the next where they went."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from rarefit import _core
from rarefit._problems.additive import AdditiveFunctional, Side
from rarefit._twist.learning.backward import Backward, Fan
from rarefit._twist.learning.finite import finite_tilt
from rarefit._twist.learning.noise import nearest
from rarefit._twist.learning.search import Aim, search
from rarefit._twist.twist import Forecast, Recipe, Tilt, ladder
from rarefit._validation import Array
from rarefit.engine.plan import Pilot
from rarefit.models.finite import FiniteSpace

_FAR = 2**18  # steps that stand for the long run
_MAX_RUN = 20_000


def learn(
    problem: AdditiveFunctional, aim: Aim, pilot: Pilot, start: Tilt | None = None, stages: int = 24
) -> Tilt:
    pilot.activity = "learning the tilt. The chain may be unstable, or its terms heavy-tailed"
    if isinstance(problem.space, FiniteSpace):
        return finite_tilt(problem, aim, pilot)
    steps_left = ladder(_FAR, 2) if aim.steps is None else ladder(aim.steps, 1.35)
    tilt, shifts, last_mean = start, None, math.nan
    misses = 0  # stages that had the aim within reach, and did not settle
    for stage in range(stages):
        states = _visited(problem, aim, tilt, pilot)
        if stage == 0:
            problem.space.verify(states[:: 1 + len(states) // 64])
        centres = np.zeros((len(states), problem.space.noise_dim))
        if tilt is not None:
            centres += tilt.shift if shifts is None else tilt.forecast.basis.design(states) @ shifts
        draws = 16 if problem.space.uncompiled else 32 if problem.space.noise_dim == 1 else 64
        draws *= 1 if problem.space.noise == "normal" else 2
        fan = Fan.of(problem, states, centres.clip(-30, 30), draws, 0.5, pilot)
        if problem.survival and not fan.values[0].any():  # the way inside is far out in the noise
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


def run_length(problem: AdditiveFunctional, tilt: Tilt | None, pilot: Pilot) -> int:
    """Enough steps for the tilted chain to forget its start many times over."""
    if tilt is None or problem.survival:
        return min(max(problem.steps, 400), _MAX_RUN)
    variance = float(problem.observed(tilt.states, pilot.token).var())
    return int(np.clip(20 * tilt.forecast.spread / max(variance, 1e-200), 400, _MAX_RUN))


def _visited(problem: AdditiveFunctional, aim: Aim, tilt: Tilt | None, pilot: Pilot) -> Array:
    """The start, and states from all along paths under the tilt."""
    space = problem.space
    count = 96 if space.uncompiled else int(np.clip(2**15 // space.dim, 256, 640))
    steps = run_length(problem, tilt, pilot) if aim.steps is None else min(aim.steps, _MAX_RUN)
    paths = 32 if space.uncompiled else int(np.clip(4e5 / steps, 128, 1024))
    start = tilt.states[-1] if tilt and aim.lasting else space.x0
    gap = 1 if problem.survival or space.noise == "rng" else 1 + steps // 200
    checks = np.arange(steps - 1, 0, -gap)
    lasting = aim.lasting or steps < problem.steps
    committor = tilt.forecast.committor(lasting=lasting).core() if tilt else None
    proposal = (tilt.proposal if tilt else Recipe()).core()
    functional = problem.core(Side(aim.sign, 0, 0), steps, start)
    keep = min(paths, 1 + count // max(len(checks), 1))
    _, _, states, counts = _core.SmcSettings(functional, proposal, committor, checks, paths).record(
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
