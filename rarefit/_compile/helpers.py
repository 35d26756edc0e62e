"""Copies of a function in which the globals and closure variables that it reads are replaced."""

from __future__ import annotations

import types
from collections.abc import Callable
from typing import Any

from .fingerprint import cell_value, is_library, names_used


def copy_with(
    fn: Any, convert: Callable[[Any], Any], wrap: Callable[[Any], Any], copies: dict[Any, Any]
) -> Any:
    """`wrap` of a copy of `fn` that reads `convert(value)` for each value; memoised in `copies`."""
    if fn not in copies:
        namespace = {"__name__": fn.__globals__.get("__name__", "model")}
        cells = tuple(types.CellType() for _ in fn.__closure__ or ())
        copy = types.FunctionType(fn.__code__, namespace, fn.__name__, fn.__defaults__, cells)
        copy.__kwdefaults__ = fn.__kwdefaults__
        copies[fn] = wrap(copy)  # before its helpers, which may call it back
        for name in names_used(fn.__code__) & fn.__globals__.keys():
            namespace[name] = convert(fn.__globals__[name])
        for cell, original in zip(cells, fn.__closure__ or (), strict=True):
            cell.cell_contents = convert(cell_value(original))
    return copies[fn]


def is_users_function(value: Any) -> bool:
    return isinstance(value, types.FunctionType) and not is_library(value.__module__)


def without_numba(fn: Any) -> Any:
    """`fn` and its helpers without Numba's wrappers, which keep the globals they first saw."""
    copies: dict[Any, Any] = {}
    found = False

    def plain(value: Any) -> Any:
        nonlocal found
        if type(value).__name__ == "CPUDispatcher":
            found, value = True, value.py_func
        if is_users_function(value):
            return copy_with(value, plain, lambda copy: copy, copies)
        return value

    result = plain(fn)
    return result if found else fn
