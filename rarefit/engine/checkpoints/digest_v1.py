"""The digest that checkpoints of format version 1 hold. It is only compared, and never changes.

It shares no code with the present one, so that no change there can reach it.
"""

from __future__ import annotations

import functools
import hashlib
import inspect
import io
import pickle
import sys
import sysconfig
import types
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import joblib
import numpy as np
from scipy import sparse, stats
from sklearn.base import BaseEstimator

from rarefit._compile.vectorized import Vectorized

_STANDARD_PATH = sysconfig.get_path("stdlib")
_LIBRARIES = {"numba", "numpy", "pandas", "scipy", "sklearn", "sympy"}


def digest(value: object) -> str:
    return _Walk().digest(value)


def holds_own_code(value: object) -> bool:
    """Whether it meets a class or a function of rarefit's, whose source 0.1.0 digested too."""
    walk = _Walk()
    walk.digest(value)
    return walk.met_own_code


def _names_used(code: types.CodeType) -> frozenset[str]:
    """The globals and attributes that code names, in its nested functions too."""
    nested = (_names_used(c) for c in code.co_consts if isinstance(c, types.CodeType))
    return frozenset(code.co_names).union(*nested)


def _is_library(module: str | None) -> bool:
    root = (module or "").partition(".")[0]
    if root in sys.stdlib_module_names:  # unless it is the user's own test.py or queue.py
        file = getattr(sys.modules.get(root), "__file__", None)
        return file is None or not file.endswith(".py") or file.startswith(_STANDARD_PATH)
    return root in _LIBRARIES


def _cell_value(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not yet assigned
        return None


class _Walk:
    def __init__(self) -> None:
        self.met_own_code = False
        # Holds each object too, so that no id is used twice.
        self.seen: dict[tuple[int, frozenset[str]], tuple[int, object]] = {}

    def digest(self, value: object) -> str:
        digest = hashlib.sha256()
        for part in self.parts(value, frozenset()):
            digest.update(part.encode() + b"\0")
        return digest.hexdigest()

    def parts(self, value: Any, names: frozenset[str]) -> Iterator[str]:
        whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
        if isinstance(value, np.floating) or (whole and abs(int(value)) < 2**53):
            value = float(value)
        if isinstance(value, list | np.ndarray):  # however the numbers are held
            with suppress(ValueError):
                if (array := np.asarray(value)).dtype.kind in "iuf":
                    value = array.astype(np.float64)
        if isinstance(value, np.ndarray) and value.dtype == np.float64:
            yield f"{value.shape}{hashlib.sha256(value.astype('<f8').tobytes()).hexdigest()}"
        elif isinstance(value, stats.distributions.rv_frozen):
            yield from self.parts((value.dist, _law_parameters(value)), names)
        elif _is_named_law(value):
            yield f"scipy.stats.{value.name}"
        else:
            yield from self.typed_parts(value, names)

    def typed_parts(self, value: Any, names: frozenset[str]) -> Iterator[str]:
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
                names = _names_used(value.__code__)
            yield from self.parts(self.contents(value, names), names)

    def contents(self, value: Any, names: frozenset[str]) -> tuple[Any, ...]:
        if _is_own_code(value):
            self.met_own_code = True
            return (value.__qualname__,)
        if isinstance(value, BaseEstimator):
            return *changed_parameters(value), *_learned(value)
        if isinstance(value, set | frozenset):
            return tuple(sorted(map(digest, value)))
        if hasattr(value, "icdf") and _is_library(type(value).__module__):  # it has caches
            with np.printoptions(floatmode="unique", threshold=sys.maxsize):
                quantiles = np.ravel(value.icdf(np.array([1e-6, 0.1, 0.5, 0.9, 1 - 1e-6])))
                return repr(value), *(f"{quantile:.9g}" for quantile in quantiles)
        if hasattr(value, "to_numpy") and hasattr(value, "axes"):  # pandas
            return value.to_numpy().tolist(), *(list(map(str, axis)) for axis in value.axes)
        if isinstance(value, list):
            return tuple(value)
        if isinstance(value, dict):
            return tuple(value.items())
        if isinstance(value, types.CodeType):
            counts = value.co_argcount, value.co_kwonlyargcount, value.co_flags
            flow = value.co_code, value.co_exceptiontable
            return flow, value.co_consts, value.co_names, value.co_varnames, counts
        if isinstance(value, types.FunctionType) and not _is_library(value.__module__):
            cells = tuple(map(_cell_value, value.__closure__ or ()))
            read = _named(value.__globals__, names)
            own = value.__defaults__, value.__kwdefaults__, vars(value)
            return value.__code__, own, cells, read
        if isinstance(value, types.ModuleType):
            return value.__name__, () if _is_library(value.__name__) else _named(vars(value), names)
        if isinstance(value, Vectorized | functools._lru_cache_wrapper):
            return (value.__wrapped__,)
        if isinstance(value, np.vectorize):
            return value.pyfunc, value.otypes, value.signature
        if isinstance(value, functools.partial):
            return value.func, value.args, value.keywords
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, stats.rv_continuous | stats.rv_discrete):  # without its generator
            plain = int, float, np.ndarray, tuple
            return type(value), [item for item in vars(value).items() if isinstance(item[1], plain)]
        if type(value).__name__ == "multivariate_normal_frozen":  # likewise
            return value.mean, value.cov
        if sparse.issparse(value):
            rows = sparse.csr_array(value, dtype=np.result_type(value.dtype, float), copy=True)
            rows.sum_duplicates()
            return (
                rows.shape,
                rows.data,
                rows.indices.astype(np.int64),
                rows.indptr.astype(np.int64),
            )
        if (sympy := sys.modules.get("sympy")) and isinstance(
            value, sympy.Basic | sympy.MatrixBase
        ):
            return (sympy.srepr(value, order="none"),)
        if hasattr(value, "py_func"):  # compiled by Numba
            return None, value.py_func
        if isinstance(value, type):
            return None, value.__qualname__, _class_attributes(value)
        if isinstance(value, staticmethod | classmethod):
            return (value.__func__,)
        if isinstance(value, property):
            return (value.fget,)
        return None, *self.opaque(value, _code_within(value))

    def opaque(self, value: Any, code: tuple[Any, ...]) -> tuple[Any, ...]:
        if any(map(_is_own_code, code)):  # a pickle would name rarefit's modules
            self.met_own_code = True
            try:
                pieces = value.__reduce_ex__(4)
            except Exception:
                pieces = (getattr(value, "__dict__", None),)
            return type(value), *(tuple(p) if isinstance(p, Iterator) else p for p in pieces)
        try:
            state = joblib.hash(value)
        except Exception:  # it does not pickle
            state = getattr(value, "__dict__", None)
        return state, type(value), code


