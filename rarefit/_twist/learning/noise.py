"""Proposals for a chain's noise: nearest to the ideal one, or with a given shift."""

import numpy as np
from scipy import special

from rarefit._problems.additive import AdditiveFunctional
from rarefit._twist.splines import Splines
from rarefit._twist.twist import Recipe
from rarefit._validation import Array
from .backward import Backward
from .forecast import Forecast

_SCORES = np.r_[-np.inf, -6:-3:0.5, -3:-1.5:0.25, -1.5:1.5:0.075, 1.5:3:0.25, 3:6.1:0.5, np.inf]
_EDGES = special.ndtr(_SCORES)
_SCALES = 0.8, 2.0  # below 0.71 the weights' variance could be infinite
_MAX_TABLES = 4096


def shifted(problem: AdditiveFunctional, shift: Array) -> Recipe:
    """The noise, or its normal score if it is uniform, moved by `shift`."""
    if not shift.any():
        return Recipe()
    flat = Splines(np.zeros((1, problem.space.dim)), np.zeros(1), 2)
    if problem.space.noise == "normal":
        return Recipe("ShiftedNoise", ([1], shift, np.ones(len(shift)), flat, np.empty(0)))
    masses = np.maximum(np.diff(special.ndtr(_SCORES - shift[:, None])), 1e-12)
    masses /= masses.sum(axis=1, keepdims=True)
    return Recipe("CellNoise", ([1], flat, _EDGES, np.stack([masses, masses])), 4)


def nearest(
    problem: AdditiveFunctional, backward: Backward, forecast: Forecast, *, lasting: bool
) -> tuple[Recipe, Array]:
    """Also returns the shift of the normal scores at the fan's states, in the last slice."""
    fan, space = backward.fan, problem.space
    if not space.noise_dim:
        return Recipe(), np.empty((len(fan.states), 0))
    steps_left = forecast.steps_left[-1:] if lasting else forecast.steps_left
    slices = list(backward.shares(forecast, lasting=lasting))
    shifts = np.array([np.einsum("ij,ijk->ik", shares, fan.scores) for shares in slices])
    if space.noise == "uniform":
        return _cells(backward, steps_left, slices, shifts[-1]), shifts[-1]

    squares = np.array([np.einsum("ij,ijk->k", shares, fan.scores**2) for shares in slices])
    scales = np.sqrt((squares / len(fan.states) - (shifts**2).mean(axis=1)).clip(min=0))
    scales = np.where(np.abs(scales - 1) < 0.02 * space.noise_dim**0.5, 1, scales.clip(*_SCALES))
    means = shifts.mean(axis=1)
    lines = np.array([backward.fit(own - own.mean(axis=0)).T for own in shifts])
    # Following the state takes time, and pays only if it evens the weights by enough.
    gains = ((lines @ backward.design.T) ** 2).mean(axis=2).sum(axis=1)
    gain = gains[0] * problem.steps if lasting else gains @ np.diff(steps_left, prepend=0)
    follows = gain > 1
    cost = 1 + follows * len(backward.basis.offsets) * (1 + space.noise_dim) / space.dim
    arguments = steps_left, means, scales, backward.basis, lines if follows else np.empty(0)
    return Recipe("ShiftedNoise", arguments, cost), shifts[-1]


def _cells(backward: Backward, steps_left: Array, slices: list[Array], shifts: Array) -> Recipe:
    """Tables by the nearest knot, along the direction on which the shift depends the most."""
    fan, basis = backward.fan, backward.basis
    knots = np.round(basis.places(fan.states)).clip(0, basis.knots - 1).astype(np.intp)

    def explained(knot: np.ndarray) -> float:
        counts = np.bincount(knot).clip(min=1)
        return float(sum((np.bincount(knot, own) ** 2 / counts).sum() for own in shifts.T))

    best = int(np.argmax([explained(knot) for knot in knots.T]))
    dim, cells = shifts.shape[1], len(_EDGES) - 1
    slots = (knots[:, best, None, None] * dim + np.arange(dim)) * cells
    slots = (slots + np.searchsorted(_SCORES, fan.scores) - 1).ravel()

    def summed(weights: Array) -> Array:
        totals = np.bincount(slots, np.repeat(weights.ravel(), dim), basis.knots * dim * cells)
        return np.asarray(totals.reshape(basis.knots, dim, cells), dtype=float)

    plain, seen = summed(np.exp(fan.log_weights)), summed(np.ones_like(fan.log_weights))
    stride = 1 + len(slices) * basis.knots * dim // _MAX_TABLES
    kept, tables = np.arange(len(slices))[::-stride][::-1], []
    for k in kept:
        # Where a cell has few draws, its ratio of ideal to plain mass leans on that of all knots.
        ideal = summed(slices[k])
        pooled = _filled(ideal.sum(axis=0), plain.sum(axis=0))
        own = np.divide(ideal, plain, out=np.zeros_like(plain), where=plain > 0)
        masses = (seen * own + 0.5 * pooled) / (seen + 0.5) * np.diff(_EDGES)
        masses /= masses.sum(axis=2, keepdims=True)
        tables.append(0.995 * masses + 0.005 * np.diff(_EDGES))
    line = Splines(basis.weights[[best]], basis.offsets[[best]], basis.knots)
    return Recipe("CellNoise", (steps_left[kept], line, _EDGES, np.array(tables)), 4)


def _filled(ideal: Array, plain: Array) -> Array:
    """Their ratio by coordinate and cell, carried over cells that have no draw."""
    cells = np.arange(ideal.shape[1])
    pairs = zip(ideal, plain, strict=True)
    return np.array([np.interp(cells, cells[p > 0], q[p > 0] / p[p > 0]) for q, p in pairs])
