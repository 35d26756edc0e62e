"""Mixtures of uniform laws, which may overlap or be atoms: what a function makes of cells."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rarefit._validation import Array
from .cumulants import log_tails

Indices = NDArray[np.intp]


def mixture_tail(means: Array, widths: Array, log_masses: Array) -> Array:
    """The knots, with log P(Y > knot) and log P(Y >= knot)."""
    knots = _knots(means, widths)
    masses = np.full(2 * len(knots), -np.inf)
    for slots, _, logs in _pieces(knots, means, widths, log_masses):
        np.logaddexp.at(masses, slots, logs)
    tails = np.minimum(log_tails(masses), 0).reshape(-1, 2)
    return np.stack([knots, tails[:, 1], tails[:, 0]])


def overlaps(means: Array, widths: Array) -> int:
    """The number of pieces into which the parts cut one another."""
    ends = np.searchsorted(_knots(means, widths), [means - widths / 2, means + widths / 2])
    return int(np.sum(ends[1] - ends[0]))


def sources(means: Array, widths: Array, log_masses: Array, y: Array, uniforms: Array) -> Indices:
    """For each value of the mixture, a draw of the part that it came from."""
    knots = _knots(means, widths)
    slots, parts, logs = map(
        np.concatenate, zip(*_pieces(knots, means, widths, log_masses), strict=True)
    )
    totals = np.full(2 * len(knots), -np.inf)
    np.logaddexp.at(totals, slots, logs)
    order, filled = np.argsort(slots), np.unique(slots)
    passed = np.cumsum(np.exp(logs - totals[slots])[order])  # each filled slot adds 1
    knot = np.searchsorted(knots, y, side="right").clip(min=1) - 1
    slot = 2 * knot + ((y > knots[knot]) | np.isinf(totals[2 * knot]))
    rank = np.searchsorted(filled, slot, side="right").clip(min=1) - 1
    return np.asarray(parts[order][np.searchsorted(passed[:-1], rank + uniforms)])


def _knots(means: Array, widths: Array) -> Array:
    return np.unique(np.append(means - widths / 2, means + widths / 2))


def _pieces(
    knots: Array, means: Array, widths: Array, log_masses: Array
) -> Iterator[tuple[Indices, Indices, Array]]:
    """Slots, parts and log-masses. Slot 2k is knot k, and 2k + 1 lies between it and the next."""
    lo, hi = means - widths / 2, means + widths / 2
    first, stop = np.searchsorted(knots, lo), np.searchsorted(knots, hi)
    atoms, spread = np.flatnonzero(first == stop), np.flatnonzero(first < stop)
    yield 2 * first[atoms], atoms, log_masses[atoms]
    for batch in np.array_split(spread, 1 + (stop - first).sum() // 2**21):
        spans = (stop - first)[batch]
        part = np.repeat(batch, spans)
        gap = first[part] + np.arange(len(part)) - np.repeat(np.cumsum(spans) - spans, spans)
        shares = np.log(np.diff(knots)[gap]) - np.log((hi - lo)[part])
        yield 2 * gap + 1, part, log_masses[part] + shares
