"""Quadrature and linear algebra for the answers, beside those of exact.py."""

import numpy as np
from scipy import integrate, optimize, sparse, stats
from scipy.sparse.linalg import splu

import exact


def normal_mean(function, lo=-10, hi=10):
    """Of a function of a standard normal score."""
    z, w = exact.quadrature(lo, hi, 400)
    return float(function(z) @ (w * stats.norm.pdf(z)))


def plane_hitting(mean, sd, x0, xs, ys, steps):
    """That the first of two coordinates passes xs[1] within `steps`, and before it falls to xs[0].

    The step is mean(x) + sd(x) Z. `xs` and `ys` are two ends and a number of nodes.
    """
    (x, wx), y = exact.quadrature(*xs), np.linspace(*ys)
    points = np.column_stack([np.reshape(np.meshgrid(x, y, indexing="ij"), (2, -1)), x0])
    mx, my, sx, sy = np.array(np.broadcast_arrays(*mean(points), *sd(points)))[:, :, None]
    across, up = stats.norm.pdf(x, mx, sx) * wx, stats.norm.pdf(y, my, sy) * (y[1] - y[0])
    across[across < 1e-60] = up[up < 1e-60] = 0  # subnormal products are slow
    at_once, chances = stats.norm.sf(xs[1], mx, sx)[:, 0], np.zeros(len(mx))
    for _ in range(steps):
        chances = at_once + (across @ chances[:-1].reshape(len(x), -1) * up).sum(axis=1)
    return float(chances[-1])


def inverted(cumulant, level, limit):
    """P(S > level) from log E exp(s S), which exists for s from 0 to `limit`.

    With a negative limit it is P(S < level). The contour passes through the saddle point.
    """

    def exponent(s):
        return cumulant(s) - s * level - np.log(s * np.sign(limit))

    ends = sorted([1e-9 * limit, (1 - 1e-9) * limit])
    saddle = optimize.minimize_scalar(lambda s: exponent(s).real, bounds=ends).x
    peak = exponent(saddle).real
    area, _ = integrate.quad(
        lambda u: np.exp(exponent(saddle * (1 + 1j * u)) - peak).real, 0, np.inf, limit=500
    )
    return float(np.exp(peak) * area * abs(saddle) / np.pi)


def quadratic_form(weights, slopes=0):
    """The cumulant function of the sum of weights Z**2 + slopes Z."""

    def cumulant(s):
        rest = 1 - 2 * s * weights
        return np.sum((s * slopes) ** 2 / (2 * rest) - np.log(rest) / 2)

    return cumulant


def any_half_space(rows, levels, draws=200_000):
    """That any of rows @ Z exceeds its level, by the method of Owen, Maximov and Chertkov (2019).

    It draws Z given one of those events, and counts them. Its error here is below 0.2%.
    """
    rng, norms = np.random.default_rng(0), np.linalg.norm(rows, axis=1)
    rows, scores = rows / norms[:, None], levels / norms
    tails, total = stats.norm.sf(scores), 0.0
    for _ in range(draws // 2000):
        picks = rng.choice(len(rows), 2000, p=tails / tails.sum())
        z, along = rng.standard_normal((2000, rows.shape[1])), rows[picks]
        z += along * (stats.norm.isf(tails[picks] * rng.random(2000)) - (z * along).sum(1))[:, None]
        total += np.sum(1 / (z @ rows.T >= scores - 1e-9).sum(axis=1))
    return float(tails.sum() * total / draws)


def _solved(matrix, vector):
    """Without pivoting, so that the small entries of an M-matrix's solution keep their digits."""
    options = {"SymmetricMode": True}
    factors = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return factors.solve(vector)


def share_of_time(moves, start, inside):
    """`moves(state)` gives pairs of a rate, or a probability, and a state."""
    states, rates = exact.generator(moves, start)
    law = np.append(1, _solved(-rates.T.tocsr()[1:, 1:], rates[[0], 1:].toarray()[0]))
    return float(law @ [*map(inside, states)] / law.sum())


def hit_before(moves, start, hit, stopped):
    states, rates = exact.generator(moves, start, lambda state: hit(state) or stopped(state))
    going = np.flatnonzero(rates.diagonal())
    hits = rates @ np.array([*map(hit, states)], float)
    return float(_solved(-rates[going][:, going], hits[going])[0])
