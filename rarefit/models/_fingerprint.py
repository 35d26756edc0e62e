"""A digest of everything that decides what a function or a model computes."""

from __future__ import annotations

import functools
import hashlib
import sys
import sysconfig
import types
from collections.abc import Iterator
from typing import Any

import joblib
import numpy as np
from scipy import stats
from sklearn.base import BaseEstimator

from rarefit.models._vectorized import Vectorized

_STANDARD_PATH = sysconfig.get_path("stdlib")
_LIBRARIES = {"numba", "numpy", "pandas", "scipy", "sklearn", "sympy"}


def fingerprint(value: object, *, identity: bool = False) -> str:
    """Changes when `value` does, or any global, closure variable or helper that it reads.

    With `identity`, objects that cannot be seen into must also be the very same ones.
    """
    digest = hashlib.sha256()
    for part in _Walk(identity).parts(value, frozenset()):
        digest.update(part.encode() + b"\0")
    return digest.hexdigest()


def names_used(code: types.CodeType) -> frozenset[str]:
    """The globals and attributes that code names, in its nested functions too."""
    nested = (names_used(c) for c in code.co_consts if isinstance(c, types.CodeType))
    return frozenset(code.co_names).union(*nested)


def is_library(module: str | None) -> bool:
    root = (module or "").partition(".")[0]
    if root in sys.stdlib_module_names:  # unless it is the user's own test.py or queue.py
        file = getattr(sys.modules.get(root), "__file__", None)
        return file is None or not file.endswith(".py") or file.startswith(_STANDARD_PATH)
    return root in _LIBRARIES


def cell_value(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not yet assigned
        return None


class _Walk:
    def __init__(self, identity: bool) -> None:
        self.identity = identity
        # Holds each object too, so that no id is used twice.
        self.seen: dict[tuple[int, frozenset[str]], tuple[int, object]] = {}

    def parts(self, value: Any, names: frozenset[str]) -> Iterator[str]:
        yield type(value).__qualname__
        if value is None or isinstance(value, bool | int | float | complex | str | bytes):
            yield repr(value)
        elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            content = hashlib.sha256(value.tobytes()).hexdigest()
            yield f"{value.dtype!r}{value.shape}{content}"
        elif isinstance(value, tuple):
            yield f"{len(value)}{getattr(value, '_fields', '')}"
            for item in value:
                yield from self.parts(item, names)
        elif (key := (id(value), names)) in self.seen:
            yield f"again {self.seen[key][0]}"
        else:
            self.seen[key] = len(self.seen), value
            if isinstance(value, types.FunctionType):
                names = names_used(value.__code__)
            yield from self.parts(self.contents(value, names), names)

    def contents(self, value: Any, names: frozenset[str]) -> tuple[Any, ...]:
        if isinstance(value, list):
            return tuple(value)
        if isinstance(value, dict):
            return tuple(value.items())
        if isinstance(value, types.CodeType):
            counts = value.co_argcount, value.co_kwonlyargcount, value.co_flags
            flow = value.co_code, value.co_exceptiontable
            return flow, value.co_consts, value.co_names, value.co_varnames, counts
        if isinstance(value, types.FunctionType) and not is_library(value.__module__):
            cells = tuple(map(cell_value, value.__closure__ or ()))
            read = _named(value.__globals__, names)
            return value.__code__, value.__defaults__, value.__kwdefaults__, cells, read
        if isinstance(value, types.ModuleType):
            return value.__name__, () if is_library(value.__name__) else _named(vars(value), names)
        if isinstance(value, Vectorized):
            return (value.__wrapped__,)
        if isinstance(value, functools.partial):
            return value.func, value.args, value.keywords
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, BaseEstimator):
            return (value.get_params(deep=False),)
        if isinstance(value, stats.distributions.rv_frozen):
            return value.dist, value.args, value.kwds
        if isinstance(value, stats.rv_continuous | stats.rv_discrete):  # without its generator
            plain = int, float, np.ndarray, tuple
            return type(value), [item for item in vars(value).items() if isinstance(item[1], plain)]
        if (sympy := sys.modules.get("sympy")) and isinstance(
            value, sympy.Basic | sympy.MatrixBase
        ):
            return (sympy.srepr(value, order="none"),)
        which = id(value) if self.identity else None
        if hasattr(value, "py_func"):  # compiled by Numba
            return which, value.py_func
        if isinstance(value, type):
            return which, value.__qualname__, _class_attributes(value)
        if isinstance(value, staticmethod | classmethod):
            return (value.__func__,)
        if isinstance(value, property):
            return (value.fget,)
        try:
            state = joblib.hash(value)
        except Exception:  # it does not pickle
            state = getattr(value, "__dict__", None)
        return which, state, type(value)


def _class_attributes(kind: type) -> tuple[tuple[str, Any], ...]:
    own = (base for base in kind.__mro__ if not is_library(base.__module__))
    pairs = (pair for base in own for pair in vars(base).items())
    return tuple(pair for pair in pairs if not pair[0].startswith("__") or pair[0] == "__call__")


def _named(namespace: dict[str, Any], names: frozenset[str]) -> tuple[tuple[str, Any], ...]:
    return tuple((name, namespace[name]) for name in sorted(names) if name in namespace)
