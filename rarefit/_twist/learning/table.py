"""A committor by dynamic programming over the state and the sum still needed.

It serves chains of one coordinate, on a grid. Unlike an exponential tilt, it sees routes that are
far from the usual states, and sums that come from one long excursion.
"""

import math
from typing import Any

import numpy as np

from rarefit._problems.additive import AdditiveFunctional, Side
from rarefit._twist.twist import Recipe
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from .forecast import ladder
from .solver import Solver

_MAX_WORK = 1.5e8  # entries of the table, over all steps
_TINY = 1e-280


def table_committor(solver: Solver, side: Side, usual: Array, log_p: float) -> Recipe | None:
    """`usual` and `log_p` are as for the solver's grid."""
    problem, pilot = solver.problem, solver.pilot
    if log_p < -600 and not problem.survival:
        return None
    pilot.activity = "tabulating the chance of the event from each state"
    with np.errstate(under="ignore"):
        if (found := solver.on_a_grid(usual, log_p)) is None:
            return None
        grid, moves, values = found
        if not (grid[-1] > grid[0] and np.isfinite(values).all()):
            return None
        if problem.survival:
            return _survival(problem, grid, moves, pilot)
        return _sums(problem, side, grid, moves, side.sign * values, pilot)


def _survival(problem: AdditiveFunctional, grid: Array, moves: Array, pilot: Pilot) -> Recipe:
    steps_left, h, logs = ladder(min(problem.steps, 50_000), 1.35), np.ones(len(grid)), []
    for span in np.diff(steps_left, prepend=0).astype(int):
        pilot.check()
        for _ in range(span):
            h = moves @ h
            h = np.maximum(h / max(h.max(), _TINY), _TINY)
        logs.append(np.log(h))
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
    h = np.tile((needs < 0).astype(float), (len(grid), 1))
    for span in np.diff(steps_left, prepend=0).astype(int):
        for _ in range(span):
            pilot.check()
            flat = h.ravel()
            h = np.maximum(moves @ ((1 - share) * flat[slots] + share * flat[1:][slots]), _TINY)
        # Read one place early: a committor that is too hopeful does less harm.
        tables.append(np.log(h[:, ::4]).astype(np.float32))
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
