"""Which rows are summed and which are drawn; cpp/samplers/remainder.hpp has the notation.

A row's term is of the third order: its third derivative in u is s''(eta + u). That is at most
_MOST_BEND, and at most s'(eta) exp|u|, whose mean from 0 to t = |a| r is s'(eta) (exp(t) - 1) / t.
A row's weight at the radius r is its count, times |a|^3, times one of those two bounds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from rarefit import _core
from rarefit._validation import Array
from .laplace import Laplace

_MOST_BEND = 1 / (6 * math.sqrt(3))
_CHUNK = 2**12  # rows that are weighed at a time
_SHELL = 0.25
RADII: Array = _SHELL * np.arange(1.0, 257)  # at which the shells end
# A stratum's rows count as having the same |a|, the largest. The first has the constant bound.
_PER_OCTAVE, _FIRST_OCTAVE, _STRATA = 4, -7, 64
_LENGTHS = np.r_[0, 2 ** (_FIRST_OCTAVE + np.arange(_STRATA - 1) / _PER_OCTAVE)]


@dataclass(frozen=True)
class Remainder:
    """Plain data for the kernels' class of this name."""

    laplace: Laplace
    heavy: Array
    light: NDArray[np.uint32]
    cumulative: Array
    totals: Array
    starts: NDArray[np.intp]

    def kernel(self) -> _core.Remainder:
        strata = self.light, self.cumulative, self.totals, self.starts
        return _core.Remainder(self.laplace.kernel, self.heavy, *strata, _SHELL)


class Weights:
    """Of the rows, at a radius within which the chains mostly stay."""

    def __init__(self, laplace: Laplace, radius: float) -> None:
        self._laplace, size = laplace, len(laplace.table.X)
        self.values, self._bases = np.empty((2, size))  # the latter are for the radius 0
        self._strata = np.empty(size, np.uint8)
        for first in range(0, size, _CHUNK):
            self._weigh(slice(first, first + _CHUNK), radius)

    def _weigh(self, rows: slice, radius: float) -> None:
        groups, lengths = self._laplace.expanded(rows)
        counts = self._laplace.table.counts[rows]
        lengths, chances = lengths[: len(counts)], groups[:, -2].ravel()[: len(counts)]
        slopes = np.maximum(chances * (1 - chances), 1e-300)
        spans = np.minimum(lengths * radius, 700)
        bends = slopes * np.exp(spans) / (1 + spans / 2)  # just above the bound, and quicker
        constant = (bends >= _MOST_BEND) | (lengths > _LENGTHS[-2])
        cubes = counts * np.minimum(lengths, 1e50) * np.minimum(lengths, 1e50) ** 2
        self.values[rows] = cubes * np.where(constant, _MOST_BEND, bends)
        self._bases[rows] = cubes * np.where(constant, _MOST_BEND, slopes)
        octaves = np.log2(lengths.clip(_LENGTHS[1], _LENGTHS[-2])) - _FIRST_OCTAVE
        self._strata[rows] = np.where(constant, 0, np.ceil(_PER_OCTAVE * octaves) + 1)

    def heavy(self, cost: Callable[[Array, Array], Array]) -> NDArray[np.bool_]:
        """The heaviest rows, as many as make cost(their number, the others' weight) least."""
        grades = self.values.view(np.int64) >> 50  # a float's leading bits: four to an octave
        lighter = np.r_[0, np.cumsum(np.bincount(grades, self.values))]
        numbers = len(grades) - np.r_[0.0, np.cumsum(np.bincount(grades))]
        with np.errstate(over="ignore"):
            return np.asarray(grades >= np.argmin(cost(numbers, lighter)))

    def split(
        self, heavy: NDArray[np.bool_], pays: Callable[[Array], NDArray[np.bool_]]
    ) -> Remainder:
        """Light rows are drawn out to where pays(the bound C at each of RADII) first fails."""
        laplace = self._laplace
        # The rows that are never drawn go last, and are dropped.
        strata = np.where(heavy | (self._bases == 0), np.uint8(_STRATA), self._strata)
        sizes = np.bincount(strata, minlength=_STRATA)[:_STRATA]
        light = np.argsort(strata, kind="stable")[: sizes.sum()]
        weights = self._bases[light]
        starts = np.r_[0, np.cumsum(sizes[sizes > 0])]
        for part in np.split(weights, starts[1:-1]):
            np.cumsum(part, out=part)
        with np.errstate(over="ignore", invalid="ignore"):
            growth = special.exprel(np.outer(RADII, _LENGTHS[np.flatnonzero(sizes)]))
            totals = np.cumsum(growth * weights[starts[1:] - 1], axis=1)
            shells = int(np.argmin(np.r_[pays(totals[:, -1]), False])) if len(light) else 0
        summed = laplace.expanded(np.flatnonzero(heavy & (shells > 0)))[0]
        return Remainder(laplace, summed, light.astype(np.uint32), weights, totals[:shells], starts)

    def sampled(self, among: NDArray[np.bool_], error: float, rng: np.random.Generator) -> Array:
        """Few weighted rows, whose remainder is within about `error` of that of those `among`.

        Each is taken with a chance of its weight over a threshold, or 1. A row's term has a mean
        square of up to 15/36 of its squared weight, where z is a standard normal draw.
        """
        index = np.flatnonzero(among)
        weights = self.values[index]
        ascending = np.sort(weights[weights < error])
        fitting = ascending[ascending * np.cumsum(ascending) * 15 / 36 <= error**2]
        threshold = min(error**2 * 36 / 15 / max(fitting.sum(), 1e-300), error)
        if len(fitting) < len(ascending):
            threshold = min(threshold, ascending[len(fitting)])
        chances = np.minimum(weights / threshold, 1)
        taken = rng.random(len(index)) < chances
        groups = self._laplace.expanded(index[taken])[0]
        groups[:, -1] *= np.resize(1 / chances[taken], groups[:, -1].shape)
        return groups
