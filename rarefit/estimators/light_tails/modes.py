"""The pieces of a region of sums, by the search for modes of failure."""

from collections.abc import Callable

import numpy as np

from rarefit import _core
from rarefit._laws.vector import Tables
from rarefit._problems.base import Streams
from rarefit._validation import Array
from rarefit.estimators.failure.domain import Domain, Effort
from rarefit.estimators.failure.modes import Modes

FURTHEST = 1e6  # standard deviations of the sum


def directions_to_pieces(
    cumulants: Callable[[Array], tuple[Array, Array]],
    margin: Callable[[Array], Array],
    whitening: Array,
    rate: float,
    streams: Streams,
) -> Array:
    """A whitened tilt for each. The arguments are as for `Search`; `rate` is the least so far.

    The search works in normal scores. Along an axis, a tilt's is the root of twice its rate.
    """
    rank, radii = whitening.shape[1], np.geomspace(1e-2, FURTHEST, 300)
    radii = np.r_[-radii[::-1], 0, radii]
    tilts = [np.outer(radii, axis) @ whitening.T for axis in np.eye(rank)]
    psi, means = map(np.array, zip(*map(cumulants, tilts), strict=True))
    rates = ((np.array(tilts) * means).sum(axis=2) - psi).clip(0)
    scores = np.maximum.accumulate(np.sign(radii) * np.sqrt(2 * rates), axis=1)
    usual = means[0, len(radii) // 2]

    def unscored(rows: Array) -> Array:
        return np.array([np.interp(*pair, radii) for pair in zip(rows, scores, strict=True)]).T

    def exactly(rows: Array) -> Array:
        return cumulants(unscored(rows) @ whitening.T)[1]

    # Where the axes are independent, each moves the mean by itself, which is far quicker.
    moves = means - usual
    moved = np.nonzero(np.abs(moves).max(axis=1) > 1e-9 * np.abs(moves).max(axis=(0, 1)))

    def by_axes(rows: Array) -> Array:
        found = np.tile(usual[:, None], rows.shape[1])
        for axis, j in zip(*moved, strict=True):
            found[j] += np.interp(rows[axis], scores[axis], moves[axis, :, j])
        return found.T

    probes = 3 * np.random.default_rng(0).normal(size=(rank, 32))
    gaps = np.abs(by_axes(probes) - (wanted := exactly(probes)))
    mean = by_axes if (gaps <= 2e-3 * np.ptp(wanted, axis=0)).all() else exactly
    block = _core.python_function(1, False, lambda x, z, token: margin(mean(x)))
    limit = _core.LimitState(Tables.normal(rank).core(), block, 1, 0, 1024, 1032)
    effort = Effort(5e5 if mean is by_axes else 1e5)
    modes = Modes(Domain(limit, rank, effort, streams), -max(rate, 0) - 2)
    modes.search()
    order = np.argsort(modes.distances, kind="stable")
    return unscored(modes.points[order[modes.distances[order] > 0][:1024]].toarray().T)
