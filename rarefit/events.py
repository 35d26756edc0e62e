"""The events whose probabilities are estimated."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from rarefit import _validation
from rarefit._laws.adapters import is_law

__all__ = ["Hitting", "StationaryTail", "SumTail", "Survival"]


class _Event(BaseEstimator):
    def _kind(self) -> str:
        """With the kind of model, this picks a row of the dispatch table."""
        raise NotImplementedError

    def _in_words(self, model: Any) -> str:
        return type(self).__name__

    def _threshold(self) -> tuple[str, int]:
        """The parameter that a curve varies; and 1 if the probability falls with it, else -1."""
        return "level", 1

    def _check_threshold(self, value: float) -> None:
        """For one that is to take that parameter's place."""

    def _check_shortfall(self) -> None:
        raise TypeError(
            f"expected_shortfall needs a SumTail; the event is a {type(self).__name__}. Its"
            " tail_curve and quantile are available."
        )


class Hitting(_Event):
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

    def _kind(self) -> str:
        return "hitting"


class StationaryTail(_Event):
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

    def _kind(self) -> str:
        return "stationary"


class SumTail(_Event):
    """The event ``S > above or S < below``, for S the sum of `of` over n steps.

    For a chain the steps are X[0] .. X[n - 1]. At least one threshold must be given.

    Parameters
    ----------
    n : int or discrete SciPy distribution
        The number of steps; if random, independent of them.
    above, below : float, optional
    of : callable, optional
        A function of one step, which may return a vector. By default the step itself, or a chain's
        first coordinate.
    outer : callable, optional
        Turns S into the number that is compared. It is needed when S is a vector.
    """

    def __init__(
        self,
        n: Any,
        *,
        above: float | None = None,
        below: float | None = None,
        of: Callable[..., Any] | ArrayLike | None = None,
        outer: Callable[..., Any] | None = None,
    ) -> None:
        self.n = n
        self.above = above
        self.below = below
        self.of = of
        self.outer = outer

    def _kind(self) -> str:
        return "sum" if self.outer is None and not is_law(self.n) else "general sum"

    def _threshold(self) -> tuple[str, int]:
        if (self.above is None) == (self.below is None):
            raise ValueError(
                "The event must have exactly one of `above` and `below`, which is then the"
                " threshold that varies. Take the two tails in turn."
            )
        return ("below", -1) if self.above is None else ("above", 1)

    def _check_shortfall(self) -> None:
        pass


class Survival(_Event):
    """The event that X[1] .. X[n] are all inside a set. X[0] need not be.

    Parameters
    ----------
    n : int
    inside : (lo, hi) or callable
        An open interval for the first coordinate, whose ends may be infinite; or a predicate. For
        a FiniteChain also an array of booleans, one for each state.
    """

    def __init__(self, n: int, *, inside: ArrayLike | Callable[..., Any]) -> None:
        self.n = n
        self.inside = inside

    def _kind(self) -> str:
        return "survival"

    def _threshold(self) -> tuple[str, int]:
        return "n", 1

    def _check_threshold(self, value: float) -> None:
        _validation.whole("Each of the thresholds, as a Survival's n,", value, 1)
