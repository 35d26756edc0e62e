"""Users' functions compiled by Numba, with a cache keyed on all that they read."""

from __future__ import annotations

import inspect
import operator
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
from numba.extending import overload

from .arguments import Starred, Supplied, normalised, spelled_out, words
from .checks import Build, CannotCompile, Checks
from .fingerprint import fingerprint
from .helpers import (
    caught_errors,
    changing_variable,
    converted_within,
    copy_with,
    is_users_function,
    unwrapped,
    words_in,
)
from .holders import Holder, is_holder, release, unbound
from .loop import block_loop, supplied_type
from .pipeline import pipeline_with
from .signature import Signature

_CACHE_SIZE = 256
_CACHE_BYTES = 2**28  # of copied arrays
_cache: OrderedDict[tuple[Any, ...], _Build] = OrderedDict()
_PLAIN_ARRAYS = np.ndarray, np.memmap, np.recarray  # np.matrix has another arithmetic
_lock = threading.Lock()


@overload(np.clip)
def _clip_number(a, a_min, a_max):  # type: ignore[no-untyped-def]  # Numba compares signatures
    """Numba's own takes only arrays."""

    def clip(a, a_min, a_max):  # type: ignore[no-untyped-def]
        return np.minimum(np.maximum(a, a_min), a_max)

    numbers = all(isinstance(kind, types.Number) for kind in (a, a_min, a_max))
    return clip if numbers else None


@overload(operator.matmul)
def _mixed_product(a, b):  # type: ignore[no-untyped-def]
    """Numba's own needs floats on both sides, and a matrix of counts is common."""

    def product(a, b):  # type: ignore[no-untyped-def]
        return a.astype(np.float64) @ b.astype(np.float64)

    if not (isinstance(a, types.Array) and isinstance(b, types.Array)):
        return None
    whole = any(isinstance(each.dtype, types.Integer | types.Boolean) for each in (a, b))
    return product if whole and types.float64 in (a.dtype, b.dtype) else None


@dataclass(frozen=True)
class _Build:
    cfunc: Any  # or why there is none
    checks: Checks
    sources: Any  # all that it read, so that no address or id in it passes to another object
    arrays: tuple[Any, ...] = ()  # Numba keeps only the address of a large or strided one


def compile_block(
    fn: Callable[..., Any],
    args: tuple[Any, ...],
    signature: Signature,
    floats: bool,
    overflow: bool,
    waived: frozenset[int],
) -> Build:
    """A loop of `fn` over a block. With `floats`, whole-number arguments are passed as floats.

    `overflow` and `waived` are as for `Checks`.
    """

    def prepared(value: Any) -> Any:
        if isinstance(value, Starred):
            return tuple(map(prepared, value))
        holder = hasattr(value, "__array__") and not isinstance(value, np.generic)
        if holder and type(value) is not np.ndarray and any(value is each for each in args):
            raise TypeError(f"it needs the {type(value).__name__} in args as it is")  # internal
        return normalised(value, floats=floats)

    try:
        fn, given = spelled_out(fn, signature.supplied, args)
        values = tuple(map(prepared, given))
        form = _form(values)
        arguments = np.array([*words(values), 0], dtype=np.int64)
    except (TypeError, OverflowError) as error:
        raise CannotCompile(str(error)) from None

    key = fingerprint((fn, form), identity=True), signature, overflow, waived
    with _lock:
        if key not in _cache:
            _cache[key] = _build(fn, values, signature, Checks(waived, overflow))
            while len(_cache) > _CACHE_SIZE or (len(_cache) > 1 and _held() > _CACHE_BYTES):
                _cache.popitem(last=False)
        _cache.move_to_end(key)
        build = _cache[key]
    if isinstance(build.cfunc, str):
        raise CannotCompile(build.cfunc)
    addresses = build.cfunc.address, arguments.ctypes.data
    return Build(addresses, build.checks, (build, arguments, values))


def _held() -> int:
    return sum(array.nbytes for build in _cache.values() for array in build.arrays)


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
    if inspect.ismethod(value) or is_holder(value):
        return "constant", value
    raise TypeError(f"it is given an argument of type {type(value).__name__}")  # internal


