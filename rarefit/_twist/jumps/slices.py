"""A listed chain's chances for each time left, in slices that are evenly spaced in logs."""

from __future__ import annotations

import math

import numpy as np

from rarefit._finite.linear import Effort, logs
from rarefit._finite.rates import RateChain
from rarefit._validation import Array

LEAST_SHARE = 1e-4  # of a time limit: h tells no shorter times apart
_SLICES = 64
LOG_SPACING = -math.log(LEAST_SHARE) / (_SLICES - 1)


class TooLarge(Exception):
    """No longer list can be solved either."""


def found_or_too_large(rows: Array | None) -> Array:
    if rows is None:
        raise TooLarge
    return rows


def slice_times(within: float) -> Array:
    return within * np.geomspace(LEAST_SHARE, 1, _SLICES)


def slices_of(
    chain: RateChain, gains: Array, starts: Array, times: Array, log_least: float, effort: Effort
) -> Array:
    """By time, row of gains and state. A gap too long to uniformise gets an implicit Euler step."""
    rows, slices = starts[:, None].repeat(len(chain), axis=1), []
    each = effort.share(1 / 8)
    sweeps = each.sweeps(chain.moves)
    for gap in np.diff(times, prepend=0):
        pairs = zip(gains, rows, strict=True)
        later = [chain.after(*pair, gap, log_least, sweeps, each) for pair in pairs]
        if any(row is None for row in later):
            sources, sweeps = np.logaddexp(logs(gains), rows - math.log(gap)), 0
            later = list(found_or_too_large(chain.roughly(sources, 1 / gap, each, rows)))
        slices.append(rows := np.array(later))
    return np.array(slices)
