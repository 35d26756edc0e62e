"""The stand-in for a number that depends on the state, with Python's arithmetic or NumPy's."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from . import rules
from .graph import (
    CURRENT,
    Node,
    Value,
    apply,
    at_least,
    both,
    decide,
    doubt,
    either,
    is_nan,
    is_truth,
    plus_zero,
    refuse,
    select,
)
from .rules import BOOL, INT, REAL, is_finite, is_infinite

OPERATORS = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide},
    **{"floordiv": np.floor_divide, "mod": np.remainder, "pow": np.power},
    **{"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor},
    **{"lshift": np.left_shift, "rshift": np.right_shift},
}
COMPARISONS = {
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal},
    **{"eq": np.equal, "ne": np.not_equal},
}
UNARY = {"neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert}
_DIVISIONS = np.divide, np.floor_divide, np.remainder
_LOGICAL = np.bitwise_and, np.bitwise_or, np.bitwise_xor


class Traced:
    """What numbers and arrays share. Their values are unknown, so Python may never ask for one."""

    __slots__ = ()
    __array_ufunc__ = None  # NumPy's operators then defer to ours

    if TYPE_CHECKING:  # `install_operators` adds these and the others
        __mul__: Any
        __lt__: Any

    def __hash__(self) -> NoReturn:
        refuse("it looks the state up in a dict or a set")

    def __repr__(self) -> str:
        CURRENT.get().wrote_text = True  # which is harmless only in an exception
        return "?"

    def __format__(self, _: str) -> str:
        return repr(self)


class Number(Traced):
    """`python` is whether it is one of Python's own. After `max(0.0, x[0])` that varies by lane."""

    __slots__ = "dtype", "is_array", "python", "value"
    shape, ndim, size = (), 0, 1

    def __init__(self, value: Value, dtype: np.dtype[Any], python: Value = 0.0) -> None:
        self.value, self.dtype, self.python = value, dtype, python
        self.is_array = False  # of no axes, which `+=` changes for all that hold it

    @property
    def kind(self) -> Any:
        """For NumPy's promotion."""
        if self.python == 1 and self.dtype != BOOL:
            return float if self.dtype == REAL else int
        return self.dtype

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        refuse(f"it uses a number's {name}")

    def __bool__(self) -> bool:
        return decide(self.value)

    def __index__(self) -> int:
        """One path for each value, where it is a choice among constants."""
        value = self.value
        while isinstance(value, Node) and value.op == "select":
            value = value.args[1 if decide(value.args[0]) else 2]
        if is_truth(value):
            value = float(decide(value))
        if isinstance(value, Node) or not (
            self.dtype.kind == "i" or (self.dtype, self.python) == (BOOL, 1)
        ):
            refuse("a count, a slice, or a place in a list or a dict depends on the state")
        return int(value)

    def __hash__(self) -> int:  # type: ignore[override]
        self.value = float(bool(self) if self.dtype == BOOL else self.__index__())  # on this path
        return hash(self.value)

    def __float__(self) -> NoReturn:
        refuse("it hands the state to code that needs its value")

    def __round__(self, digits: int | None = None) -> Any:
        if digits is not None:
            refuse("it rounds the state to decimals")
        return whole("rint", self)

    def __divmod__(self, other: Any) -> Any:
        return operate(np.floor_divide, self, other), operate(np.remainder, self, other)

    def __rdivmod__(self, other: Any) -> Any:
        return operate(np.floor_divide, other, self), operate(np.remainder, other, self)

    def astype(self, dtype: Any) -> Any:
        return scalar(
            rules.converted(self.value, self.dtype, np.dtype(dtype), False), np.dtype(dtype)
        )

    def item(self) -> Number:
        return Number(self.value, REAL if self.dtype.kind == "f" else self.dtype, 1.0)


def scalar(value: Value, dtype: np.dtype[Any]) -> Any:
    """One of NumPy's."""
    return Number(value, dtype) if isinstance(value, Node) else dtype.type(value)


def without_axes(value: Value, dtype: np.dtype[Any]) -> Number:
    (number := Number(value, dtype)).is_array = True
    return number


def as_number(given: Any) -> Number | None:
    if (kind := type(given)) is Number:
        return given  # type: ignore[no-any-return]
    if kind is float:
        return Number(given, REAL, 1.0)
    if isinstance(given, np.bool_ | np.integer | np.floating):
        number = Number(float(given), given.dtype)
    elif isinstance(given, int):  # a member of an IntEnum too
        number = Number(float(given), BOOL if kind is bool else INT, 1.0)
    else:
        return None
    if number.dtype.kind in "iu" and number.value != int(given):
        refuse("it has a whole number of over 53 bits")
    return number