def _build(
    fn: Callable[..., Any], values: tuple[Any, ...], signature: Signature, checks: Checks
) -> _Build:
    causes = []
    for use_overloads in (False, True):
        builder = _Builder(use_overloads, checks, words_in((fn, values)))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                cpu_target.target_context.refresh()
                dispatcher = builder.jit(fn)
                parameters = tuple(builder.numba_type(value, signature) for value in values)
                dispatcher.compile(parameters)
                functions = builder.functions()  # with the methods, which only now are known
                if cause := caught_errors(functions) or changing_variable(functions, ()):
                    return _Build(cause, checks, (fn, values))
                cfunc = block_loop(dispatcher.overloads[parameters], values, signature)
                return _Build(
                    cfunc, checks, (fn, values, dispatcher), tuple(builder.arrays.values())
                )
        except Exception as error:  # Numba fails in many ways; Python can still run the function
            causes.append(_cause(error))
        finally:
            for holder in builder.holders.values():
                release(holder)
        if not builder.met_overload:
            break
    return _Build(causes[0], checks, (fn, values))


class _Builder:
    """Compiles a function against a snapshot of its globals, and its helpers likewise.

    A helper that the user has registered with Numba keeps the globals that it first saw, so that
    version is taken only with `use_overloads`, after the helper's own code failed to compile.
    """

    def __init__(self, use_overloads: bool, checks: Checks, names: set[str]) -> None:
        self.use_overloads, self.met_overload = use_overloads, False
        self.arrays: dict[int, Any] = {}  # copies, by the id of the original
        self._pipeline, self._names = pipeline_with(checks), names
        self._copies: dict[Any, Any] = {}
        self.holders: dict[int, Holder] = {}
        self._originals: list[Any] = []  # so that their ids last

    def jit(self, fn: Any) -> Any:
        decorate = numba.njit(
            boundscheck=True,
            error_model="numpy",
            forceinline=True,
            no_cpython_wrapper=True,
            no_cfunc_wrapper=True,
            pipeline_class=self._pipeline,
        )
        return copy_with(fn, self._frozen, decorate, self._copies)

    def functions(self) -> tuple[Any, ...]:
        return tuple(filter(is_users_function, self._copies))

    def numba_type(self, value: Any, signature: Signature) -> Any:
        if isinstance(value, Supplied):
            return supplied_type(value.position, signature)
        if isinstance(value, tuple):
            items = [self.numba_type(item, signature) for item in value]
            return types.BaseTuple.from_types(items, type(value))
        if isinstance(value, np.ndarray):
            return types.Array(numba.from_dtype(value.dtype), value.ndim, "C", readonly=True)
        if isinstance(value, int) and not isinstance(value, bool):
            return types.int64
        return numba.typeof(self._frozen(value))

    def _frozen(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and type(value) not in _PLAIN_ARRAYS:
            return object()  # which Numba refuses, if it is read
        if isinstance(value, np.ndarray | list):
            if id(value) not in self.arrays:
                copy = value.copy() if isinstance(value, np.ndarray) else normalised(value)
                if not isinstance(copy, np.ndarray):
                    return value
                copy.flags.writeable = False  # Numba lets a module's arrays be written
                self.arrays[id(value)] = copy
                self._originals.append(value)
            return self.arrays[id(value)]
        if is_holder(value):
            return self.holders.setdefault(id(value), Holder(value, self._frozen))
        if inspect.ismethod(value) and is_holder(value.__self__):
            value = unbound(value)
        if not is_users_function(value := unwrapped(value)):
            return converted_within(value, self._frozen, self._names, self._copies)
        try:
            cpu_target.typing_context.resolve_value_type(value)
        except ValueError:  # Numba has no version of its own
            return self.jit(value)
        self.met_overload = True
        return value if self.use_overloads else self.jit(value)


def _plain(line: str) -> str:
    line = re.sub(r"Module\((\w+)\)", r"a \1", line)
    return re.sub(r" at 0x[0-9a-f]+| for '\$[^']*'", "", line)


def _cause(error: Exception) -> str:
    lines = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()
    noise = re.compile(r"^\s*$|Failed in |Resolution failure")
    telling = [_plain(line.strip()) for line in lines if not noise.search(line)]
    if len(telling) > 1 and telling[0].endswith(":"):
        telling[0] += " " + telling[1]
    return (telling[0] if telling else type(error).__name__)[:300].rstrip(".")
