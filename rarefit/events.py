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

    That is, ``of(X[n]) >= level`` at some step n >= 0, with n <= `horizon`, and strictly before the
    first step n >= 1 at which `before` holds. Give at least one of `before`, `horizon` and
    `within`.

    Parameters
    ----------
    level : float, callable or set
        The value that `of` must reach. It may instead be a predicate that is true in the target, or
        a set of the states of a `FiniteChain`. An `of` that rises towards that target is then a
        useful hint.
    before : float, callable, set or array of bool, optional
        A path stops once ``of(x) <= before``, or once the predicate ``before(x)`` is true. A set or
        an array names states of a `FiniteChain`.
    horizon : int, optional
        A path stops after this many steps, for an `SDE` too. For a `JumpProcess` it counts jumps.
    within : float, optional
        A time limit. A path of a `JumpProcess` stops at this time, and one of an `SDE` after the
        last step that ends by then.
    of : callable, str or array-like, optional
        The observable: a function of one state, the name of a species, or a value for each state of
        a `FiniteChain`. By default it is the first coordinate.
    side : {"above", "below"}, default="above"
        "below" asks for a fall to `level`, before a rise to `before`.

    See Also
    --------
    MultilevelSplitting : The estimator for this event.
    rarefit.mean_hitting_time : The mean time until the level is reached.

    Examples
    --------
    A gambler starts with 1, and wins 1 with chance 1/3 or else loses 1. The chance of reaching 25
    before ruin:

    >>> import rarefit as rf
    >>> purse = rf.MarkovChain(lambda x, u: x + 1 if u < 1 / 3 else x - 1, x0=1, noise="uniform")
    >>> result = rf.estimate(purse, rf.Hitting(25, before=0), rtol=0.02, random_state=0)
    >>> print(f"{result:.0e}, exactly {1 / (2**25 - 1):.2e}")
    3e-08, exactly 2.98e-08

    Every result states its event in words. Check there that it is the one you meant:

    >>> result.diagnostics["event"]
    'x[0] reaches 25 before it falls to 0'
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
    """The event that a chain is beyond a level, at a given moment in the long run.

    That is, ``of(X) > level`` under the chain's stationary law. Its probability is the share of
    time that the chain spends there. For a model with a `period`, it is the mean over the period.

    Parameters
    ----------
    level : float, callable or set
        The value that `of` must exceed. It may instead be a predicate that is true in the target,
        or a set of the states of a `FiniteChain`. An `of` that rises towards that target is then a
        useful hint.
    of : callable, str or array-like, optional
        The observable: a function of one state, the name of a species, or a value for each state of
        a `FiniteChain`. By default it is the first coordinate.
    side : {"above", "below"}, default="above"
        "below" asks for ``of(X) < level``.

    See Also
    --------
    CycleSplitting : The estimator for this event.

    Examples
    --------
    The stationary law of this chain is standard normal. The share of time below -5:

    >>> from scipy import stats
    >>> import rarefit as rf
    >>> event = rf.StationaryTail(-5, side="below")
    >>> result = rf.estimate(rf.AR1(0.6, sigma=0.8), event, rtol=0.02, random_state=0)
    >>> print(f"{result:.0e}, exactly {stats.norm.cdf(-5):.2e}")
    3e-07, exactly 2.87e-07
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
    """The event that a function of random inputs passes a level.

    That is, ``of(X) > level`` for one draw X of a random vector. The model is a SciPy distribution,
    a list of independent ones, a `Joint`, or SciPy's `multivariate_normal` or `multivariate_t`.

    Parameters
    ----------
    level : float
        The value that `of` must exceed. For an `of` that is true on failure, give 0.5.
    of : callable, optional
        A function of the inputs that returns a number, such as a load effect, a loss or a limit
        state. It gets an array, or a float if the model is one distribution. It may be left out if
        there is one input.
    side : {"above", "below"}, default="above"
        "below" asks for ``of(X) < level``, as for a margin that is negative on failure.

    See Also
    --------
    SubsetSimulation : The estimator for this event.
    Joint : Inputs that depend on each other.

    Examples
    --------
    A part fails when its strength is less than its load:

    >>> from scipy import stats
    >>> import rarefit as rf
    >>> strength, load = stats.norm(500, 30), stats.norm(250, 40)
    >>> failure = rf.Exceedance(0, of=lambda x: x[0] - x[1], side="below")
    >>> result = rf.estimate([strength, load], failure, rtol=0.02, random_state=0)
    >>> print(f"{result:.0e}, exactly {stats.norm(250, 50).cdf(0):.2e}")
    3e-07, exactly 2.87e-07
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
    """The event that a sum of many steps is very large or very small.

    That is, ``S > above or S < below``, for S the sum of `of` over n steps. If the model is a
    distribution, the steps are independent draws from it. For a chain they are the states
    ``X[0], ..., X[n - 1]``. For a `JumpProcess`, S is the integral of `of` from time 0 to n.

    Parameters
    ----------
    n : int, float or discrete SciPy distribution
        The number of steps; if it is random, it is independent of them. For a `JumpProcess` it is a
        time.
    above : float, optional
        The upper threshold. Give this, `below` or both.
    below : float, optional
        The lower threshold.
    of : callable, str or array-like, optional
        The term that is summed: a function of one step, which may return a vector. It may also be
        the name of a species, or a value for each state of a `FiniteChain`. By default it is the
        step itself, or a chain's first coordinate.
    outer : callable, optional
        A function of S, whose value is compared with the thresholds in the place of S. It is needed
        when S is a vector.

    See Also
    --------
    ConditionedIS : The estimator for independent steps with light tails.
    ConditionalMC : The estimator for independent steps with heavy tails.
    RegenerativeLD : The estimator for a sum along a chain.

    Examples
    --------
    The chance that the squares of 20 standard normal steps add up to more than 80:

    >>> from scipy import stats
    >>> import rarefit as rf
    >>> event = rf.SumTail(20, above=80, of=lambda x: x**2)
    >>> result = rf.estimate(stats.norm(), event, rtol=0.01, random_state=0)
    >>> print(f"{result:.0e}, exactly {stats.chi2(20).sf(80):.2e}")
    4e-09, exactly 3.93e-09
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
    """The event that a chain stays inside a set for n steps.

    That is, ``X[1], ..., X[n]`` are all inside; ``X[0]`` need not be. A `JumpProcess` must be
    inside at all times from 0 to n.

    Parameters
    ----------
    n : int or float
        The number of steps. For a `JumpProcess` it is a time.
    inside : (float, float), callable, set or array of bool
        An open interval for the first coordinate, whose ends may be infinite; or a predicate on the
        state. For a `FiniteChain` it may also be a set of states, or an array with a boolean for
        each.

    See Also
    --------
    RegenerativeLD : The estimator for this event.
    QuasiStationary : The law of a chain that has long stayed inside.

    Examples
    --------
    The chance that a chain with two states stays in the first for 100 steps:

    >>> import rarefit as rf
    >>> chain = rf.FiniteChain([[0.8, 0.2], [0.5, 0.5]])
    >>> result = rf.estimate(chain, rf.Survival(100, inside={0}), random_state=0)
    >>> print(f"{result:.3e}, exactly {0.8**100:.3e}")
    2.037e-10, exactly 2.037e-10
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
