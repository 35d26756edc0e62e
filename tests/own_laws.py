"""Distributions as users write them, with some of SciPy's methods left to their defaults."""

import numpy as np
from scipy import stats


def exponential(*methods, unit=1.0, mass=1.0):
    """With only the methods named, of `_pdf`, `_logpdf` and `_cdf`."""
    known = {
        "_pdf": lambda self, x: mass * np.exp(-x / unit) / unit,
        "_logpdf": lambda self, x: -x / unit + np.log(mass / unit),
        "_cdf": lambda self, x: -np.expm1(-x / unit),
    }
    return type("Exponential", (stats.rv_continuous,), {name: known[name] for name in methods})(a=0)


def atoms(values, masses):
    return stats.rv_discrete(values=(values, masses))
