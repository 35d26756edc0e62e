"""Users' `args`, as values that compiled code reads at run time rather than as constants."""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarefit._validation import shown
from .origins import is_library, is_library_class


@dataclass(frozen=True)
class Named:
    """Arguments for the parameters of these names."""

    values: dict[Any, Any]
    ordered: bool  # whether they may go by position if the names do not fit, as a Series' may


Arguments = tuple[Any, ...] | Named


def is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def check_args(args: Any) -> Arguments:
    if isinstance(args, Mapping):
        return Named(dict(args), ordered=False)
    if isinstance(args, np.void) and args.dtype.names:
        return Named({name: args[name] for name in args.dtype.names}, ordered=False)
    if is_pandas(args) and any(isinstance(key, str) for key in args.index):
        if not args.index.is_unique:
            raise ValueError(f"args has a label twice, in {shown(list(args.index))}. Keep one.")
        return Named(dict(zip(args.index, args.to_numpy(), strict=True)), ordered=True)
    if isinstance(args, tuple):
        return args
    if isinstance(args, list) or np.ndim(args) > 0:
        return tuple(args if isinstance(args, list) else np.asarray(args))
    raise TypeError(f"args must be a tuple, such as args=({shown(args)},); got {shown(args)}.")


def normalised(value: Any, *, floats: bool = False) -> Any:
    """Numbers as Python's, and sequences of numbers as 64-bit arrays; all else as it is.

    With `floats`, integers become floats too, so that code compiled for 0.5 also serves 1.
    """
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim == 0):
        value = value.item()
    if isinstance(value, int) and not isinstance(value, bool):
        return float(value) if floats and abs(value) <= 2**53 else value
    if isinstance(value, tuple):
        items = [normalised(item, floats=floats) for item in value]
        if hasattr(value, "_fields"):
            return type(value)(*items)
        kinds = {(type(item), np.shape(item), np.result_type(item)) for item in _numeric(items)}
        uniform = len(kinds) == 1 and len(_numeric(items)) == len(items)
        return np.array(items) if uniform else tuple(items)
    if isinstance(value, list) or hasattr(value, "__array__"):
        try:
            array = np.asarray(value)
        except ValueError:  # ragged
            return value
        kind = array.dtype.kind
        if kind in "biuf" and (array.size or not isinstance(value, list)):
            whole = np.int64 if kind in "iu" and not floats else np.float64
            return np.array(array, dtype=np.bool_ if kind == "b" else whole, order="C")
    return value


def _numeric(items: list[Any]) -> list[Any]:
    return [item for item in items if isinstance(item, int | float | np.ndarray)]


def spelled_out(
    fn: Callable[..., Any], leading: tuple[int, ...], args: tuple[Any, ...]
) -> tuple[Callable[..., Any], list[Any]]:
    """The function inside any `partial`, method or object, and a value for each of its parameters.

    Each of the `leading` arguments that the kernel supplies appears as a `Supplied`.
    """
    values: tuple[Any, ...] = (*map(Supplied, leading), *args)
    keywords: dict[str, Any] = {}
    while isinstance(fn, functools.partial):
        values, keywords = fn.args + values, fn.keywords | keywords
        fn = fn.func
    if not is_library_class(type(fn)) and not hasattr(fn, "py_func"):
        fn = fn.__call__  # type: ignore[operator]
    if inspect.ismethod(fn):
        values = fn.__self__, *values
        fn = fn.__func__
    fn = getattr(fn, "py_func", fn)
    if not keywords and is_library(getattr(fn, "__module__", None)):
        fn = _calling(fn)  # like abs or np.linalg.norm, which Numba may know by name
    if not inspect.isfunction(fn):
        raise TypeError(f"it is a {type(fn).__name__} object, not a plain function")  # internal
    signature = inspect.signature(fn, follow_wrapped=False)
    bound = signature.bind(*values, **keywords)
    bound.apply_defaults()
    return fn, [
        Starred(value)
        if signature.parameters[name].kind is inspect.Parameter.VAR_POSITIONAL
        else value
        for name, value in bound.arguments.items()
    ]


def _calling(fn: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: fn(*values)


class Supplied:
    """Stands for the state, the noise or the time, as a Signature numbers them."""

    def __init__(self, position: int) -> None:
        self.position = position


class Starred(list[Any]):
    """The values that a `*args` parameter collects."""


def words(value: Any) -> Iterator[int]:
    """What compiled code needs of a normalised value, as 64-bit words. Arrays go by address."""
    if isinstance(value, int):
        yield value
    elif isinstance(value, float):
        yield int(np.float64(value).view(np.int64))
    elif isinstance(value, np.ndarray):
        yield from (value.ctypes.data, *value.shape)
    elif isinstance(value, tuple):
        for item in value:
            yield from words(item)
