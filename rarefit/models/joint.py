"""Dependent inputs."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from rarefit._laws.vector import RandomVector


class Joint(BaseEstimator):
    """A random vector: SciPy distributions joined by a Gaussian or a Student copula.

    It is a model for an `Exceedance`. Independent inputs need only be listed.

    Parameters
    ----------
    marginals : list of SciPy distributions
        The law of each input, continuous or discrete; up to 10,000.
    correlation : float or matrix, optional
        Of the copula: that of the inputs' normal scores, and not of the inputs themselves. One
        number is for all pairs. For a rank correlation r (Spearman's) under a Gaussian copula,
        give ``2 * sin(pi * r / 6)``.
    df : float, optional
        The degrees of freedom of a Student copula, at least 1. Extremes then come together, even
        without `correlation`.
    """

    def __init__(
        self,
        marginals: Sequence[Any],
        *,
        correlation: ArrayLike | None = None,
        df: float | None = None,
    ) -> None:
        self.marginals = marginals
        self.correlation = correlation
        self.df = df

    def _vector(self) -> RandomVector:
        return RandomVector.joined("marginals", self.marginals, self.correlation, self.df)
