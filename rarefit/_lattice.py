"""Values that differ by whole multiples of one span, and the ties that rounding hides in them."""

import math

import numpy as np

from rarefit._validation import Array

TIES = 1e-12  # relative: numbers that are closer count as equal


def lattice_span(values: Array, most: float, *, exactly: bool = False) -> float:
    """The greatest span, if the values cover at most so many of it; else 0.

    They may miss the lattice by a millionth of the span, or `exactly` by their last digits.
    """
    values = np.unique(values[np.isfinite(values)])
    if len(values) < 2 or not math.isfinite(extent := float(values[-1]) - float(values[0])):
        return 0.0
    gaps = np.diff(values)
    gaps = gaps[gaps > (TIES / 10 * np.abs(values[1:]) if exactly else TIES * extent)]
    if not len(gaps) or gaps.min() * most < extent:
        return 0.0
    ratios = np.outer(gaps[:8] / gaps.min(), parts := np.arange(1, 1001))
    for part in parts[(np.abs(ratios - np.round(ratios)) < 1e-3).all(axis=0)]:
        if (count := round(extent / gaps.min() * part)) > most:
            break
        rungs = (values - values[0]) / (span := extent / count)
        allowed = TIES / 10 * np.abs(values).max() / span if exactly else 1e-6
        if np.abs(rungs - np.round(rungs)).max() <= allowed:
            return float(span)
    return 0.0


def slack(threshold: float, start: float, rounding: float) -> float:
    """How near a value must come to count as at the threshold, as 0.1 + 0.2 does at 0.3.

    `rounding` is how far values may have strayed from a lattice, where they lie on one. Elsewhere a
    value near 0 may be as small as it seems, so a threshold of 0 gets no slack.
    """
    if not math.isfinite(size := abs(threshold)):
        return 0.0
    near = min(TIES * size, max(1e-7 * abs(threshold - start), 1e-15 * size))
    return max(near, min(rounding, 1e-7 * size or rounding))
