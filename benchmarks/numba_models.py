"""A field problem in the forms that other libraries take, compiled by Numba so that they run fast.

A margin is above 0 where the event happens.
"""

from __future__ import annotations

import math
import types
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from scipy import special, stats

import rarefit as rf

# The steps of a path that has no horizon: enough to end it, or to reach equilibrium.
WINDOWS = {
    "el_nino": 132,
    "river_flood": 80,
    "shortest_queue": 500,
    "long_wait": 600,
    "call_centre": 3000,
    "narrow_pass": 400,
    "stretched_chain": 60,
    "annuity": 250,
}
# A step that draws its own numbers, written again with a fixed noise.
_WITH_NOISE = {
    "long_wait": rf.MarkovChain(
        lambda x, u: max(x - math.log(u[0]) - 1.3 * (-math.log(u[1])) ** 1.25, 0.0),
        0.0,
        noise="uniform",
        noise_dim=2,
    )
}


def _jitted(function: Any) -> Any:
    """With the functions that it calls."""
    cells = [
        types.CellType(_jitted(cell.cell_contents))
        if isinstance(cell.cell_contents, types.FunctionType)
        else cell
        for cell in function.__closure__ or ()
    ]
    code, names, defaults = function.__code__, function.__globals__, function.__defaults__
    return numba.njit(types.FunctionType(code, names, None, defaults, tuple(cells)))


def _reader(scalar: bool) -> Any:
    return numba.njit((lambda x: x[0]) if scalar else (lambda x: x))


def _advance(model: Any) -> tuple[Any, int]:
    """From arrays of the state and of normal scores, and the time; and the number of scores."""
    state = _reader(np.ndim(model.x0) == 0)
    if isinstance(model, rf.SDE):
        drift, dt, sd = _jitted(model.drift), model.dt, model.diffusion * model.dt**0.5
        euler = numba.njit(lambda x, z, t: x + dt * np.asarray(drift(state(x))) + sd * z)
        return euler, np.size(model.x0)
    step, noise, period = _jitted(model.step), _reader(model.noise_dim == 1), model.period
    if model.noise == "uniform":
        pick, uniform = noise, numba.vectorize(lambda z: math.erfc(-z / math.sqrt(2)) / 2)
        noise = numba.njit(lambda z: uniform(pick(z)))
    if period:
        moved = numba.njit(lambda x, z, t: step(state(x), noise(z), t % period))
    else:
        moved = numba.njit(lambda x, z, t: step(state(x), noise(z)))
    if np.ndim(model.x0) == 0:
        return numba.njit(lambda x, z, t: np.full(1, moved(x, z, t))), model.noise_dim
    return numba.njit(lambda x, z, t: np.asarray(moved(x, z, t))), model.noise_dim


def _observable(event: Any) -> tuple[Any, float, float]:
    """It is turned so that the event is a rise. With it come the level and the floor."""
    if isinstance(event, rf.SumTail):
        sign, level = (1, event.above) if event.below is None else (-1, event.below)
    else:
        sign, level = 1 if event.side == "above" else -1, event.level
    of, before = _jitted(event.of) if event.of else _reader(True), getattr(event, "before", None)
    floor = -math.inf if before is None else sign * before
    return numba.njit(lambda x: sign * of(x)), float(sign * level), float(floor)


def _inputs(model: Any) -> tuple[Callable[[np.ndarray], np.ndarray], int]:
    """From rows of normal scores to rows of inputs; and the number of scores."""
    if hasattr(model, "cov"):
        root = np.linalg.cholesky(model.cov)
        return lambda z: model.mean + z @ root.T, len(root)
    joint = model if isinstance(model, rf.Joint) else rf.Joint(model)
    size, rho, df = len(joint.marginals), joint.correlation or 0, joint.df
    root = np.linalg.cholesky(rho + (1 - rho) * np.eye(size))

    def inputs(z: np.ndarray) -> np.ndarray:
        scores = z[:, :size] @ root.T if rho else z
        if df:
            tails = special.stdtr(
                df, -scores * (df / stats.chi2.ppf(special.ndtr(z[:, -1:]), df)) ** 0.5
            )
        else:
            tails = special.ndtr(-scores)
        tails = tails.clip(1e-300, 1 - 2**-53)
        return np.column_stack([law.isf(tails[:, j]) for j, law in enumerate(joint.marginals)])

    return inputs, size + bool(df)


def of_normal_scores(name: str, model: Any, event: Any) -> tuple[Callable[..., Any], int]:
    """The margin of each row of scores, and their number in a row."""
    of, level, floor = _observable(event)
    if isinstance(event, rf.Exceedance):
        inputs, size = _inputs(model)
        rows = numba.njit(lambda x: np.array([of(x[i]) - level for i in range(len(x))]))
        return lambda z: rows(inputs(z)), size

    model = _WITH_NOISE.get(name, model)
    (advance, width), start = _advance(model), np.atleast_1d(model.x0).astype(float)
    summed, hitting = isinstance(event, rf.SumTail), isinstance(event, rf.Hitting)
    steps = event.n - 1 if summed else WINDOWS.get(name) or event.horizon
    period = model.period or 1

    @numba.njit
    def margins(z: np.ndarray) -> np.ndarray:
        found = np.empty(len(z))
        for i in range(len(z)):
            # The last score picks the season in which a periodic chain is seen.
            cut = int(period * math.erfc(z[i, -1] / math.sqrt(2)) / 2) % period
            x, value = start, of(start)
            for t in range(steps - cut):
                x = advance(x, z[i, t * width : (t + 1) * width], t)
                now = of(x)
                value = value + now if summed else max(value, now) if hitting else now
                if hitting and not floor < now < level:
                    break
            found[i] = value - level + 1e-9 * hitting
        return found

    return margins, steps * width + (period > 1)


def trajectories(model: Any, event: rf.Hitting) -> tuple[Callable[..., Any], np.ndarray]:
    """A function that goes on from a row to the path's end, and the first row.

    A row is the state and then its margin.
    """
    (of, level, floor), (advance, width) = _observable(event), _advance(model)
    start, horizon = np.atleast_1d(model.x0).astype(float), event.horizon or 100_000

    @numba.njit
    def onward(row: np.ndarray, time: int, rng: np.random.Generator) -> np.ndarray:
        rows, count = np.empty((horizon - time + 1, len(row))), 1
        rows[0], x = row, row[:-1].copy()
        while count < len(rows) and floor < of(x) < level:
            x = advance(x, rng.standard_normal(width), time + count - 1)
            rows[count, :-1], rows[count, -1] = x, of(x) - level
            count += 1
        return rows[:count].copy()

    return onward, np.append(start, of(start) - level)
