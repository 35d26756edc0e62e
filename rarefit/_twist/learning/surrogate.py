"""A finite chain on a grid, to stand for a chain of one coordinate."""

import math

import numpy as np

from rarefit._errors import ModelError
from rarefit._problems.additive import AdditiveFunctional
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from .backward import Fan

_MAX_STATES = 192


def surrogate(
    problem: AdditiveFunctional, usual: Array, log_p: float, pilot: Pilot
) -> tuple[Array, Array]:
    """A grid, widened until its ends are harder to reach than the event; and its moves."""
    x0 = float(problem.space.x0[0])
    lo, hi = min(usual.min(), x0), max(usual.max(), x0)
    least, most = _extremes(problem, lo, hi, pilot)
    for _ in range(12):
        grid, moves = _moves(problem, lo, hi, pilot)
        law, ends = np.eye(1, len(grid), int(np.abs(grid - x0).argmin()))[0], np.zeros(2)
        for _ in range(looked := min(problem.steps, 500)):
            law = law @ moves
            ends += law[[0, -1]]
        low, high = (ends * problem.steps / looked > math.exp(max(log_p - 2, -600))) & [
            lo > least,
            hi < most,
        ]
        if not (low or high):
            break
        more = (hi - lo) / 2 or most - least
        lo, hi = max(lo - low * more, least), min(hi + high * more, most)
    return grid, moves


def _fan(problem: AdditiveFunctional, states: Array, pilot: Pilot) -> Fan:
    centres = np.zeros((len(states), problem.space.noise_dim))
    return Fan.of(
        problem, states[:, None], centres, 256 if centres.shape[1] == 1 else 512, 1.2, pilot
    )


def _extremes(
    problem: AdditiveFunctional, lo: float, hi: float, pilot: Pilot
) -> tuple[float, float]:
    """How far the most extreme steps lead, so that the grid holds no state that cannot be."""
    ends, size = np.array([lo, hi]), 0.0
    for _ in range(min(problem.steps, 150)):
        try:
            fan = _fan(problem, ends, pilot)
        except ModelError:
            break
        reached = np.append(
            fan.reached[..., 0][fan.values != 0] if problem.survival else fan.reached, ends
        )
        before, ends = ends, np.array([reached.min(), reached.max()])
        size = size or float(np.ptp(ends))
        if np.abs(ends - before).max() <= 1e-3 * size or np.ptp(ends) > 100 * size:
            break
    return float(ends[0]), float(ends[1])


def _moves(problem: AdditiveFunctional, lo: float, hi: float, pilot: Pilot) -> tuple[Array, Array]:
    """Each step is shared between the two nearest points of the grid, or lost if it is outside."""
    fan = _fan(problem, problem.space.x0, pilot)
    if not (fan.reached % 1).any():
        lo, hi = math.floor(lo), math.ceil(hi)
        grid = np.arange(lo, hi + 1, 1 + (hi - lo) // _MAX_STATES, dtype=float)
    else:
        fan = _fan(problem, np.linspace(lo, hi, 5), pilot)
        weights, steps = np.exp(fan.log_weights), fan.reached[..., 0]
        variance = (weights * (steps - (weights * steps).sum(axis=1, keepdims=True)) ** 2).sum() / 5
        grid = np.linspace(
            lo, hi, int(np.clip(2 * (hi - lo) / max(variance, 1e-200) ** 0.5, 32, _MAX_STATES))
        )
    if not grid[-1] > grid[0]:
        return grid[:1], np.ones((1, 1))
    fan, size = _fan(problem, grid, pilot), len(grid)
    places = ((fan.reached[..., 0] - grid[0]) / (grid[1] - grid[0])).clip(0, size - 1)
    left = np.minimum(places.astype(np.intp), size - 2)
    weights = np.exp(fan.log_weights) * (fan.values != 0 if problem.survival else 1)
    slots, right = (left + size * np.arange(size)[:, None]).ravel(), weights * (places - left)
    moves = np.bincount(slots, (weights - right).ravel(), size**2) + np.bincount(
        slots + 1, right.ravel(), size**2
    )
    return grid, moves.reshape(size, size).astype(float)
