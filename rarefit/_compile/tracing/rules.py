"""NumPy's universal functions as operations of the graph."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .graph import (
    CURRENT,
    ROW_FUNCTIONS,
    Node,
    Value,
    apply,
    at_least,
    both,
    doubt,
    either,
    is_nan,
    is_truth,
    plus_zero,
    refuse,
    select,
    truth,
)

BOOL, INT, REAL = np.dtype(np.bool_), np.dtype(np.int64), np.dtype(np.float64)
Rule = Callable[..., Value]

with np.errstate(invalid="ignore"):
    _NO_INTEGER = float(np.array([math.nan]).astype(INT)[0])
_SMALL_FACTOR = 2**20
_MOST_MULTIPLIED = 16  # of an exponent; rounding grows with it


def _extreme(wins: Value, a: Value, b: Value) -> Value:
    return select(either(wins, is_nan(b)), b, a)


def maximum(a: Value, b: Value) -> Value:
    return _extreme(apply("le", a, b), a, b)


def minimum(a: Value, b: Value) -> Value:
    return _extreme(apply("le", b, a), a, b)


def is_infinite(value: Value) -> Value:
    return apply("eq", apply("fabs", value), math.inf)


def is_finite(value: Value) -> Value:
    return apply("lt", apply("fabs", value), math.inf)


def power(base: Value, exponent: Value) -> Value:
    if isinstance(exponent, Node) or not abs(exponent) <= _MOST_MULTIPLIED or exponent % 0.5:
        return apply("pow", base, exponent)
    if exponent < 0:
        return apply("div", 1.0, power(base, -exponent))
    if exponent <= 1:
        return base if exponent == 1 else apply("sqrt", base) if exponent else 1.0
    if rest := exponent % 1 or exponent % 2:
        return apply("mul", power(base, exponent - rest), power(base, rest))
    return apply("mul", half := power(base, exponent / 2), half)


def _floor_divide(a: Value, b: Value) -> Value:
    quotient = apply("rint", apply("div", apply("sub", a, rest := apply("mod", a, b)), b))
    quotient = select(both(is_infinite(b), is_infinite(rest)), -1.0, quotient)
    return select(apply("eq", b, 0.0), apply("div", a, b), quotient)


def _fmod(a: Value, b: Value) -> Value:
    return apply("copysign", apply("mod", apply("fabs", a), apply("fabs", b)), a)


def _sign(a: Value) -> Value:
    return select(apply("lt", a, 0.0), -1.0, select(apply("lt", 0.0, a), 1.0, apply("fabs", a)))


def _heaviside(a: Value, at_zero: Value) -> Value:
    return select(apply("eq", a, 0.0), at_zero, maximum(_sign(a), 0.0))


def _logaddexp(a: Value, b: Value) -> Value:
    gap = select(apply("eq", a, b), 0.0, apply("neg", apply("fabs", apply("sub", a, b))))
    return apply("add", maximum(a, b), apply("log1p", apply("exp", gap)))


def _whole_product(a: Value, b: Value) -> Value:
    product = apply("mul", a, b)
    if not is_truth(a) and not is_truth(b):
        doubt(at_least(product, 2.0**63))
        if all(isinstance(each, Node) or abs(each) >= _SMALL_FACTOR for each in (a, b)):
            _note("product")
    return product


def _whole_power(base: Value, exponent: Value) -> Value:
    _note("product")
    doubt(either(apply("lt", exponent, 0.0), at_least(result := power(base, exponent), 2.0**63)))
    return result


def _whole_division(rule: Rule, a: Value, b: Value) -> Value:
    _note("division")
    doubt(either(at_least(a, 2.0**53), at_least(b, 2.0**53)))
    return select(apply("eq", b, 0.0), 0.0, rule(a, b))


def _note(habit: str) -> None:
    """Remainders of large products, as in a hash, need more digits than a float has."""
    (habits := CURRENT.get().habits).add(habit)
    if len(habits) > 1:
        refuse("it multiplies and divides whole numbers")


def _add_truths(a: Value, b: Value) -> Value:
    """NumPy's sum of booleans stops at True, which matters unless they exclude each other."""
    if a != 0 and b != 0:
        first, second = _cases(a), _cases(b)
        apart = len({key for key, _ in first | second}) == 1 and first.isdisjoint(second)
        CURRENT.get().adds_truths |= not (first and second and apart)
    return either(a, b)


def _cases(condition: Value) -> set[tuple[Value, Value]]:
    """The pairs of a node and a constant, if it holds just where one pair is equal."""
    cases: set[tuple[Value, Value]] = set()
    pending = [condition]
    for each in pending:
        if not isinstance(each, Node) or each.op not in ("or", "eq") or len(pending) > 64:
            return set()
        if each.op == "or":
            pending += each.args
        elif isinstance(each.args[1], Node):
            return set()
        else:
            cases.add((each.args[0], each.args[1]))
    return cases


