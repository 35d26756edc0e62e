"""The mode of a logistic posterior, and its rows in the coordinates of the normal law there."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from .table import Table

GROUP = 8  # rows that the kernels take at a time
_FEWEST_ROWS = 2000  # in a sample on which the search starts


@dataclass(frozen=True)
class Laplace:
    """The coefficients are mode + factor @ z; cpp/samplers/remainder.hpp has the notation.

    A row's term is the same if a and eta change sign, so every eta is at most 0.
    """

    mode: Array
    factor: Array
    rows: Array  # (groups, dim + 3, GROUP): a, eta, s(eta) and the count, which is 0 in the padding
    lengths: Array  # |a|

    def picked(self, index: NDArray[np.intp], weights: Array | float = 1.0) -> Array:
        """Those rows, in groups, with their counts multiplied by the weights."""
        flat = np.zeros((-(-len(index) // GROUP) * GROUP, self.rows.shape[1]))
        flat[: len(index)] = self.rows[index // GROUP, :, index % GROUP]
        flat[: len(index), -1] *= weights
        return flat.reshape(-1, GROUP, flat.shape[1]).transpose(0, 2, 1).copy()


@dataclass(frozen=True)
class Posterior:
    table: Table
    prior: float
    intercept: int  # 1 if the first coefficient is one

    @property
    def dim(self) -> int:
        return int(self.table.X.shape[1]) + self.intercept

    def laplace(self, pilot: Pilot) -> Laplace:
        pilot.activity = "looking for the posterior's mode"
        size, counts = len(self.table.X), self.table.counts
        squares = np.r_[[size] * self.intercept, self.table.squares] * counts.mean()
        mode, factor = np.zeros(self.dim), np.diag((squares / 4 + self.prior**-2) ** -0.5)
        start = mode, factor
        for every in (64, 8):
            if size >= every * _FEWEST_ROWS:
                start = self._newton(*start, every, pilot) or start
        if (found := self._newton(*start, 1, pilot)) is None:
            raise ModelError(
                "The posterior's mode cannot be found to rounding. Drop collinear columns,"
                " standardise the others, or lower prior_scale."
            )
        return Laplace(*found, *_core.expand(*self._given(*found, 1), pilot.token))

    def _given(self, mode: Array, factor: Array, every: int) -> tuple[Array, Array, Array, Array]:
        """Some of the rows, and the map from a row, with a 1 before it, to its a and eta."""
        table, both = self.table, np.vstack([factor.T, mode])
        padded = np.pad(both, ((0, 0), (1 - self.intercept, 0)))
        return table.X[::every], table.counts[::every], table.events[::every], padded

    def _local(
        self, mode: Array, factor: Array, every: int, pilot: Pilot
    ) -> tuple[float, Array, Array]:
        """The log-posterior, and in the frame's coordinates its gradient and negative Hessian."""
        sums = _core.likelihood(*self._given(mode, factor, every), pilot.token) * every
        value, gradient, hessian = float(sums[0]), sums[1 : 1 + self.dim], np.empty_like(factor)
        lower = np.tril_indices(self.dim)
        hessian[lower] = hessian[lower[::-1]] = sums[1 + self.dim :]
        scaled, root = mode / self.prior, factor / self.prior
        return (
            value - float(scaled @ scaled) / 2,
            gradient - scaled @ root,
            hessian + root.T @ root,
        )

    def _newton(
        self, mode: Array, factor: Array, every: int, pilot: Pilot
    ) -> tuple[Array, Array] | None:
        """Each step works in the last one's whitened coordinates, so columns may be unscaled."""
        best, step = -math.inf, np.zeros_like(mode)
        # For the last step, which is still taken; and for the change of the Hessian before it.
        tolerance, settled = (3e-5, 0.1) if every == 1 else (3, 1)
        for _ in range(200):
            value, gradient, hessian = self._local(mode, factor, every, pilot)
            if not value >= best - 1e-9 * abs(best):
                step /= 2
                mode = mode - step
                continue
            sizes, axes = np.linalg.eigh(hessian)
            root = (axes / np.sqrt(sizes.clip(min=1e-12 * sizes.max()))) @ axes.T
            factor = factor @ root
            best, step = value, factor @ (root @ gradient)
            mode = mode + step
            if np.abs(gradient).max() < tolerance and np.abs(sizes - 1).max() < settled:
                return mode, factor
        return None
