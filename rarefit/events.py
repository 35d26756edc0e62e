"""The events whose probabilities are estimated."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

__all__ = ["Hitting", "StationaryTail"]


class Hitting(BaseEstimator):
    """The event that a chain reaches a level before it stops.

    That is, ``of(X[n]) >= level`` at some step n >= 0, strictly before the first step n >= 1 at
    which `before` holds, and with n <= `horizon`. At least one of the two must be given.

    Parameters
    ----------
    level : float
    before : float or callable, optional
        A path stops once ``of(x) <= before``, or once the predicate ``before(x)`` is true.
    horizon : int, optional
        A path stops after this many steps.
    of : callable, optional
        The observable, a function of one state. By default the first coordinate.
    """

    def __init__(
        self,
        level: float,
        *,
        before: float | Callable[..., Any] | ArrayLike | None = None,
        horizon: int | None = None,
        of: Callable[..., Any] | ArrayLike | None = None,
    ) -> None:
        self.level = level
        self.before = before
        self.horizon = horizon
        self.of = of


class StationaryTail(BaseEstimator):
    """The event ``of(X) > level`` under a chain's stationary law: the share of time spent there.

    Parameters
    ----------
    level : float
    of : callable, optional
        The observable, a function of one state. By default the first coordinate.
    """

    def __init__(self, level: float, *, of: Callable[..., Any] | ArrayLike | None = None) -> None:
        self.level = level
        self.of = of
