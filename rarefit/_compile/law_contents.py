"""What decides a SciPy distribution of one variable."""

from __future__ import annotations

import types
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import stats

from rarefit._laws.adapters import law_parameters
from . import bytecode
from .contents import Fields, as_numbers, package

CLASSIC = stats.rv_continuous, stats.rv_discrete
_MACHINERY = {
    *("_random_state", "_ctor_param", "_parse_arg_template", "_stats_has_moments", "numargs"),
    *("_parse_args", "_parse_args_stats", "_parse_args_rvs", "_cdfvec", "_ppfvec", "vecentropy"),
    *("generic_moment", "name", "badvalue", "moment_type"),
}
_NEW_STYLE = {"_original_parameters", "_dist", "_components", "_weights", "_g", "_h", "_dh"}
_POINTS = np.outer([-1, 1], [0, 1e-6, 1e-3, 0.1, 0.5, 1, 2, 3, 5, 10, 30, 100, 1e3, 1e6]).ravel()


def is_scipys(value: Any) -> bool:
    kinds = (kind.__name__ for kind in type(value).__mro__ if package(kind) == "scipy")
    return isinstance(value, (*CLASSIC, stats.distributions.rv_frozen)) or any(
        name in ("_ProbabilityDistribution", "ContinuousDistribution") for name in kinds
    )


def is_stock(law: Any) -> bool:
    """Whether it is one of SciPy's families, as SciPy made it."""
    if not isinstance(law := getattr(law, "dist", law), CLASSIC):
        return False
    stock = getattr(stats, law.name, None)
    same = type(law) is type(stock) and not hasattr(law, "parameterization")
    return same and all(vars(law)[end] == vars(stock)[end] for end in "ab")


def of_law(law: Any, state: dict[str, Any], named: Callable[[str], bool]) -> tuple[Any, ...]:
    """`state` holds its attributes, and `named` tells whether the user's code reads one."""
    if isinstance(law, stats.distributions.rv_frozen):
        given = Fields({name: as_numbers(item) for name, item in law_parameters(law).items()})
        rest = Fields({n: state[n] for n in state.keys() - {"args", "kwds", "a", "b"}})
        return given, rest, _probed(law) if _caches(type(law.dist)) else None
    caches, subclassed = _caches(type(law)), package(type(law)) != "scipy"
    if isinstance(law, CLASSIC):
        kept = {n for n in state if n not in _MACHINERY or (subclassed and named(n))}
    else:
        kept = {n for n in state if n in _NEW_STYLE or (subclassed and named(n))}
        given = state.get("_original_parameters", {})
        state["_original_parameters"] = Fields({n: as_numbers(given[n]) for n in given})
    fields = Fields({n: state[n] if subclassed else as_numbers(state[n]) for n in kept - caches})
    return fields, _probed(law) if caches else None


def _caches(kind: type) -> set[str]:
    """Attributes that the law's own formulas fill, and to which nothing else gives a value."""
    methods: dict[str, list[bytecode.Reading]] = {}
    for base in (base for base in kind.__mro__ if package(base) not in ("scipy", "rarefit")):
        for name, item in vars(base).items():
            item = item.fget if isinstance(item, property) else item
            if isinstance(item, types.FunctionType):
                methods.setdefault(name, []).append(bytecode.read(item.__code__))
    stems = "pdf", "pmf", "cdf", "sf", "ppf", "rvs", "stats", "munp", "formula"
    formulas, fresh = set(), {name for name in methods if name.endswith(stems)}
    while fresh:
        formulas |= fresh
        words = {word for name in fresh for reading in methods[name] for word in reading.words}
        fresh = (words & methods.keys()) - formulas
    written = {n for name in formulas for reading in methods[name] for n in reading.written}
    others = (reading for name in methods.keys() - formulas for reading in methods[name])
    return written.difference(*(reading.given for reading in others))


def _probed(law: Any) -> bytes | None:
    """Stands in for the caches, in case something else was put in them."""
    discrete = isinstance(getattr(law, "dist", law), stats.rv_discrete)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        logs = []
        for x in _POINTS:
            with suppress(Exception):
                logs.append(f"{float(law.logpmf(x) if discrete else law.logpdf(x)):.9g}")
    return " ".join(logs).encode()
