"""What decides the behaviour of other libraries' objects, without their caches and bookkeeping."""

from __future__ import annotations

import contextvars
import copyreg
import functools
import gc
import hashlib
import inspect
import random
import sys
import threading
import types
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse, stats

# Drawing from a generator makes a model impure, so its state is no part of any that is served.
_STATELESS = (
    *(np.random.RandomState, np.random.Generator, np.random.BitGenerator, random.Random),
    *(weakref.WeakKeyDictionary, weakref.WeakSet),
)
_IGNORED = {  # by a class or its package
    "Delaunay": {"_transform", "_vertex_to_simplex", "_vertex_neighbor_vertices"},
    "_PSD": {"_pinv"},
    "sklearn": {"_sklearn_version", "n_jobs", "n_threads", "verbose", "_random_seed"},
    "_BinMapper": {"random_state"},
    "BaseSearchCV": {"cv_results_", "refit_time_"},
}
NUMBERS = {int, float, np.int64, np.float64}


class Fields(dict[str, Any]):
    """Named parts, whose order means nothing."""


def package(kind: type) -> str:
    return str(kind.__module__).partition(".")[0]


def attributes(value: Any) -> dict[str, Any]:
    """Those in its `__dict__` and its slots, got without running any code of its own."""
    found = {}
    for kind in type(value).__mro__:
        for name, slot in vars(kind).items() if "__slots__" in vars(kind) else ():
            if isinstance(slot, types.MemberDescriptorType):
                with suppress(AttributeError):
                    found[name] = slot.__get__(value)
    with suppress(AttributeError):
        found |= object.__getattribute__(value, "__dict__")
    return {name: item for name, item in found.items() if name not in ("__doc__", "__orig_class__")}


def cached_properties(kind: type) -> set[str]:
    pairs = (pair for base in kind.__mro__ for pair in vars(base).items())
    return {name for name, item in pairs if isinstance(item, functools.cached_property)}


def as_numbers(value: Any) -> Any:
    """A parameter that is read as floats, however they are held. Labels and booleans stay."""
    if isinstance(value, np.number) or (type(value) is np.ndarray and not value.ndim):
        value = value.item()
    if type(value) is int and abs(value) < 2**53:
        return float(value)
    if type(value) in (np.ndarray, np.matrix, np.memmap):
        if value.dtype.kind in "iuf":
            return np.asarray(value, dtype=float)
        return as_numbers(value.tolist()) if value.dtype.hasobject else value
    if type(value) in (list, tuple, range):
        if set(map(type, value)) <= NUMBERS:
            return np.array(value, dtype=float)
        items = [as_numbers(item) for item in value]
        if set(map(type, items)) <= {float, bool, np.bool_, np.ndarray}:
            with suppress(ValueError):  # ragged
                return np.array(items)
        return items
    if sparse.issparse(value):
        return sparse.csr_array(value, dtype=np.result_type(value.dtype, float))
    if (pandas := sys.modules.get("pandas")) and type(value) in (pandas.Series, pandas.DataFrame):
        return Fields(labels=value.axes, values=as_numbers(value.to_numpy()))
    return value


def of_array(array: Any) -> tuple[Any, ...]:
    if isinstance(array, np.ma.MaskedArray):
        return array.data, np.ma.getmaskarray(array), np.asarray(array.fill_value, array.dtype)
    array = np.asarray(array)
    form = f"{array.dtype.newbyteorder('<').str}{array.shape}" if array.dtype.kind != "T" else ""
    if array.dtype.names:  # the bytes between the fields are arbitrary
        return array.dtype.names, *(array[name] for name in array.dtype.names)
    if array.dtype.hasobject:
        return str(array.shape).encode(), array.ravel().tolist()
    if array.dtype.char in "gG":  # and so is the padding of a long double
        return form.encode(), *(str(number).encode() for number in array.flat)
    plain = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).ravel().view(np.uint8)
    return form.encode(), hashlib.sha256(plain.data).digest()


