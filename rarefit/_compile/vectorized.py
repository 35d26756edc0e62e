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
    """Mark a function that takes a whole block of states, so that it is called as it is.

    Use it for a function that rarefit cannot compile, such as one that calls ``scipy.stats`` or
    another library. It is slower than compiled code, but much quicker than a call for each state.
    It also works as a decorator, on a function or a method.

    Parameters
    ----------
    fn : callable
        It gets m states, with shape ``(m,)``, or ``(dim, m)`` for a vector state, and likewise the
        noise. Its result has the same last axis, so reduce over coordinates with ``axis=0``. m
        varies from call to call.

    Returns
    -------
    callable
        The same function, marked.

    See Also
    --------
    PerformanceWarning : Says that a function runs through Python, one state at a time.

    Examples
    --------
    The chance that five uniform inputs, each turned into an exponential one, add up to over 25:

    >>> from scipy import stats
    >>> import rarefit as rf
    >>> @rf.vectorized
    ... def total(u):  # u has shape (5, m)
    ...     return stats.expon.isf(u).sum(axis=0)
    >>> event = rf.Exceedance(25, of=total)
    >>> result = rf.estimate([stats.uniform()] * 5, event, rtol=0.01, random_state=0)
    >>> print(f"{result:.0e}, exactly {stats.gamma(5).sf(25):.2e}")
    3e-07, exactly 2.67e-07
    >>> result.diagnostics["functions"]
    {'of': 'vectorized'}
    """
    return fn if isinstance(fn, Vectorized) else Vectorized(_validation.function("fn", fn))
