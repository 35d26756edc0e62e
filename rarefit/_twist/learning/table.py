"""A committor by dynamic programming over the state and the sum still needed.

It serves chains of one coordinate, on a grid. Unlike an exponential tilt, it sees routes that are
far from the usual states, and sums that come from one long excursion.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rarefit._errors import ModelError
from rarefit._problems.additive import AdditiveFunctional, Side, state_values
from rarefit._twist.learning.backward import Fan
from rarefit._twist.twist import Recipe, ladder
from rarefit._validation import Array
from rarefit.engine.plan import Pilot
from rarefit.models.finite import FiniteSpace

_MAX_WORK = 1.5e8  # entries of the table, over all steps
_MAX_STATES, _MAX_FINITE = 192, 512
_TINY = 1e-280


def table_committor(
    problem: AdditiveFunctional, side: Side, usual: Array, log_p: float, pilot: Pilot
) -> Recipe | None:
    """`usual` are states that paths visit, and `log_p` is at most about the answer."""
    space = problem.space
    if space.dim > 1 or space.uncompiled or (log_p < -600 and not problem.survival):
        return None
    pilot.activity = "tabulating the chance of the event from each state"
    with np.errstate(under="ignore"):
        if isinstance(space, FiniteSpace):
            if problem.survival or not 2 <= space.size <= _MAX_FINITE:
                return None
            grid: Array = np.arange(space.size, dtype=np.float64)
            moves, values = space.matrix, state_values(problem)
        else:
            try:
                grid, moves = _surrogate(problem, usual[:, 0], log_p, pilot)
                values = problem.observed(grid[:, None], pilot.token)
            except ModelError:  # the model is not valid everywhere between its states
                return None
        if not (grid[-1] > grid[0] and np.isfinite(values).all()):
            return None
        if problem.survival:
            return _survival(problem, grid, moves, pilot)
        return _sums(problem, side, grid, moves, side.sign * values, pilot)


def _surrogate(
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


def _survival(problem: AdditiveFunctional, grid: Array, moves: Array, pilot: Pilot) -> Recipe:
    steps_left, chances, logs = ladder(min(problem.steps, 50_000), 1.35), np.ones(len(grid)), []
    for span in np.diff(steps_left, prepend=0).astype(int):
        pilot.check()
        for _ in range(span):
            chances = moves @ chances
            chances = np.maximum(chances / max(chances.max(), _TINY), _TINY)
        logs.append(np.log(chances))
    table = np.repeat(np.array(logs, dtype=np.float32)[..., None], 2, axis=2)
    return Recipe("TableCommittor", (steps_left, (grid[0], grid[1] - grid[0]), (0, 1), table), 6)


def _sums(
    problem: AdditiveFunctional, side: Side, grid: Array, moves: Any, terms: Array, pilot: Pilot
) -> Recipe | None:
    size = int(min(_MAX_WORK / problem.steps / len(grid), 512))
    lo, hi = _needs(problem, side, grid, moves, terms)
    if size < 96 or not hi > lo:
        return None
    needs, step = np.linspace(lo, hi, size, retstep=True)
    places = ((needs - terms[:, None] - lo) / step).clip(0, size - 1)
    left = np.minimum(places.astype(np.intp), size - 2)
    share, slots = places - left, left + size * np.arange(len(grid))[:, None]
    steps_left, tables = ladder(problem.steps, 1.12), []
    chances = np.tile((needs < 0).astype(float), (len(grid), 1))
    for span in np.diff(steps_left, prepend=0).astype(int):
        for _ in range(span):
            pilot.check()
            flat = chances.ravel()
            chances = np.maximum(
                moves @ ((1 - share) * flat[slots] + share * flat[1:][slots]), _TINY
            )
        # Read one place early: a committor that is too hopeful does less harm.
        tables.append(np.log(chances[:, ::4]).astype(np.float32))
    axes = (grid[0], grid[1] - grid[0]), (lo + 2 * step, 4 * step)
    return Recipe("TableCommittor", (steps_left, *axes, np.array(tables)), 6)


def _needs(
    problem: AdditiveFunctional, side: Side, grid: Array, moves: Any, terms: Array
) -> tuple[float, float]:
    """The range of the sum still needed, along any likely way into the event."""
    mean, square = np.zeros((2, len(grid)))
    for _ in range(problem.steps):
        mean, square = moves @ (terms + mean), moves @ (terms**2 + 2 * terms * mean + square)
    start = int(np.abs(grid - problem.space.x0[0]).argmin())
    b, usual, sd = side.threshold, mean[start], math.sqrt(max(square[start] - mean[start] ** 2, 0))
    lo, hi = min(0, b, usual, b - usual) - 3 * sd, max(0, b, usual, b - usual) + 3 * sd
    if terms.min() >= 0:
        lo, hi = 0, b
    elif terms.max() <= 0:
        lo, hi = b, 0
    return lo - 0.02 * (hi - lo), hi + 0.02 * (hi - lo)
