"""The posterior of a logistic regression: its data, its mode, and how rows are subsampled."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator
from sklearn.utils import check_array, column_or_1d

from rarefit import _core, _validation
from rarefit._errors import ModelError
from rarefit._validation import Array, shown
from rarefit.engine.pilot import Pilot
from .bound import MAX_DIM, Target
from .frame import Frame


class Logistic(BaseEstimator):
    """The target of ``ReScaLE(Logistic()).fit(X, y)``: P(y = 1) = sigmoid(intercept + X @ coef).

    A draw holds the intercept, if there is one, and then a coefficient for each column.

    Parameters
    ----------
    prior_scale : float
        The standard deviation of independent normal priors with mean 0, on the intercept and on
        the coefficients of the columns as they are given.
    fit_intercept : bool
    """

    def __init__(self, prior_scale: float = 10.0, fit_intercept: bool = True) -> None:
        self.prior_scale = prior_scale
        self.fit_intercept = fit_intercept

    def _bind(self, data: Any) -> Regression:
        return Regression(self, *data)


_CHUNK = 2**13
_MOST_BEND = 1 / (6 * math.sqrt(3))
_REMEDY = "Drop collinear columns, standardise the others, or lower prior_scale."


def checked_data(X: Any, y: Any) -> tuple[Array, np.ndarray]:
    """X is copied, so that later changes to it cannot reach the sampler."""
    if X is None or y is None:
        raise ValueError("A Logistic target needs data: fit(X, y).")
    rows = check_array(X, dtype=np.float64, order="C", copy=True, input_name="X")
    outcomes = column_or_1d(np.asarray(y))
    if len(outcomes) != len(rows):
        raise ValueError(f"X has {len(rows):,} rows and y has {len(outcomes):,}; they must match.")
    if outcomes.dtype.kind not in "biuf" or not ((outcomes == 0) | (outcomes == 1)).all():
        raise ValueError(
            f"y must hold only 0 and 1; got {shown(outcomes[:12])}. For other labels, use"
            " ReScaLEClassifier."
        )
    if max(rows.max(), -rows.min()) > 1e100:
        raise ValueError("X holds numbers beyond 1e100. Rescale its columns.")
    return rows, outcomes.astype(bool)


@dataclass(frozen=True, kw_only=True)
class RegressionFrame(Frame):
    cumulative: Array
    reach: float
    subsample: bool


class Regression(Target):
    why_slow = _REMEDY[:-1]
    smoothing = f"The posterior has too sharp an edge. {_REMEDY}"

    def __init__(self, target: Logistic, X: Array, y: np.ndarray) -> None:
        self.X, self.y, self.ways = X, y, {}
        self.prior = _validation.real("prior_scale", target.prior_scale, positive=True)
        if not 1e-50 < self.prior < 1e50:
            raise ValueError(f"prior_scale must lie between 1e-50 and 1e50; got {self.prior:g}.")
        if not isinstance(target.fit_intercept, bool | np.bool_):
            raise TypeError(
                f"fit_intercept must be True or False; got {shown(target.fit_intercept)}."
            )
        self.intercept = int(target.fit_intercept)
        self.shape = (X.shape[1] + self.intercept,)
        if self.shape[0] > MAX_DIM:
            raise ValueError(
                f"X has {X.shape[1]} columns, and ReScaLE serves up to {MAX_DIM} coefficients; it"
                " is slow from about 15. Select columns, or use Hamiltonian Monte Carlo."
            )

    def _chunks(
        self, mode: Array, factor: Array, every: int = 1
    ) -> Iterator[tuple[slice, Array, Array]]:
        """Rows, with their linear predictors at the mode and their a = factor' x."""
        both = np.column_stack([mode, factor])
        for first in range(0, len(self.X), _CHUNK * every):
            rows = slice(first, first + _CHUNK * every, every)
            mapped = self.X[rows] @ both[self.intercept :] + both[0] * self.intercept
            yield rows, mapped[:, 0], mapped[:, 1:]

    def _local(
        self, mode: Array, factor: Array, every: int, pilot: Pilot
    ) -> tuple[float, Array, Array]:
        """The log-posterior, and in the frame's coordinates its gradient and negative Hessian."""
        scaled, root = mode / self.prior, factor / self.prior
        value, gradient, hessian = -float(scaled @ scaled) / 2, -scaled @ root, root.T @ root
        for rows, eta, a in self._chunks(mode, factor, every):
            pilot.check()
            signs, small = 2.0 * self.y[rows] - 1, np.exp(-np.minimum(np.abs(eta), 700))
            value -= every * float(np.maximum(-signs * eta, 0).sum() + np.log1p(small).sum())
            gradient = gradient + every * (signs * special.expit(-signs * eta)) @ a
            hessian = hessian + every * (a.T * (small / (1 + small) ** 2)) @ a
        return value, gradient, hessian

    def _newton(self, mode: Array, factor: Array, every: int, pilot: Pilot) -> tuple[Array, Array]:
        """Each step works in the last one's whitened coordinates, so columns may be unscaled."""
        best, step, identity = -math.inf, np.zeros_like(mode), np.eye(len(mode))
        for _ in range(200):
            value, gradient, hessian = self._local(mode, factor, every, pilot)
            if not value >= best - 1e-9 * abs(best):
                step /= 2
                mode = mode - step
                continue
            if max(np.abs(gradient).max(), np.abs(hessian - identity).max()) < (
                1e-6 if every == 1 else 0.1
            ):
                return mode, factor
            sizes, axes = np.linalg.eigh(hessian)
            root = (axes / np.sqrt(sizes.clip(min=1e-12 * sizes.max()))) @ axes.T
            factor = factor @ root
            best, step = value, factor @ (root @ gradient)
            mode = mode + step
        raise ModelError(f"The posterior's mode cannot be found to rounding. {_REMEDY}")

    def frame(self, stretch: str, pilot: Pilot) -> RegressionFrame:
        if stretch == "sinh":
            raise ValueError(
                "stretch='sinh' does not serve a Logistic target, whose tails are light. Leave it"
                " 'auto'."
            )
        pilot.activity = "looking for the posterior's mode"
        count, dim = len(self.X), self.shape[0]
        squares = np.r_[[count] * self.intercept, np.einsum("ij,ij->j", self.X, self.X)]
        mode, factor = np.zeros(dim), np.diag((squares / 4 + self.prior**-2) ** -0.5)
        for every in (count // 20_000,) * (count >= 100_000) + (1,):
            mode, factor = self._newton(mode, factor, every, pilot)

        reach, cumulative = 2.2 * math.sqrt(dim) + 7, np.empty(count)
        for rows, eta, a in self._chunks(mode, factor):
            sizes = np.sqrt(np.einsum("ij,ij->i", a, a))
            bends = np.exp((sizes * reach - np.abs(eta)).clip(-300, 0)).clip(max=_MOST_BEND)
            cumulative[rows] = bends * sizes**3
        np.cumsum(cumulative, out=cumulative)
        # The points to thin in a unit of time, against the rows that exact rates would take.
        c, r = cumulative[-1], math.sqrt(dim) + 1.5
        subsample = c * r**3 / 2 + c**2 * r**4 / 8 < count * dim**2 / 2 + 10
        return RegressionFrame(
            mode,
            factor,
            np.zeros(dim, dtype=bool),
            cumulative=cumulative,
            reach=reach,
            subsample=bool(subsample),
        )

    def rate(self, frame: Frame) -> _core.Rate:
        assert isinstance(frame, RegressionFrame)
        return _core.LogisticRate(
            self.X, frame.cumulative, frame.centre, frame.factor, frame.reach, frame.subsample
        )
