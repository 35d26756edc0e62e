"""The mode of a logistic posterior, and its rows in the coordinates of the normal law there."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from .table import Table

_FEWEST_ROWS = 2000  # in a sample on which the search starts


@dataclass(frozen=True)
class Laplace:
    """The coefficients are mode + factor @ z; cpp/samplers/remainder.hpp has the notation.

    A row's term is the same if a and eta change sign, so every eta is made at most 0.
    """

    table: Table
    mode: Array
    factor: Array

    def given(self, rows: slice | NDArray[np.intp]) -> tuple[Array, Array, Array, Array]:
        """Those rows, and the map from a row, with a 1 before it, to its a and eta."""
        table, both = self.table, np.vstack([self.factor.T, self.mode])
        padded = np.zeros((len(both), 1 + table.X.shape[1]))
        padded[:, -len(self.mode) :] = both
        return table.X[rows], table.counts[rows], table.events[rows], padded

    def expanded(self, rows: slice | NDArray[np.intp]) -> tuple[Array, Array]:
        """Groups of shape (dim + 3, lanes), and |a|.

        A group has a, eta, s(eta) and the count, which is 0 in the padding.
        """
        return _core.expand(*self.given(rows), _core.Token())

    @cached_property
    def kernel(self) -> _core.Expansion:
        return _core.Expansion(*self.given(slice(None)))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "kernel"}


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
        return Laplace(self.table, *found)

    def _local(
        self, mode: Array, factor: Array, every: int, pilot: Pilot
    ) -> tuple[float, Array, Array]:
        """The log-posterior, and in the frame's coordinates its gradient and negative Hessian."""
        given = Laplace(self.table, mode, factor).given(slice(None, None, every))
        sums = _core.likelihood(*given, pilot.token) * every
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
