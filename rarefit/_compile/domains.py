"""Parameters that NumPy's Generator refuses. Numba's takes them, and draws nonsense or hangs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

# The relations to a bound that put a parameter outside. As in LLVM, "uno" means a NaN.
# A bound is a number, or the name of another parameter.
_Relations = tuple[tuple[str, float | str], ...]
_ANY: _Relations = ()
_NOT_NEGATIVE = (("<", 0.0),)
_POSITIVE = (("<=", 0.0),)
_SHARE = ("<", 0.0), (">", 1.0), ("uno", 0.0)
_SUCCESS = (*_SHARE, ("==", 0.0))
_SHIFTED: dict[str, _Relations] = {"loc": _ANY, "scale": _NOT_NEGATIVE}

_OUTSIDE: dict[str, dict[str, _Relations]] = {
    "beta": {"a": _POSITIVE, "b": _POSITIVE},
    "binomial": {"n": _NOT_NEGATIVE, "p": _SHARE},
    "chisquare": {"df": _POSITIVE},
    "exponential": {"scale": _NOT_NEGATIVE},
    "f": {"dfnum": _POSITIVE, "dfden": _POSITIVE},
    "gamma": {"shape": _NOT_NEGATIVE, "scale": _NOT_NEGATIVE},
    "geometric": {"p": _SUCCESS},
    "laplace": _SHIFTED,
    "logistic": _SHIFTED,
    "lognormal": {"mean": _ANY, "sigma": _NOT_NEGATIVE},
    "logseries": {"p": (*_SHARE, ("==", 1.0))},
    "negative_binomial": {"n": (*_POSITIVE, ("uno", 0.0)), "p": _SUCCESS},
    "noncentral_chisquare": {"df": _POSITIVE, "nonc": _NOT_NEGATIVE},
    "noncentral_f": {"dfnum": _POSITIVE, "dfden": _POSITIVE, "nonc": _NOT_NEGATIVE},
    "normal": _SHIFTED,
    "pareto": {"a": _POSITIVE},
    "poisson": {"lam": (*_NOT_NEGATIVE, (">", 2.0**63), ("uno", 0.0))},
    "power": {"a": _POSITIVE},
    "rayleigh": {"scale": _NOT_NEGATIVE},
    "standard_gamma": {"shape": _NOT_NEGATIVE},
    "standard_t": {"df": _POSITIVE},
    "triangular": {
        "left": ((">", "mode"), ("==", "right")),
        "mode": ((">", "right"),),
        "right": (),
    },
    "uniform": {"low": ((">", "high"),), "high": (("<", "low"), ("uno", "low"))},
    "wald": {"mean": _POSITIVE, "scale": _POSITIVE},
    "weibull": {"a": _NOT_NEGATIVE},
    "zipf": {"a": (("<=", 1.0), ("uno", 0.0))},
}
_DEFAULTS = {"low": 0.0, "high": 1.0}


def refusals(
    method: str, args: list[Any], keywords: dict[str, Any]
) -> Iterator[tuple[str, Any, Any]]:
    """For a call: a relation, an operand, and the number or other operand to hold it against."""
    outside = _OUTSIDE.get(method, {})
    given = dict(zip(outside, args, strict=False)) | keywords
    for name in filter(given.__contains__, outside):
        for relation, bound in outside[name]:
            other = (_DEFAULTS | given)[bound] if isinstance(bound, str) else bound
            yield relation, given[name], other
