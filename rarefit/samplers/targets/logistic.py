"""The posterior of a logistic regression, as a target of ReScaLE."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator

from rarefit import _core, _validation
from rarefit._validation import Array, shown
from rarefit.engine.pilot import Pilot
from rarefit.samplers.regression.laplace import Laplace, Posterior
from rarefit.samplers.regression.remainder import RADII, Remainder, Weights
from rarefit.samplers.regression.table import Table
from .bound import MAX_DIM, Target
from .frame import Frame

_OTHER_SAMPLER = "Use ReScaLEClassifier(method='auto'), which then runs Hamiltonian Monte Carlo"

_SHIFT = 0.3  # below the usual one, for fewer rebirths: a log-concave law's branching stays mild


class Logistic(BaseEstimator):
    """The posterior of a logistic regression, as a target for `ReScaLE`.

    The model is ``P(y = 1) = 1 / (1 + exp(-(intercept + X @ coef)))``. The data go to
    `ReScaLE.fit`. A draw holds the intercept, if there is one, and then a coefficient for each
    column.

    Parameters
    ----------
    prior_scale : float, default=10.0
        The standard deviation of independent normal priors with mean 0, on the intercept and on the
        coefficients of the columns as they are given.
    fit_intercept : bool, default=True
        Whether the model has an intercept.

    See Also
    --------
    ReScaLEClassifier : The same posterior as a classifier, which chooses its sampler.

    Examples
    --------
    Simulate outcomes with the intercept -1 and the coefficient 2, and recover those:

    >>> import numpy as np
    >>> import rarefit as rf
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((5000, 1))
    >>> y = rng.random(5000) < 1 / (1 + np.exp(1 - 2 * X[:, 0]))
    >>> draws = rf.ReScaLE(rf.Logistic(), random_state=0).fit(X, y).sample(500)
    >>> print(draws.mean(axis=(0, 1)).round())
    [-1.  2.]
    """

    def __init__(self, prior_scale: float = 10.0, fit_intercept: bool = True) -> None:
        self.prior_scale = prior_scale
        self.fit_intercept = fit_intercept

    def _posterior(self, table: Table) -> Posterior:
        prior = _validation.real("prior_scale", self.prior_scale, positive=True)
        if not 1e-50 < prior < 1e50:
            raise ValueError(f"prior_scale must lie between 1e-50 and 1e50; got {prior:g}.")
        if not isinstance(self.fit_intercept, bool | np.bool_):
            raise TypeError(
                f"fit_intercept must be True or False; got {shown(self.fit_intercept)}."
            )
        return Posterior(table, prior, int(self.fit_intercept))

    def _bind(self, data: Any) -> Regression:
        return Regression(self._posterior(data))


@dataclass(frozen=True, kw_only=True)
class RegressionFrame(Frame):
    remainder: Remainder


class Regression(Target):
    if_slow = f"The posterior is far from normal, or has many coefficients. {_OTHER_SAMPLER}"
    most_variance = 6.0  # its frame has the curvature at the mode, which an edge can make anything
    smoothing = f"The posterior has too sharp an edge. {_OTHER_SAMPLER}."

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.shape, self.ways = posterior, (posterior.dim,), {}
        if posterior.dim > MAX_DIM:
            raise ValueError(
                f"X has {posterior.table.X.shape[1]} columns, and ReScaLE serves up to {MAX_DIM}"
                " coefficients, the intercept among them; it is slow from about ten. Select"
                " columns, or use ReScaLEClassifier(method='auto')."
            )

    def frame(self, stretch: str, pilot: Pilot) -> RegressionFrame:
        if stretch == "sinh":
            raise ValueError(
                "stretch='sinh' does not serve a Logistic target, whose tails are light. Leave it"
                " 'auto'."
            )
        return frame_of(self.posterior.laplace(pilot))

    def rate(self, frame: Frame) -> _core.Rate:
        assert isinstance(frame, RegressionFrame)
        return _core.LogisticRate(frame.remainder.kernel())

    def shift(self, frame: Frame) -> float:
        return _SHIFT


def frame_of(laplace: Laplace) -> RegressionFrame:
    """With as many rows summed as makes a unit of time cheapest, counted in moves."""
    dim, per_move = len(laplace.mode), _core.Rescale.rows_per_move
    # For a normal law: the radius at which thinning mostly costs, and one that is seldom passed.
    usual, far, moves = math.sqrt(dim) + 1.5, 1.5 * math.sqrt(dim) + 1, 8.0 + 2 * dim

    def thinned(bound: Array, r: Array | float) -> Array:
        """The moves that the light rows add."""
        return np.asarray(bound * r**3 / 2 + bound**2 * r**4 / 8 + bound * r / 2)

    def cost(heavy: Array, bound: Array) -> Array:
        extra = thinned(bound, usual)
        return (moves + extra) * (1 + heavy / per_move) + extra

    def pays(bounds: Array) -> NDArray[np.bool_]:
        drawing = thinned(bounds, RADII) * (2 + np.count_nonzero(heavy) / per_move)
        return np.asarray(drawing < moves * len(heavy) / per_move)

    weights = Weights(laplace, far)
    heavy = weights.heavy(cost)
    return RegressionFrame(
        laplace.mode, laplace.factor, np.zeros(dim, bool), remainder=weights.split(heavy, pays)
    )
