"""The phrases from which a result says what was asked. A model need not be a chain."""

import numbers
from typing import Any

import numpy as np

from rarefit._validation import shown


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) or (isinstance(value, np.ndarray) and not value.ndim)


def number(value: Any) -> str:
    return f"{float(value):.15g}"


def called(name: str, fn: Any, argument: str = "x") -> str:
    """By its own name if it has one, or else by that of its parameter."""
    own = getattr(fn, "__name__", "")
    return f"{own if isinstance(own, str) and own.isidentifier() else name}({argument})"


def observable(of: Any, model: Any) -> str:
    if of is None:
        return getattr(model, "_default_observable", "x")
    if isinstance(of, str) and getattr(model, "_has_species", False):
        return of
    if _names_states(of):
        return f"the indicator of {shown(of)}"
    return called("of", of) if callable(of) else "of[x]"


def condition(name: str, given: Any) -> str:
    if callable(given):
        return f"{called(name, given)} is true"
    return f"the state is in {shown(given) if _names_states(given) else f'`{name}`'}"


def _names_states(given: Any) -> bool:
    several = isinstance(given, list | tuple) and any(isinstance(v, str | tuple) for v in given)
    return several or isinstance(given, set | frozenset | str)


def interval(given: Any) -> list[str]:
    """Its two ends; none if it is a set of states."""
    ends = np.asarray(given)
    return list(map(number, ends)) if ends.shape == (2,) and ends.dtype.kind in "iuf" else []


def time_step(model: Any) -> float | None:
    return model._time_step() if hasattr(model, "_time_step") else None


def is_continuous(model: Any) -> bool:
    return getattr(model, "_continuous", False)


def duration(time: str) -> str:
    return f"{time} unit{'s' * (time != '1')} of time"


def jumps(count: float, model: Any) -> str:
    """Of a horizon."""
    if is_continuous(model):
        return f"{int(count):,} jump{'s' * int(count != 1)}"
    return steps(count, model)


def steps(count: float, model: Any) -> str:
    if is_continuous(model):
        return duration(number(count))
    words, dt = f"{int(count):,} step{'s' * int(count != 1)}", time_step(model)
    return words if dt is None else f"{words} ({duration(f'{count * dt:.6g}')})"