def _is_own_code(value: Any) -> bool:
    code = isinstance(value, type | types.FunctionType)
    return code and (value.__module__ or "").startswith("rarefit.")


def _learned(estimator: BaseEstimator) -> tuple[tuple[str, Any], ...]:
    """The fitted attributes of another library's estimator, which a model may read."""
    if type(estimator).__module__.startswith("rarefit."):
        return ()
    return tuple(sorted(item for item in vars(estimator).items() if item[0].endswith("_")))


def _code_within(value: object) -> tuple[Any, ...]:
    """The user's functions and classes in an object, of which a pickle has only the names."""
    found = []

    class Finder(pickle.Pickler):
        def persistent_id(self, item: Any) -> int | None:
            named = isinstance(item, types.FunctionType | type | functools._lru_cache_wrapper)
            if item is value or not named or _is_library(item.__module__):
                return None
            found.append(item)
            return 0

    with suppress(Exception):
        Finder(io.BytesIO(), protocol=5, buffer_callback=lambda _: None).dump(value)
    return tuple(found)


def _is_named_law(value: Any) -> bool:
    classic = isinstance(value, stats.rv_continuous | stats.rv_discrete)
    return classic and type(value) is type(getattr(stats, value.name, None))


def changed_parameters(estimator: BaseEstimator) -> tuple[tuple[str, Any], ...]:
    """Those that are not at their defaults."""
    declared = inspect.signature(type(estimator)).parameters
    return tuple(
        (name, value)
        for name, value in sorted(estimator.get_params(deep=False).items())
        if declared[name].default is inspect.Parameter.empty
        or digest(value) != digest(declared[name].default)
    )


def _class_attributes(kind: type) -> tuple[tuple[str, Any], ...]:
    own = (base for base in kind.__mro__ if not _is_library(base.__module__))
    pairs = (pair for base in own for pair in vars(base).items())
    return tuple(pair for pair in pairs if not pair[0].startswith("__") or pair[0] == "__call__")


def _named(namespace: dict[str, Any], names: frozenset[str]) -> tuple[tuple[str, Any], ...]:
    return tuple((name, namespace[name]) for name in sorted(names) if name in namespace)


def _law_parameters(frozen: Any) -> dict[str, Any]:
    shapes = (frozen.dist.shapes or "").replace(",", " ").split()
    rest = {"loc": 0} if isinstance(frozen.dist, stats.rv_discrete) else {"loc": 0, "scale": 1}
    named: dict[str, Any] = dict.fromkeys(shapes) | rest
    return named | dict(zip(named, frozen.args, strict=False)) | dict(frozen.kwds)
