"""Stand-ins for the functions and types of Python, `math`, NumPy and SciPy.

Only those without a memory or a generator of their own are let in, as a trace calls each just once.
"""

from __future__ import annotations

import builtins
import contextlib
import functools
import math
import types
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from . import algebra, graph, layout, reductions, rules  # noqa: F401  # algebra registers itself
from .arrays import StandIn, TracedArray, as_array, call, concrete, is_traced, result_of
from .graph import Value, apply, doubt, refuse
from .rules import BOOL, REAL
from .scalars import Number, Traced, chosen, failure, number_of, whole

_NUMERICAL = "numpy.", "scipy.special.", "scipy.linalg."
_GENERIC = "operator", "_operator", "itertools"  # they work on any object
_PLAIN = {
    *(abs, all, any, callable, dict, divmod, enumerate, filter, format, frozenset, getattr, iter),
    *(len, list, map, next, object, pow, range, repr, reversed, round, set, slice, sorted, str),
    *(sum, super, tuple, zip, functools.reduce, functools.partial, math.prod, np.ndarray),
    types.SimpleNamespace,
}
_REAL_TYPES = {bool, int, float, *(np.dtype(code).type for code in "?bhilqBHILQefd")}
# Where these raise, more cheaply than by `failure`. None is never.
_DOMAINS: dict[str, Callable[[Value], Value] | None] = {
    "sqrt": lambda x: apply("lt", x, 0.0),
    **dict.fromkeys(("log", "log2", "log10"), lambda x: apply("le", x, 0.0)),
    **dict.fromkeys(("sin", "cos", "tan"), rules.is_infinite),
    **dict.fromkeys(("fabs", "copysign", "tanh", "atan", "atan2", "asinh", "hypot"), None),
    **dict.fromkeys(("erf", "erfc", "cbrt", "radians", "degrees"), None),
}
_TESTS = "isnan", "isinf", "isfinite"
_OF_NUMBERS = {*graph.ROW_FUNCTIONS, *_DOMAINS, *_TESTS, "exp2", "fmod"}


class Function(StandIn):
    def __init__(self, original: Any, traced: Callable[..., Any]) -> None:
        self.original, self._traced = original, traced

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._traced(*args, **options)


class Ufunc(Function):
    def reduce(self, array: Any, axis: Any = 0) -> Any:
        return reductions.reduce_by(self.original, array, axis)

    def accumulate(self, array: Any, axis: Any = 0) -> Any:
        return reductions.accumulate_by(self.original, array, axis)

    def at(self, a: TracedArray, indices: Any, b: Any) -> None:
        places = as_array(indices).copy()  # as NumPy does, since `a` may hold them or `b`
        if isinstance(indices, tuple) or (a.ndim, places.ndim, places.dtype.kind) != (1, 1, "i"):
            refuse(f"it applies {self.original.__name__}.at to several axes, or by a mask")
        for place, each in zip(places, call(np.broadcast_to, b, places.shape).copy(), strict=True):
            a[place] = self(a[place], each)

    def outer(self, a: Any, b: Any) -> Any:
        a, b = as_array(a), as_array(b)
        return self(a.reshape(a.shape + (1,) * b.ndim), b)


class Cast(Function):
    """NumPy reads `dtype` where it is given as one."""

    def __init__(self, original: type) -> None:
        super().__init__(original, partial(_cast, original))
        self.dtype = np.dtype(original)


def _cast(kind: Any, value: Any = 0) -> Any:
    if issubclass(kind, np.generic):
        array = as_array(value).astype(kind)
        return result_of(array.data, array.dtype)
    if not is_traced(value) or isinstance(value, tuple | list):
        return kind(value if isinstance(value, tuple | list) else concrete(value))
    if kind is int:
        return whole("trunc", value)
    number = number_of(value)
    if kind is float:
        return Number(number.value, REAL, 1.0)
    return Number(graph.truth(number.value), BOOL, 1.0)


