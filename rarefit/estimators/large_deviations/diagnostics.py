"""Parts of an event that tilted paths may miss, however well they agree with one another."""

import numpy as np

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._problems.additive import AdditiveFunctional, Side
from rarefit._twist.learning.backward import as_noise
from rarefit._twist.learning.forecast import Tilt
from rarefit._twist.twist import Twist
from rarefit.engine.pilot import Pilot
from .smc import Route

_SCORES = np.array([0, 4, 32**0.5, 8])  # each after the second is twice as deep in the tail


def jump_failures(
    problem: AdditiveFunctional, side: Side, tilt: Tilt, log_p: float, pilot: Pilot
) -> list[str]:
    """Whether one extreme draw of the noise could bring the event about."""
    dim = problem.space.noise_dim
    if problem.survival or not 0 < dim <= 64 or log_p > -7:
        return []
    noise = np.concatenate([np.eye(dim), -np.eye(dim)])[:, None] * _SCORES[:, None]
    states = np.repeat(tilt.states[[len(tilt.states) // 2]], 2 * dim * len(_SCORES), axis=0)
    sums, first = np.zeros(len(states)), np.zeros(0)
    try:
        for step in range(min(problem.steps, 100)):
            states, terms = problem.probe(states, pilot, as_noise(problem, noise * (step == 0)))
            sums += side.sign * terms
            first = sums.copy() if step < 2 else first
    except ModelError:
        return []
    _, near, middle, far = first.reshape(-1, len(_SCORES)).T
    usual, *_, largest = sums.reshape(-1, len(_SCORES)).T
    # With an exponential tail, twice the depth covers twice the ground.
    heavy = (far - middle > 2.6 * (middle - near)) & (middle > near)
    spread = float(np.sqrt(tilt.forecast.variances[-1]))
    if not (heavy & (largest - usual > min(spread, abs(side.threshold)))).any():
        return []
    return [
        "The terms look heavy-tailed: one extreme draw of the noise moves the sum far. Tilts miss"
        " such jumps, so the estimate may be too small. For independent steps use ConditionalMC."
    ]


def overshoot_failures(
    problem: AdditiveFunctional, route: Route, tilt: Tilt, pilot: Pilot
) -> list[str]:
    """Whether the proposal takes every path past the edge of the event, where its mass lies."""
    if problem.survival or route.name == "table" or not -np.inf < route.trial.log_value < -3:
        return []
    # Weighed by their likelihood ratios alone, the paths with the least sums count the most.
    settings = _core.SmcSettings(
        problem.core(route.side), Twist(route.twist.proposal).core(), [0], route.paths
    )
    least = settings.record(0, *pilot.stream())[1][0]
    states = np.repeat(np.vstack([problem.space.x0, tilt.states]), 16, axis=0)
    reached, first = problem.probe(states, pilot)
    size = np.ptp(np.append(first, problem.probe(reached, pilot)[1])) or abs(least) / problem.steps
    if least <= route.side.threshold + size:
        return []
    return [
        "The tilt is too strong: every path overshoots the threshold, so the likeliest part of the"
        " event is missed and the estimate is too small. Give a smaller tilt."
    ]
