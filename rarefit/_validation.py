"""Checks of users' arguments, with errors that name the argument."""

import math
import numbers
import reprlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
MAX_SAMPLED = 10**8  # numbers that a call may return


def shown(value: object) -> str:
    """A repr short enough for a message."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    short = reprlib.Repr()
    short.maxlist = short.maxtuple = 12
    short.maxother = 60
    return short.repr(value)


def is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def real(name: str, value: Any, *, positive: bool = False, finite: bool = True) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number; got {shown(value)}.")
    number = float(value)
    if math.isnan(number) and not finite:
        raise ValueError(f"{name} must be a number, or np.inf for no limit; got nan.")
    if finite and not math.isfinite(number):
        raise ValueError(f"{name} must be a finite number; got {number}.")
    if positive and number <= 0:
        raise ValueError(f"{name} must be greater than 0; got {number:g}.")
    return number


def whole(name: str, value: Any, least: int, most: int = 2**53) -> int:
    """A whole number, which may be written like 1e6."""
    number = real(name, value)
    if not number.is_integer() or not least <= number <= most:
        span = f"of at least {least}" if number <= most == 2**53 else f"from {least} to {most:,}"
        raise ValueError(f"{name} must be a whole number {span}; got {shown(value)}.")
    return int(number)


def sample_size(name: str, count: int, each: float) -> None:
    if count * each > MAX_SAMPLED:
        raise ValueError(
            f"{name}={count:,}, with about {each:,.0f} numbers each, is more than {MAX_SAMPLED:,}"
            " numbers. Draw them in batches, with different seeds."
        )


def seconds(name: str, value: Any) -> float:
    """A time limit; None stands for no limit."""
    return math.inf if value is None else real(name, value, positive=True, finite=False)


def confidence(value: Any) -> float:
    if not 0 < (level := real("confidence_level", value)) < 1:
        raise ValueError(f"confidence_level must lie between 0 and 1, like 0.95; got {level:g}.")
    return level


def floats(name: str, value: Any, *, finite: bool = True) -> Array:
    """A float64 copy, in C order, of anything array-like."""
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "biufO" or value is None:
            raise TypeError
        array = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a real number or a rectangular array of them; got {shown(value)}."
        ) from None
    if not finite and np.isnan(array).any():
        raise ValueError(
            f"{name} must not hold None or NaN; got {shown(value)}. For an open end use np.inf or"
            " -np.inf, which are allowed."
        )
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite numbers only; got {shown(array)}.")
    return array


def count_or_values(name: str, value: Any, most: int) -> Array | int:
    if isinstance(value, str) or value is None:
        raise ValueError(f"{name} must be 'auto', a count or a sequence; got {shown(value)}.")
    values = floats(name, value)
    return values if values.ndim else whole(f"{name}, as a count,", value, 0, most)


def option(name: str, value: Any, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}; got {shown(value)}.")
    return value


def function(name: str, value: Any) -> Callable[..., Any]:
    if not callable(value):
        raise TypeError(f"{name} must be a function; got {shown(value)}.")
    return value  # type: ignore[no-any-return]
