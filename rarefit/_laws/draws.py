"""Plain draws from a law of one variable. They share nothing with its tables."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats import sampling

from rarefit._validation import Array

_LEVELS = np.array([1e-3, 0.1, 0.3, 0.5, 0.7, 0.9, 1 - 1e-3])


def inverted(law: Any, median: float) -> Callable[[Array], Array]:
    """The quantile function of a law for which SciPy would solve an equation for every draw.

    It is a polynomial inverse, unless that strays from the cdf, as it does across a gap.
    """
    # In the law's own units, since the inverse is found with absolute tolerances.
    with warnings.catch_warnings(), suppress(sampling.UNURANError, ArithmeticError):
        warnings.simplefilter("ignore")
        scale = 1 / float(law.pdf(median))
        density = SimpleNamespace(pdf=lambda x: scale * law.pdf(median + scale * x))
        domain = (np.array(law.support()) - median) / scale
        inverse = sampling.NumericalInversePolynomial(
            density, center=0, domain=domain, u_resolution=1e-9, random_state=0
        )
        if np.abs(law.cdf(median + scale * inverse.ppf(_LEVELS)) - _LEVELS).max() < 3e-8:
            return lambda u: np.asarray(median + scale * inverse.ppf(u))
    return law.ppf  # type: ignore[no-any-return]


def inherits(family: Any, *methods: str) -> bool:
    """Whether a continuous family leaves these to SciPy's generic and numerical ones."""
    base, kind = stats.rv_continuous, type(family)
    return all(getattr(kind, name, None) is getattr(base, name) for name in methods)
