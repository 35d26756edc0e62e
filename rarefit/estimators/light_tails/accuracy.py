"""RE(k): how far the first k steps under g are from their law given the sum."""

import math

import numpy as np

from rarefit import _core
from rarefit._laws.cumulants import tilted
from rarefit._laws.tilted import Tabulated
from rarefit._validation import Array
from .policy import Grid, long_run_parameters

MAX_LONG_RUN = 2000  # steps
_PATHS = 128
_TOLERANCE = 0.05


def relative_errors(
    law: Tabulated, n: int, total: float, rng: np.random.Generator, token: _core.Token
) -> Array:
    """E |p - g| / p under g, for k = 0 .. n - 1; infinite once g can make the total impossible.

    p needs the density of a sum, which is taken from its second-order saddlepoint expansion.
    """
    grid = Grid(law, law.tilt_for(total / n), n)
    left, log_ratio = np.full(_PATHS, total), np.zeros(_PATHS)  # of g to the steps' own density
    log_whole = _log_sum_density(law, grid, left[:1], n)
    errors = np.full(n, math.inf)
    errors[0] = 0.0
    for r in range(n, 1, -1):
        if token.cancelled:
            raise _core.Cancelled
        theta, at = grid.around(left / r)
        alpha, beta = long_run_parameters(theta, at, r)
        live = (law.tilted(np.array([theta.min(), np.median(theta), theta.max()]))[1] > 1e-13).any(
            0
        )
        y, log_masses = law.means[live], law.log_masses[live]
        exponent = beta[:, None] * y - (y - at.mean[:, None]) ** 2 / (2 * alpha[:, None])
        log_norm, masses = tilted(exponent + log_masses)
        sums = np.cumsum(masses, axis=1)
        drawn = (sums < rng.random((_PATHS, 1)) * sums[:, -1:]).sum(axis=1)
        log_ratio += exponent[np.arange(_PATHS), drawn] - log_norm
        left -= y[drawn]
        if (left <= (r - 1) * law.lo).any() or (left >= (r - 1) * law.hi).any():
            break
        g_over_p = log_ratio + log_whole - _log_sum_density(law, grid, left, r - 1)
        errors[n - r + 1] = np.abs(np.expm1(np.minimum(g_over_p, 700))).mean()
    return errors


def longest_accurate(errors: Array) -> int:
    return int(np.argmax(np.append(errors, math.inf) > _TOLERANCE)) - 1


def _log_sum_density(law: Tabulated, grid: Grid, sums: Array, r: int) -> Array:
    theta, at = grid.around(sums / r)
    # psi from the nearest tilt by Taylor's series, as interpolating it would be too rough.
    near = grid.nearest(sums / r)
    gap = theta - grid.thetas[near]
    psi = sum(row[near] * gap**order / math.factorial(order) for order, row in enumerate(grid.at))
    shape = at.fourth / at.variance**2 / 8 - 5 * at.third**2 / at.variance**3 / 24
    return np.asarray(r * psi - theta * sums - np.log(r * at.variance) / 2 + shape / r)
