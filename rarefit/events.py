"""The events whose probabilities are estimated."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from rarefit import _validation, _words
from rarefit._laws.adapters import is_law

__all__ = ["Exceedance", "Hitting", "StationaryTail", "SumTail", "Survival"]


class _Event(BaseEstimator):
    def _kind(self) -> str:
        """With the kind of model, this picks a row of the dispatch table."""
        raise NotImplementedError

    def _in_words(self, model: Any, threshold: str | None = None) -> str:
        """Of an event that has been bound. A `threshold` takes the place of its own."""
        raise NotImplementedError

    def _threshold(self) -> tuple[str, int]:
        """The parameter that a curve varies; and 1 if the probability falls with it, else -1."""
        raise NotImplementedError

    def _check_threshold(self, value: float, model: Any) -> None:
        """For one that is to take that parameter's place."""

    def _check_shortfall(self) -> None:
        raise TypeError(
            f"expected_shortfall needs a SumTail or an Exceedance; the event is a"
            f" {type(self).__name__}. Its tail_curve and quantile are available."
        )


class _Level(_Event):
    level: Any
    side: str = "above"  # also of those that were pickled before there were sides

    def _is_set(self) -> bool:
        return callable(self.level) or isinstance(self.level, set | frozenset)

    def _sign(self) -> int:
        return 1 if _validation.option("side", self.side, ("above", "below")) == "above" else -1

    def _threshold(self) -> tuple[str, int]:
        if self._is_set():
            raise ValueError(
                "The target is a set, so it has no threshold to vary. For a curve or a quantile,"
                " give a number as level, and the function that it is a level of as `of`."
            )
        return "level", self._sign()


class Hitting(_Level):
    """The event that a chain reaches a level before it stops.

    That is, ``of(X[n]) >= level`` at some step n >= 0, strictly before the first step n >= 1 at
    which `before` holds, and with n <= `horizon`. Give `before`, `horizon` or `within`.

    Parameters
    ----------
    level : float or callable
        Or a predicate, which is true in the target. `of` is then a hint at the way there.
    before : float or callable, optional
        A path stops once ``of(x) <= before``, or once the predicate ``before(x)`` is true.
    horizon : int, optional
        A path stops after this many steps, or jumps.
    within : float, optional
        A path of a `JumpProcess` stops at this time, and one of an `SDE` after the last step that
        ends by then.
    of : callable or str, optional
        The observable: a function of one state, or a species. By default the first coordinate.
    side : {"above", "below"}
        "below" asks for a fall to the level, before a rise to `before`.
    """

    within: float | None = None

    def __init__(
        self,
        level: float | Callable[..., Any] | set[Any],
        *,
        before: float | Callable[..., Any] | ArrayLike | None = None,
        horizon: int | None = None,
        within: float | None = None,
        of: Callable[..., Any] | ArrayLike | None = None,
        side: str = "above",
    ) -> None:
        self.level = level
        self.before = before
        self.horizon = horizon
        self.within = within
        self.of = of
        self.side = side

    def _kind(self) -> str:
        return "hitting"

    def _in_words(self, model: Any, threshold: str | None = None) -> str:
        verb, back = ("reaches", "falls") if self.side == "above" else ("falls to", "rises")
        seen = _words.observable(self.of, model)
        if self._is_set():
            words = _words.condition("level", self.level)
        else:
            words, seen = f"{seen} {verb} {threshold or _words.number(self.level)}", "it"
        if _words.is_number(self.before):
            words += f" before {seen} {back} to {_words.number(self.before)}"
        elif self.before is not None:
            words += f" before {_words.condition('before', self.before)}"
        steps = model._horizon(self.horizon, self.within)
        limits = [] if steps is None else [_words.jumps(steps, model)]
        if model._continuous and self.within is not None:
            limits.append(_words.steps(self.within, model))
        return f"{words} within {' and '.join(limits)}" if limits else words


