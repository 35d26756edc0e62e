"""Quantiles and plain draws of a law of one variable. They share nothing with its tables."""

import copy
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats import sampling

from rarefit._errors import ModelError
from rarefit._validation import Array

_LEVELS = np.array([1e-3, 0.1, 0.3, 0.5, 0.7, 0.9, 1 - 1e-3])


def quantiles(name: str, law: Any, q: Any) -> Array:
    """An old-style law's `ppf`, in any units: SciPy's generic one has an absolute tolerance."""
    family = getattr(law, "dist", law)
    if not inherits(family, "ppf", "_ppf"):
        return np.asarray(law.ppf(q), dtype=float)
    try:
        found = np.asarray(law.ppf(q), dtype=float)
        if (size := np.abs(found).max(initial=0.0)) < 1e9 * family.xtol:
            finer = copy.copy(family)
            finer.xtol = 1e-12 * max(size, family.xtol)
            found = finer.ppf(q, *getattr(law, "args", ()), **getattr(law, "kwds", {}))
    except (RuntimeError, ValueError) as error:
        raise ModelError(
            f"SciPy could not find the quantiles of {name}: {error} A distribution of your own"
            " needs a `_cdf`, or else a spread near 1: give its unit as `scale` when you freeze it."
        ) from error
    return np.asarray(found, dtype=float)


def inverted(name: str, law: Any, median: float) -> Callable[[Array], Array]:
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
    return partial(quantiles, name, law)


def inherits(family: Any, *methods: str) -> bool:
    """Whether a continuous family leaves these to SciPy's generic and numerical ones."""
    base, kind = stats.rv_continuous, type(family)
    return all(getattr(kind, name, None) is getattr(base, name) for name in methods)
