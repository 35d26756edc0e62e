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
_MOST_STEPS = 600  # of Newton's; each moves the log-odds of an outlier by about 1
_FLAT, _SETTLED = 1e-4, 0.01  # the slope in z at the mode, and the last change of the Hessian


@dataclass(frozen=True)
class Laplace:
    """The coefficients are mode + factor @ z; cpp/samplers/remainder.hpp has the notation.

    A row's term is the same if a and eta change sign, so every eta is made at most 0.
    """

    table: Table
    mode: Array
    factor: Array
    slope: float = 0.0  # that is left at the mode, and which the samplers take to be 0

    def check_reach(self, points: Array) -> None:
        """The remainder cancels the normal part far from the mode, and rounding then shows."""
        z = points.reshape(points.size // len(self.mode), len(self.mode))
        farthest = float(np.abs(z).max(initial=0))
        if farthest * (self.slope + 1e-15 * farthest) > 0.05:
            reach = np.abs(z @ self.factor.T).max(axis=0) / np.abs(self.factor).max(axis=1)
            raise ModelError(
                "The posterior is too sharp at its mode for floating-point arithmetic. Look for"
                f" extreme outliers in column {np.argmax(reach[-self.table.X.shape[1] :])} of X,"
                " such as a code for a missing value, and drop or clip them."
            )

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
        scales = (squares / 4 + self.prior**-2) ** -0.5
        start = Laplace(self.table, np.zeros(self.dim), np.diag(scales))
        for every in (64, 8):
            if size >= every * _FEWEST_ROWS:
                start = self._newton(start, every, pilot) or start
        if (found := self._newton(start, 1, pilot)) is None:
            raise ModelError(
                "The posterior's mode cannot be found to rounding. Drop collinear columns and"
                " extreme outliers, standardise the columns, or lower prior_scale."
            )
        return found

    def _local(
        self, mode: Array, factor: Array, every: int, pilot: Pilot
    ) -> tuple[float, Array, Array]:
        """The log-posterior, and in the frame's coordinates its gradient and negative Hessian."""
        if pilot.elapsed > pilot.max_time:  # a small table is done before the clock's thread wakes
            pilot.token.cancel()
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

    def _newton(self, start: Laplace, every: int, pilot: Pilot) -> Laplace | None:
        """Each step works in the last one's whitened coordinates, so columns may be unscaled.

        The samplers rely on the Hessian being that at the very point which is returned.
        """
        mode, factor = start.mode, start.factor
        best, step = -math.inf, np.zeros_like(mode)
        for _ in range(_MOST_STEPS):
            value, gradient, hessian = self._local(mode, factor, every, pilot)
            if not value >= best - 1e-9 * abs(best):
                step /= 2
                mode = mode - step
                continue
            sizes, axes = np.linalg.eigh(hessian)
            root = (axes / np.sqrt(sizes.clip(min=1e-12 * sizes.max()))) @ axes.T
            factor, slope = factor @ root, float(np.abs(gradient).max())
            best, step, change = value, factor @ (root @ gradient), np.abs(sizes - 1).max()
            if every > 1 and slope < 3 and change < 1:
                return Laplace(self.table, mode + step, factor)
            if slope < _FLAT and change < _SETTLED:
                return Laplace(self.table, mode, factor, slope)
            mode = mode + step
        return None
