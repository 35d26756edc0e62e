"""The mark for a function that takes a whole block of states."""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Callable
from typing import Any

from rarefit import _validation


class Vectorized:
    __wrapped__: Callable[..., Any]

    def __init__(self, fn: Callable[..., Any]) -> None:
        functools.update_wrapper(self, fn, updated=())

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.__wrapped__(*args, **kwargs)

    def __get__(self, instance: Any, owner: type | None = None) -> Vectorized:
        """As a decorator on a method. A function that is only kept in a class takes no `self`."""
        fn = self.__wrapped__
        takes_self = inspect.isfunction(fn) and fn.__code__.co_varnames[:1] == ("self",)
        return Vectorized(fn.__get__(instance)) if takes_self and instance is not None else self

    def __repr__(self) -> str:
        return f"vectorized({self.__wrapped__!r})"

    def __reduce__(self) -> tuple[type[Vectorized], tuple[Callable[..., Any]]]:
        # As a decorator this object takes over the name under which pickle seeks the function.
        fn = self.__wrapped__
        if getattr(sys.modules.get(self.__module__), getattr(fn, "__qualname__", ""), None) is self:
            fn.__qualname__ += ".__wrapped__"
        return Vectorized, (fn,)


def vectorized(fn: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function that takes a whole block of m states, so that it is called as it is.

    States arrive with shape ``(m,)``, or ``(dim, m)`` for a vector state, and likewise the noise.
    The result has the same last axis. ``m`` varies from call to call.
    """
    return fn if isinstance(fn, Vectorized) else Vectorized(_validation.function("fn", fn))