def _math(function: Any, *args: Any, **options: Any) -> Any:
    name = function.__name__
    if not is_traced(args) and not any(isinstance(each, types.GeneratorType) for each in args):
        return function(*concrete(args), **options)
    if name in ("floor", "ceil", "trunc"):
        return whole(name, *args)
    if name == "log" and len(args) == 2:
        return _math(function, args[0]) / _math(function, args[1])
    if name not in _OF_NUMBERS:
        refuse(f"it applies math.{name} to the state")
    values = [number_of(each).value for each in args]
    if name in _TESTS:
        return Number(rules.resolved(getattr(np, name), (REAL,))[0](*values), BOOL, 1.0)
    if name == "hypot":
        return Number(
            functools.reduce(partial(apply, name), values[1:], apply("fabs", values[0])), REAL, 1.0
        )
    if name in ("erf", "erfc", "gamma", "lgamma"):
        result = apply(name, *values)
    else:
        result = rules.resolved(getattr(np, name), (REAL,) * len(values))[0](*values)
    if name not in _DOMAINS:
        doubt(failure(result, *values))
    elif outside := _DOMAINS[name]:
        doubt(outside(*values))
    return Number(result, REAL, 1.0)


def _extreme(original: Any, *args: Any, **options: Any) -> Any:
    """`min` or `max`, which keep the earlier of two unless the later is strictly better."""
    items = list(args[0]) if len(args) == 1 else list(args)
    if options or not is_traced(items) or any(isinstance(each, tuple | list) for each in items):
        return original(items, **options)
    best, *others = map(number_of, items)
    for other in others:
        pair = (best.value, other.value) if original is max else (other.value, best.value)
        best = chosen(apply("lt", *pair), other, best)
    return best


def _errstate(**modes: str) -> Any:
    if not {"ignore", "warn", None}.issuperset(modes.values()):
        refuse("it has NumPy raise its floating-point errors")
    return contextlib.nullcontext()


def _isinstance(value: Any, kinds: Any) -> bool:
    if isinstance(value, TracedArray):
        value = np.empty(0)
    elif isinstance(value, Traced | Opaque | StandIn):
        refuse("it asks for the type of the state")
    return isinstance(value, concrete(kinds))


class Opaque:
    """What a trace cannot follow. It does no harm until it is used."""

    def __init__(self, cause: str) -> None:
        self.__dict__["_cause"] = cause

    def _refuse(self, *_: Any, **__: Any) -> Any:
        refuse(self.__dict__["_cause"])

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # which Python's own wrappers look for
            raise AttributeError(name)
        self._refuse()

    __setattr__ = __call__ = __bool__ = __eq__ = __hash__ = __repr__ = _refuse
    __getitem__ = __iter__ = __len__ = __float__ = __index__ = __set__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __matmul__ = _refuse


def stand_in(value: Any) -> Any:
    """For an object of a library's; None if there is none."""
    if value is np.r_:
        return layout.Row()
    if value is np.errstate:
        return _errstate
    if value is np.finfo or value is np.iinfo:
        return Function(value, partial(call, value))
    if isinstance(value, np.ufunc):
        return None if "O" * value.nin in value.types[0] else Ufunc(value, partial(call, value))
    if isinstance(value, type) and issubclass(value, BaseException):
        return value
    if not callable(value) or type(value).__hash__ is None or isinstance(value, types.MethodType):
        return None
    module = str(getattr(value, "__module__", ""))
    if value in _PLAIN or (module in _GENERIC and hasattr(value, "__name__")):
        return value
    if isinstance(value, type):
        return Cast(value) if value in _REAL_TYPES else None
    if value is min or value is max:
        return Function(value, partial(_extreme, value))
    if value is isinstance:
        return _isinstance
    if module == "math":
        return Function(value, partial(_math, value))
    named = hasattr(value, "__name__") and not hasattr(value, "pyfunc")
    if named and f"{module}.".startswith(_NUMERICAL) and "random" not in module:
        return Function(value, partial(call, value))
    return None


def is_copied(frame: types.FrameType) -> bool:
    """Whether it runs the user's code, among stand-ins."""
    return type(frame.f_builtins.get("print")) is Opaque


def all_builtins() -> dict[str, Any]:
    found = {name: stand_in(value) for name, value in vars(builtins).items()}
    return {name: Opaque(f"it uses {name}") if v is None else v for name, v in found.items()}
