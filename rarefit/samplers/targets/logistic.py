"""The posterior of a logistic regression."""

from __future__ import annotations

from typing import Any

from sklearn.base import BaseEstimator

from rarefit.samplers.targets.regression import Regression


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
