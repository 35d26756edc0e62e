"""Means under the samplers' targets: the target, its data, what is averaged, and the answer."""

import math

import numpy as np
import sympy
from scipy import special, stats

import rarefit as rf
import exact

x, CHAIN = sympy.Symbol("x"), sympy.symbols("x:5")


def regression(rows, coefficients):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, len(coefficients) - 1))
    return X, rng.random(rows) < special.expit(coefficients[0] + X @ coefficients[1:])


def rare_outcome():
    """Twelve events in 2,500 rows."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2500, 1))
    odds = np.exp(X[:, 0])
    return X, np.isin(np.arange(2500), rng.choice(2500, 12, False, odds / odds.sum()))


def _rare_outcome():
    """The posterior mean of the risk at x = 3."""
    X, y = rare_outcome()
    points, weights = exact.logistic_grid(X, y, 10, [(-9, -4), (-1, 3)], 70)
    risk = weights @ special.expit(points @ [1, 3])
    return rf.Logistic(), (X, y), lambda b: 1 / (1 + math.exp(-b[0] - 3 * b[1])), risk


def _five_coordinates():
    """An autoregression with Gumbel noise, and the mean square of its last value."""
    noises = [now - 0.7 * before for before, now in zip((0, *CHAIN), CHAIN, strict=False)]
    target = rf.Density.from_sympy(-sum(e + sympy.exp(-e) for e in noises), CHAIN)
    shares, (mean, variance) = 0.7 ** np.arange(5), stats.gumbel_r.stats()
    return target, (), lambda v: v[4] ** 2, (mean * shares.sum()) ** 2 + variance * shares @ shares


MEANS = {
    "gumbel": (rf.Density.from_sympy(-x - sympy.exp(-x), x), (), None, np.euler_gamma),
    "cauchy": (
        rf.Density.from_sympy(-sympy.log(1 + x**2), x),
        (),
        lambda v: abs(v) > 10,
        2 * stats.cauchy.sf(10),
    ),
    "five_coordinates": _five_coordinates(),
    "rare_outcome": _rare_outcome(),
}