class StationaryTail(_Level):
    """The event ``of(X) > level`` under a chain's stationary law: the share of time spent there.

    Parameters
    ----------
    level : float or callable
        Or a predicate, which is true in the target. `of` is then a hint at the way there.
    of : callable or str, optional
        The observable: a function of one state, or a species. By default the first coordinate.
    side : {"above", "below"}
        "below" asks for ``of(X) < level``.
    """

    def __init__(
        self,
        level: float | Callable[..., Any] | set[Any],
        *,
        of: Callable[..., Any] | ArrayLike | None = None,
        side: str = "above",
    ) -> None:
        self.level = level
        self.of = of
        self.side = side

    def _kind(self) -> str:
        return "stationary"

    def _in_words(self, model: Any, threshold: str | None = None) -> str:
        moment = "time" if _words.time_step(model) or _words.is_continuous(model) else "step"
        return f"{self._in_tail(model, threshold)} at a given {moment} in the long run"

    def _in_tail(self, model: Any, threshold: str | None = None) -> str:
        if self._is_set():
            return _words.condition("level", self.level)
        level = threshold or _words.number(self.level)
        return f"{_words.observable(self.of, model)} is strictly {self.side} {level}"


class Exceedance(_Level):
    """The event ``of(X) > level``, for one draw X of a random vector.

    The model is a SciPy distribution, a list of independent ones, a `Joint`, or a
    ``multivariate_normal`` or ``multivariate_t``.

    Parameters
    ----------
    level : float
    of : callable
        A function of the inputs, which returns a number: a load effect, a loss, a limit state. It
        may be left out if there is one input.
    side : {"above", "below"}
        "below" asks for ``of(X) < level``, as for a limit state that is negative on failure.
    """

    def __init__(
        self, level: float, *, of: Callable[..., Any] | None = None, side: str = "above"
    ) -> None:
        self.level = level
        self.of = of
        self.side = side

    def _kind(self) -> str:
        return "exceedance"

    def _in_words(self, model: Any, threshold: str | None = None) -> str:
        level = threshold or _words.number(self.level)
        return f"{_words.observable(self.of, model)} is strictly {self.side} {level}"

    def _check_shortfall(self) -> None:
        pass


class SumTail(_Event):
    """The event ``S > above or S < below``, for S the sum of `of` over n steps.

    For a chain the steps are X[0] .. X[n - 1]. For a `JumpProcess`, S is the integral of `of` over
    the time n. At least one threshold must be given.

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

    def _in_words(self, model: Any, threshold: str | None = None) -> str:
        count = "a random number of steps" if is_law(self.n) else _words.steps(self.n, model)
        total = "integral" if _words.is_continuous(model) else "sum"
        words = f"the {total} of {_words.observable(self.of, model)} over {count}"
        if _words.time_step(model):
            words += ", not multiplied by dt,"
        if self.outer is not None:
            words = f"{_words.called('outer', self.outer, 'S')}, for S {words.rstrip(',')},"
        given = {"above": self.above, "below": self.below}
        sides = (f"{s} {threshold or _words.number(b)}" for s, b in given.items() if b is not None)
        return f"{words} is strictly {' or '.join(sides)}"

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

    A `JumpProcess` must be inside at all times up to n.

    Parameters
    ----------
    n : int, or for a JumpProcess a time
    inside : (lo, hi) or callable
        An open interval for the first coordinate, whose ends may be infinite; or a predicate. For
        a FiniteChain also a set of states, or an array of booleans with one for each.
    """

    def __init__(self, n: float, *, inside: ArrayLike | Callable[..., Any]) -> None:
        self.n = n
        self.inside = inside

    def _kind(self) -> str:
        return "survival"

    def _in_words(self, model: Any, threshold: str | None = None) -> str:
        if ends := _words.interval(self.inside):
            words = (
                f"{_words.observable(None, model)} stays strictly between {ends[0]} and {ends[1]}"
            )
        else:
            words = _words.condition("inside", self.inside)
        varied = (
            _words.duration(threshold or "")
            if _words.is_continuous(model)
            else f"{threshold} steps"
        )
        return f"{words} for {varied if threshold else _words.steps(self.n, model)}"

    def _threshold(self) -> tuple[str, int]:
        return "n", 1

    def _check_threshold(self, value: float, model: Any) -> None:
        if not _words.is_continuous(model):
            _validation.whole("Each of the thresholds, as a Survival's n,", value, 1)