def _same(a: Value) -> Value:
    return a


def _differ(a: Value, b: Value) -> Value:
    return apply("ne", truth(a), truth(b))


def _op(name: str) -> Rule:
    return partial(apply, name)


_FOR_ANY: dict[Any, Rule] = {
    **{np.add: _op("add"), np.subtract: _op("sub"), np.multiply: _op("mul")},
    **{np.divide: _op("div"), np.floor_divide: _floor_divide, np.fmod: _fmod},
    **{np.negative: _op("neg"), np.positive: _same, np.conjugate: _same, np.sign: _sign},
    **{np.absolute: _op("fabs"), np.fabs: _op("fabs"), np.copysign: _op("copysign")},
    **{getattr(np, name): _op(name) for name in ("sqrt", "floor", "ceil", "trunc", "rint")},
    **{ufunc: _op(name) for name, ufunc in ROW_FUNCTIONS.items() if name != "gamma"},
    **{np.less: _op("lt"), np.less_equal: _op("le")},
    **{np.equal: _op("eq"), np.not_equal: _op("ne")},
    **{np.logical_and: both, np.logical_or: either, np.logical_xor: _differ},
    **{np.logical_not: _op("not"), np.isnan: is_nan},
    **{np.isinf: is_infinite, np.isfinite: is_finite, np.heaviside: _heaviside},
    **{np.maximum: maximum, np.minimum: minimum, np.logaddexp: _logaddexp},
    **{np.power: power, np.float_power: power},
    np.greater: lambda a, b: apply("lt", b, a),
    np.greater_equal: lambda a, b: apply("le", b, a),
    np.fmax: lambda a, b: select(either(apply("lt", a, b), is_nan(a)), b, a),
    np.fmin: lambda a, b: select(either(apply("lt", b, a), is_nan(a)), b, a),
    np.square: lambda a: apply("mul", a, a),
    np.reciprocal: partial(apply, "div", 1.0),
    np.exp2: partial(apply, "pow", 2.0),
    np.deg2rad: partial(apply, "mul", math.pi / 180),
    np.radians: partial(apply, "mul", math.pi / 180),
    np.rad2deg: partial(apply, "mul", 180 / math.pi),
    np.degrees: partial(apply, "mul", 180 / math.pi),
    special.expit: lambda a: apply("div", 1.0, apply("add", 1.0, apply("exp", apply("neg", a)))),
    special.ndtr: lambda a: apply("mul", 0.5, apply("erfc", apply("mul", a, -(0.5**0.5)))),
}
_FOR_KIND: dict[Any, dict[Any, Rule | None]] = {
    BOOL: {
        **{np.add: _add_truths, np.multiply: both, np.invert: _op("not")},
        **{np.bitwise_and: both, np.bitwise_or: either, np.bitwise_xor: _differ},
    },
    INT: {
        **{np.multiply: _whole_product, np.power: _whole_power, np.reciprocal: None},
        np.square: lambda a: _whole_product(a, a),
        **{
            ufunc: partial(_whole_division, _FOR_ANY[ufunc])
            for ufunc in (np.remainder, np.fmod, np.floor_divide)
        },
    },
    REAL: {},
}


@functools.cache
def resolved(ufunc: np.ufunc, kinds: tuple[Any, ...]) -> tuple[Rule, np.dtype[Any]]:
    """The rule and the type of its result. A Python number's kind is `int` or `float`."""
    if ufunc.nout != 1 or len(kinds) != ufunc.nin:
        refuse(f"it calls {ufunc.__name__} with a second result")
    if not any(isinstance(kind, np.dtype) for kind in kinds):
        kinds = tuple(map(np.dtype, kinds))
    *taken, result = ufunc.resolve_dtypes((*kinds, None))
    for kind in (*taken, result):
        if kind not in _FOR_KIND:
            refuse(f"it computes in {kind}")
    rule = _FOR_KIND[taken[0]].get(ufunc, _FOR_ANY.get(ufunc))
    if rule is None:
        refuse(f"it applies {ufunc.__name__} to the state")
    if result == INT and ufunc not in (np.add, np.subtract, np.maximum, np.minimum):
        return lambda *values: plus_zero(rule(*values)), result
    return rule, result


def converted(value: Value, source: np.dtype[Any], target: np.dtype[Any], strict: bool) -> Value:
    """One number that does not fit is an error when `strict`. In an array it is not."""
    if target == BOOL:
        return value if source == BOOL else truth(value)
    if not isinstance(value, Node):
        return float(np.array(value, source).astype(target))
    if target == INT and source.kind == "f":
        outside = at_least(value, 2.0**63)
        doubt(outside if strict else 0.0)
        return select(outside, _NO_INTEGER, plus_zero(apply("trunc", value)))
    if not np.can_cast(source, target):
        refuse(f"it computes in {target}")
    return value