def of_sparse(matrix: Any) -> tuple[Any, ...]:
    rows = sparse.csr_array(matrix, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    places = rows.indices.astype(np.int64), rows.indptr.astype(np.int64)
    return isinstance(matrix, sparse.spmatrix), rows.shape, rows.data, *places


def of_known(value: Any) -> tuple[Any, ...] | None:
    """None unless the object is of a kind whose pickle says too much or too little."""
    kinds = {(package(kind), kind.__name__) for kind in type(value).__mro__}
    packages = {name for name, _ in kinds}
    if isinstance(value, _STATELESS):
        return ()
    if isinstance(value, np.vectorize):
        return value.pyfunc, value.otypes, value.signature, value.excluded
    if isinstance(value, np.ufunc):  # np.frompyfunc shows its function only to the collector
        return value.__name__, *filter(callable, gc.get_referents(value))
    if isinstance(value, np.dtype):
        return (repr(value),)
    if isinstance(value, weakref.ref):
        return (value(),)
    if isinstance(value, threading.local):
        return (Fields(vars(value)),)
    if isinstance(value, contextvars.ContextVar):
        with suppress(LookupError):
            return (value.get(),)
    if isinstance(value, memoryview):
        return (np.asarray(value),)
    if isinstance(value, stats.Covariance):  # as it was given, since the rest is rounded or cached
        names = "_precision", "_cov_matrix", "_factor", "_w", "_v"
        given = {name: as_numbers(item) for name, item in vars(value).items() if name in names}
        return (Fields(given) or as_numbers(value.covariance),)
    if ("scipy", "multivariate_normal_frozen") in kinds:
        return as_numbers(value.mean), value.cov_object
    if kinds & {("sklearn", "BinaryTree64"), ("sklearn", "BinaryTree32")}:  # it counts its queries
        return tuple(part for part in value.__getstate__() if not isinstance(part, int))
    if kinds & {("sympy", "Basic"), ("sympy", "MatrixBase")}:
        return (sys.modules["sympy"].srepr(value, order="none"),)
    if "pandas" in packages:
        return _of_pandas(value, sys.modules["pandas"])
    if "numba" in packages:
        return _of_numba(value)
    return None


def _of_pandas(value: Any, pandas: Any) -> tuple[Any, ...] | None:
    if isinstance(value, pandas.DataFrame):
        kinds = list(set(value.dtypes))
        alike = len(kinds) == 1 and isinstance(kinds[0], np.dtype)
        columns = value.to_numpy() if alike else [_column(column) for _, column in value.items()]
        return value.axes, columns, value.attrs
    if isinstance(value, pandas.Series):
        return value.name, value.index, _column(value), value.attrs
    if isinstance(value, pandas.Index):
        levels = map(value.get_level_values, range(value.nlevels))
        return list(value.names), *map(_column, levels)
    return (_column(value),) if isinstance(value, pandas.api.extensions.ExtensionArray) else None


def _column(values: Any) -> Any:
    kind = values.dtype
    if isinstance(kind, np.dtype) and not kind.hasobject:
        return values.to_numpy()
    array = getattr(values, "array", values)
    if kind.name == "category":
        return kind.categories, kind.ordered, array.codes
    if hasattr(array, "asi8"):  # periods, and times in a zone
        return str(kind), array.asi8
    return "" if kind.kind == "O" else str(kind), array.tolist()


def _of_numba(value: Any) -> tuple[Any, ...] | None:
    if isinstance(value, Mapping | Sequence):
        return (dict(value) if isinstance(value, Mapping) else list(value),)
    own = attributes(value)
    if function := own.get("py_func", own.get("__wrapped__")):
        # Types that were declared cast the arguments; the others only record the calls so far.
        declared = value.signatures if own.get("_can_compile") is False else own.get("_sig")
        declared = value.types if own.get("_frozen") else declared
        return function, str(declared), str(own.get("locals"))
    if "jit_methods" in own:  # the type of a jitclass, whose name holds an address
        code = (Fields(own[name]) for name in ("jit_methods", "jit_props", "jit_static_methods"))
        return str(own["struct"]), *code
    if kind := getattr(value, "_numba_type_", None):  # an instance of a jitclass
        with suppress(AttributeError):
            return Fields({name: getattr(value, name) for name in kind.struct}), kind.class_type
    return None


def pickled(value: Any) -> tuple[Any, ...] | None:
    """The pieces from which pickle would make it again, if it can."""
    try:
        registered = copyreg.dispatch_table.get(type(value))
        pieces: Any = registered(value) if registered else value.__reduce_ex__(4)
        if isinstance(pieces, str):
            return getattr(value, "__module__", None), pieces
        pieces = [list(piece) if isinstance(piece, Iterator) else piece for piece in pieces]
    except Exception:
        return None
    if len(pieces) > 2 and type(state := pieces[2]) is dict and {*map(type, state)} <= {str}:
        ignored = {"__doc__", *cached_properties(type(value))}
        for kind in type(value).__mro__:
            ignored.update(_IGNORED.get(kind.__name__, ()), _IGNORED.get(package(kind), ()))
        pieces[2] = Fields({name: item for name, item in state.items() if name not in ignored})
    return tuple(pieces[:5])


def shown_by_properties(value: Any) -> Fields:
    """The numbers that an object of a compiled extension lets one read."""
    found = Fields()
    for name, _ in inspect.getmembers_static(type(value), inspect.isdatadescriptor):
        with suppress(Exception):
            if isinstance(item := getattr(value, name), int | float | str | list | np.ndarray):
                found[name] = item
    return found


def wrapped(value: Any) -> tuple[Any, ...] | None:
    """What one of Python's own wrappers calls."""
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, types.BuiltinFunctionType):
        owner = None if inspect.ismodule(value.__self__) else value.__self__
        return f"{value.__module__}.{value.__name__}".encode(), owner
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, functools._lru_cache_wrapper | staticmethod | classmethod):
        return (value.__wrapped__,)
    if isinstance(value, property | types.DynamicClassAttribute):
        return value.fget, value.fset
    return (value.func,) if isinstance(value, functools.cached_property) else None
