"""Users' functions compiled by Numba, with a cache keyed on all that they read."""

from __future__ import annotations

import re
import threading
import types as pytypes
import warnings
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.registry import cpu_target
from numpy.typing import NDArray

from rarefit.models._arguments import Starred, Supplied, normalised, spelled_out, words
from rarefit.models._fingerprint import cell_value, fingerprint, is_library, names_used
from rarefit.models._loop import block_loop, supplied_type
from rarefit.models._signature import Signature

_CACHE_SIZE = 256
_cache: OrderedDict[tuple[Any, ...], Any] = OrderedDict()  # a cfunc, or why there is none
_lock = threading.Lock()


class CannotCompile(Exception):
    """Its text is the cause, in a line."""


@dataclass(frozen=True)
class Compiled:
    """Machine code, and its arguments. Whoever holds their addresses must hold this too."""

    cfunc: Any
    arguments: NDArray[np.int64]
    values: tuple[Any, ...]


def compile_block(
    fn: Callable[..., Any], args: tuple[Any, ...], signature: Signature, *, floats: bool
) -> Compiled:
    """A loop of `fn` over a block. With `floats`, whole-number arguments are passed as floats."""

    def prepared(value: Any) -> Any:
        if isinstance(value, Starred):
            return tuple(map(prepared, value))
        return normalised(value, floats=floats)

    try:
        fn, given = spelled_out(fn, 1 if signature.noise is None else 2, args)
        values = tuple(map(prepared, given))
        form = _form(values)
        arguments = np.array([*words(values), 0], dtype=np.int64)
    except (TypeError, OverflowError) as error:
        raise CannotCompile(str(error)) from None

    key = fingerprint((fn, form), identity=True), signature
    with _lock:
        if key not in _cache:
            # The function is kept so that no id in its fingerprint passes to another object.
            _cache[key] = _build(fn, values, signature), fn
            if len(_cache) > _CACHE_SIZE:
                _cache.popitem(last=False)
        _cache.move_to_end(key)
        cfunc = _cache[key][0]
    if isinstance(cfunc, str):
        raise CannotCompile(cfunc)
    return Compiled(cfunc, arguments, values)


def _form(value: Any) -> Any:
    """The part of an argument that the machine code depends on."""
    if isinstance(value, Supplied):
        return "supplied", value.position
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), tuple(map(_form, value))
    if isinstance(value, np.ndarray) and value.dtype.kind in "bif":
        return "array", value.dtype.kind, value.ndim
    if isinstance(value, int | float):
        return "number", type(value).__name__
    if value is None or isinstance(value, str | pytypes.FunctionType) or hasattr(value, "py_func"):
        return "constant", value
    raise TypeError(f"it is given an argument of type {type(value).__name__}")


def _build(fn: Callable[..., Any], values: tuple[Any, ...], signature: Signature) -> Any:
    jitted: dict[Any, Any] = {}

    def numba_type(value: Any) -> Any:
        if isinstance(value, Supplied):
            return supplied_type(value.position, signature)
        if isinstance(value, tuple):
            return types.BaseTuple.from_types([numba_type(item) for item in value], type(value))
        if isinstance(value, np.ndarray):
            return types.Array(numba.from_dtype(value.dtype), value.ndim, "C", readonly=True)
        if isinstance(value, int) and not isinstance(value, bool):
            return types.int64
        return numba.typeof(_frozen(value, jitted))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cpu_target.target_context.refresh()
            dispatcher = _jit(fn, jitted)
            parameters = tuple(map(numba_type, values))
            dispatcher.compile(parameters)
            return block_loop(dispatcher.overloads[parameters], values, signature)
    except Exception as error:  # Numba fails in many ways, and Python can still run the function
        return _cause(error)


def _jit(fn: Any, jitted: dict[Any, Any]) -> Any:
    """A Numba copy of `fn` that sees a snapshot of its globals, with its helpers compiled too."""
    if fn not in jitted:
        namespace = {"__name__": fn.__globals__.get("__name__", "model")}
        cells = tuple(pytypes.CellType() for _ in fn.__closure__ or ())
        copy = pytypes.FunctionType(fn.__code__, namespace, fn.__name__, fn.__defaults__, cells)
        copy.__kwdefaults__ = fn.__kwdefaults__
        jitted[fn] = numba.njit(
            copy,
            boundscheck=True,
            error_model="numpy",
            forceinline=True,
            no_cpython_wrapper=True,
            no_cfunc_wrapper=True,
        )
        for name in names_used(fn.__code__) & fn.__globals__.keys():
            namespace[name] = _frozen(fn.__globals__[name], jitted)
        for cell, original in zip(cells, fn.__closure__ or (), strict=True):
            cell.cell_contents = _frozen(cell_value(original), jitted)
    return jitted[fn]


def _frozen(value: Any, jitted: dict[Any, Any]) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, list):
        return normalised(value)
    if isinstance(value, pytypes.FunctionType) and not is_library(value.__module__):
        try:
            cpu_target.typing_context.resolve_value_type(value)
        except ValueError:  # Numba has no implementation of its own
            return _jit(value, jitted)
    return value


def _cause(error: Exception) -> str:
    lines = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()
    telling = [line.strip() for line in lines if line.strip() and "Failed in " not in line]
    if len(telling) > 1 and telling[0].endswith(":"):
        telling[0] += " " + telling[1]
    return (telling[0] if telling else type(error).__name__)[:300].rstrip(".")
