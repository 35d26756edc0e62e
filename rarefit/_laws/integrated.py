"""The integrated tail of a law: the density P(X > x) / E X on x > 0."""

import math
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from rarefit._validation import Array
from .adapters import HAZARDS, Marginal
from .cells import TABLE_ERROR
from .cumulants import log_tails
from .tail_table import tabulate
from .tails import Tail, closed_tail


class IntegratedTail(stats.rv_continuous):
    """A SciPy distribution, from the tables of the original law and of its integrated tail."""

    def __init__(self, tables: tuple[Any, ...], **options: Any) -> None:
        self._tables = tables  # the arguments of both Tails, and the log of the original mean
        super().__init__(**options)

    @property
    def tail(self) -> Tail:
        return Tail(*self._tables[1])

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {**super()._updated_ctor_param(), "tables": self._tables}

    def _logpdf(self, x: Array) -> Array:
        return np.asarray(-Tail(self._tables[0]).core().hazards(x) - self._tables[2])

    def _pdf(self, x: Array) -> Array:
        return np.asarray(np.exp(self._logpdf(x)))

    def _logsf(self, x: Array) -> Array:
        return -self.tail.core().hazards(x)

    def _sf(self, x: Array) -> Array:
        return np.asarray(np.exp(self._logsf(x)))

    def _cdf(self, x: Array) -> Array:
        return np.asarray(-np.expm1(self._logsf(x)))

    def _isf(self, q: Array) -> Array:
        return self.tail.core().steps(-np.log(q))

    def _ppf(self, q: Array) -> Array:
        return self.tail.core().steps(-np.log1p(-q))


def integrated_tail(marginal: Marginal) -> tuple[Any, float]:
    """The SciPy law, and the mean of the original one."""
    if marginal.lo < 0 or marginal.hi == 0:
        raise ValueError(
            f"{marginal.name} must take no negative values, and not only 0; its support is"
            f" {marginal.lo:g} to {marginal.hi:g}. Truncate it at 0."
        )
    closed = closed_tail(marginal)
    if closed and len(closed.arguments) == 4 and marginal.lo == 0:
        family, shape, _, scale = closed.arguments
        if family == "weibull" and shape == 1:
            return stats.expon(scale=scale), scale
        if family == "pareto" and shape < 1:
            mean = scale / (1 - shape)
            return stats.genpareto(shape / (1 - shape), scale=mean), mean

    tail = tabulate(marginal, None, 1, HAZARDS[0], lambda _: math.inf).tail
    assert len(tail.arguments) == 3
    knots, hazards, bends = (np.r_[0.0, column] for column in tail.arguments)
    kept = np.exp(hazards[:-1] - hazards[1:])  # of the tail, across each interval
    with np.errstate(divide="ignore"):
        areas = np.log(np.diff(knots) * (kept + (1 - kept) * (0.5 + bends / 6))) - hazards[:-1]
    log_mean = float(logsumexp(areas))
    left_out = tail.log_left_out + math.log(knots[-1]) - log_mean
    if not left_out < math.log(TABLE_ERROR / 10):
        raise ValueError(
            f"{marginal.name} must have a finite mean, and a tail that falls faster than about"
            " x ** -1.06, so that it can be tabulated. Use a law with a lighter tail."
        )
    hazards = np.r_[log_mean - log_tails(areas), np.inf]
    bends = (kept - 1) / (kept + 1)  # of a density that falls in a straight line
    own = Tail.tabulated(knots, hazards, bends.clip(min=-0.95), 0, 0).arguments
    tables = tail.arguments, (own, max(TABLE_ERROR, tail.error), left_out), log_mean
    return IntegratedTail(tables, a=0.0, b=marginal.hi, name="integrated_tail"), math.exp(log_mean)
