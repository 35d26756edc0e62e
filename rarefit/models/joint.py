"""Dependent inputs."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from rarefit._laws.vector import RandomVector


class Joint(BaseEstimator):
    """A random vector: SciPy distributions joined by a Gaussian or a Student copula.

    A copula sets how the inputs depend on each other, and leaves the law of each as it is. This is
    a model for an `Exceedance`. Independent inputs need no `Joint`: give them as a list.

    Parameters
    ----------
    marginals : list of SciPy distributions
        The law of each input, continuous or discrete; up to 10,000.
    correlation : float or array-like of shape (n_inputs, n_inputs), optional
        The correlation of the copula, and not of the inputs themselves. One number serves for all
        pairs; a matrix serves up to 2,000 inputs. For Spearman's rank correlation r under a
        Gaussian copula, give ``2 * sin(pi * r / 6)``. By default there is none.
    df : float, optional
        The degrees of freedom of a Student copula, at least 1. Extremes then come together, even
        without `correlation`. By default the copula is Gaussian.

    See Also
    --------
    Exceedance : The event for this model.
    SubsetSimulation : Its estimator.

    Examples
    --------
    The product of two dependent lognormal inputs. Its logarithm is normal, with variance 3:

    >>> import numpy as np
    >>> from scipy import stats
    >>> import rarefit as rf
    >>> inputs = rf.Joint([stats.lognorm(1), stats.lognorm(1)], correlation=0.5)
    >>> event = rf.Exceedance(1000, of=lambda x: x[0] * x[1])
    >>> result = rf.estimate(inputs, event, rtol=0.005, random_state=0)
    >>> print(f"{result:.0e}, exactly {stats.norm.sf(np.log(1000) / 3**0.5):.2e}")
    3e-05, exactly 3.33e-05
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