def number_of(given: Any) -> Number:
    if (number := as_number(given)) is None:
        refuse(f"it takes a {type(given).__name__} for a number")
    return number


def operate(ufunc: np.ufunc, *operands: Any) -> Any:
    """As an operator does."""
    numbers = [number for number in map(as_number, operands) if number is not None]
    if len(operands) > 2:
        refuse("it takes a power with a modulus")
    if len(numbers) < len(operands):
        if any(isinstance(each, Traced) and type(each) is not Number for each in operands):
            return NotImplemented
        refuse("it combines the state with something other than a number or an array")
    python = functools.reduce(both, [number.python for number in numbers])
    values, kinds = [number.value for number in numbers], [number.kind for number in numbers]
    if python != 0 and ufunc not in _LOGICAL and any(kind is BOOL for kind in kinds):
        if python != 1 and all(kind is BOOL for kind in kinds):
            refuse("it computes with booleans that may be Python's or NumPy's")
        kinds = [int if kind is BOOL else kind for kind in kinds]
    if python != 0 and ufunc is np.power:
        return _python_power(numbers[0], numbers[1], python)
    rule, dtype = rules.resolved(ufunc, tuple(kinds))
    if python != 0 and ufunc in _DIVISIONS:
        doubt(both(python, apply("eq", values[1], 0.0)))
    return Number(rule(*values), dtype, python)


def _python_power(base: Number, exponent: Number, python: Value) -> Number:
    """Whole numbers give a float, unless the exponent is known not to be negative."""
    a, b = base.value, exponent.value
    plain = not isinstance(b, Node) and b >= 0
    if plain and base.dtype.kind != "f" and exponent.dtype.kind != "f":
        return Number(rules.resolved(np.power, (INT, INT))[0](a, b), INT, python)
    result = rules.power(a, b)
    if b not in range(5):  # these can only overflow, and then the state is soon infinite
        doubt(both(python, failure(result, a, b)))
    return Number(result, REAL, python)


def failure(result: Value, *arguments: Value) -> Value:
    """Where `math` raises: for a NaN out of numbers, or an infinity out of finite ones."""
    infinite = functools.reduce(both, map(is_finite, arguments), is_infinite(result))
    if not CURRENT.get().overflow:  # but a pole still counts
        infinite = both(infinite, apply("le", apply("fabs", arguments[0]), 1.0))
    numbers = (apply("eq", each, each) for each in arguments)
    return either(infinite, functools.reduce(both, numbers, is_nan(result)))


def whole(rounding: str, given: Any) -> Number:
    """As `int`, `round` and `math.floor` give."""
    number = number_of(given)
    if number.dtype.kind != "f":
        return Number(number.value, INT, 1.0)
    doubt(at_least(number.value, 2.0**53))  # beyond which a sum would round
    return Number(plus_zero(apply(rounding, number.value)), INT, 1.0)


def chosen(condition: Value, yes: Number, no: Number) -> Number:
    """One of the two as it is, as `min` and `max` give."""
    if yes.dtype != no.dtype and not {yes.dtype, no.dtype} <= {BOOL, INT, REAL}:
        refuse(f"it compares {yes.dtype} with {no.dtype}")
    dtype = np.promote_types(yes.dtype, no.dtype)
    python = select(condition, yes.python, no.python)
    return Number(select(condition, yes.value, no.value), dtype, python)


def install_operators(
    kind: type, operation: Callable[..., Any], in_place: Callable[..., Any]
) -> None:
    def method(ufunc: np.ufunc, order: int, act: Any = operation) -> Callable[..., Any]:
        return lambda *operands: act(ufunc, *operands[::order])

    for name, ufunc in (OPERATORS | COMPARISONS | UNARY).items():
        setattr(kind, f"__{name}__", method(ufunc, 1))
    for name, ufunc in OPERATORS.items():
        setattr(kind, f"__r{name}__", method(ufunc, -1))
        setattr(kind, f"__i{name}__", method(ufunc, 1, in_place))


def _in_place(ufunc: np.ufunc, number: Number, other: Any) -> Any:
    result = operate(ufunc, number, other)
    if not number.is_array:
        return result
    if type(result) is not Number or result.dtype != number.dtype:
        refuse("it stores a result in an array of another type")
    number.value = result.value
    return number


install_operators(Number, operate, _in_place)
