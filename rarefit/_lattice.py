"""Values that differ by whole multiples of one span, and the ties that rounding hides in them."""

import math
from typing import NamedTuple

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


class Lattice(NamedTuple):
    """Both are 0 for values that lie on none."""

    span: float = 0.0  # 0 also if no two values were seen
    rounding: float = 0.0  # how far the values may stray from it

    @classmethod
    def of_table(cls, values: Array) -> "Lattice":
        """A table's rounding does not build up, but it may be that of float32."""
        values = np.unique(values[np.isfinite(values)])
        if span := lattice_span(values, 1e6, exactly=True):
            return cls(span, 1e-15 * float(np.abs(values).max()))
        with np.errstate(over="ignore", under="ignore"):
            single = values.astype(np.float32)
        if len(values) <= 1e4 and (single == values).all():
            written = single.astype(str).astype(float)
            if span := lattice_span(written, 1e4, exactly=True):
                return cls(span, 2 * float(np.abs(values - written).max()))
        return cls()


def slack(threshold: float, start: float, rounding: float) -> float:
    """How near a value must come to count as at the threshold, as 0.1 + 0.2 does at 0.3.

    `rounding` is how far values may have strayed from a lattice, where they lie on one. Elsewhere a
    value near 0 may be as small as it seems, so a threshold of 0 gets no slack.
    """
    if not math.isfinite(size := abs(threshold)):
        return 0.0
    near = min(TIES * size, max(1e-7 * abs(threshold - start), 1e-15 * size))
    return max(near, min(rounding, 1e-7 * size or rounding))
