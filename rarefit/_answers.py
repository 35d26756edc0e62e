"""The records that are built from several estimates."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rarefit import _display, _validation
from rarefit._validation import Array
from rarefit.results import Estimate, Mean, student


@dataclass(frozen=True, repr=False, eq=False)
class TailCurve:
    """The probability of an event at each of several thresholds.

    An estimator's `tail_curve` returns one. It prints as a table, and its length is the number of
    thresholds.

    Attributes
    ----------
    thresholds : ndarray of shape (n_thresholds,)
        The thresholds.
    estimates : tuple of Estimate
        The estimate at each.
    one_run : bool
        Whether one run gave them all, so that their errors go together. Otherwise they are
        independent.

    See Also
    --------
    rarefit.plot.tail_curve : Plot it.

    Examples
    --------
    >>> from scipy import stats
    >>> import rarefit as rf
    >>> estimator = rf.ConditionedIS(stats.norm(), rf.SumTail(100, above=50), random_state=0)
    >>> curve = estimator.tail_curve([40, 50, 70], rtol=0.01)
    >>> print(len(curve), curve.converged, [f"{value:.0e}" for value in curve.values])
    3 True ['3e-05', '3e-07', '1e-12']
    """

    thresholds: Array
    estimates: tuple[Estimate, ...]
    one_run: bool = False
    _asked: str = ""

    @property
    def values(self) -> Array:
        """The probabilities, as an array. They underflow to 0 below about 1e-308."""
        return np.array([estimate.value for estimate in self.estimates])

    @property
    def log_values(self) -> Array:
        """The natural logarithms of the probabilities, as an array."""
        return np.array([estimate.log_value for estimate in self.estimates])

    @property
    def rel_errors(self) -> Array:
        """The relative standard errors of the probabilities, as an array."""
        return np.array([estimate.rel_error for estimate in self.estimates])

    @property
    def converged(self) -> bool:
        """Whether every estimate converged."""
        return all(estimate.converged for estimate in self.estimates)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The estimates' warnings, each given once with the first threshold that has it."""
        first: dict[str, float] = {}
        for threshold, estimate in zip(self.thresholds, self.estimates, strict=True):
            for warning in estimate.warnings:
                first.setdefault(warning, threshold)
        return tuple(f"At {threshold:g}: {warning}" for warning, threshold in first.items())

    def confidence_band(
        self, confidence_level: float = 0.95, *, simultaneous: bool = False
    ) -> tuple[Array, Array]:
        """Return a confidence interval for the probability at each threshold.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The chance that an interval holds the true value, between 0 and 1.
        simultaneous : bool, default=False
            Whether that is the chance that all of them do at once, by Bonferroni's correction.

        Returns
        -------
        low : ndarray of shape (n_thresholds,)
            The lower ends.
        high : ndarray of shape (n_thresholds,)
            The upper ends.

        Examples
        --------
        >>> from scipy import stats
        >>> import rarefit as rf
        >>> walk = rf.ConditionedIS(stats.norm(), rf.SumTail(100, above=50), random_state=0)
        >>> curve = walk.tail_curve([40, 50, 70])
        >>> low, high = curve.confidence_band()
        >>> lower, higher = curve.confidence_band(simultaneous=True)
        >>> print((lower < low) & (high < higher))
        [ True  True  True]
        """
        low, high = self.log_confidence_band(confidence_level, simultaneous=simultaneous)
        with np.errstate(under="ignore"):
            return np.exp(low), np.exp(high)

    def log_confidence_band(
        self, confidence_level: float = 0.95, *, simultaneous: bool = False
    ) -> tuple[Array, Array]:
        """Return the natural logarithms of the ends of `confidence_band`.

        Use it below about 1e-308, where the ends themselves underflow to 0.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The chance that an interval holds the true value, between 0 and 1.
        simultaneous : bool, default=False
            Whether that is the chance that all of them do at once, by Bonferroni's correction.

        Returns
        -------
        low : ndarray of shape (n_thresholds,)
            The logarithms of the lower ends.
        high : ndarray of shape (n_thresholds,)
            The logarithms of the upper ends.

        Examples
        --------
        >>> from scipy import stats
        >>> import rarefit as rf
        >>> walk = rf.ConditionedIS(stats.norm(), rf.SumTail(100, above=50), random_state=0)
        >>> low, high = walk.tail_curve([450, 500], rtol=0.01).log_confidence_band()
        >>> print(low.round(), high.round())
        [-1017. -1255.] [-1017. -1255.]
        """
        level = _validation.confidence(confidence_level)
        level = 1 - (1 - level) / len(self) if simultaneous else level  # Bonferroni
        low, high = np.array([each.log_confidence_interval(level) for each in self.estimates]).T
        return low, high

    def __len__(self) -> int:
        return len(self.estimates)

    def __repr__(self) -> str:
        return _display.table_as_text(self._title(), self._rows(), self.warnings[:8])

    def _repr_html_(self) -> str:
        return _display.table_as_html(self._title(), self._rows(), self.warnings[:8])

    def _title(self) -> str:
        return f"TailCurve{self._asked and ': '}{self._asked}"

    def _rows(self) -> list[dict[str, str]]:
        pairs = zip(self.thresholds, self.estimates, strict=True)
        return [{"threshold": f"{threshold:.6g}"} | each._row() for threshold, each in pairs]


class Quantity(Mean):
    """A quantile, a shortfall or a mean time: a float with an error and an interval.

    Printing it shows those, and says in words what was asked. Arithmetic on it gives a plain float,
    without the error.

    Attributes
    ----------
    std_error : float
        The standard error, in the unit of the quantity.
    converged : bool
        True only if every run that it rests on converged.
    warnings : tuple of str
        Why it did not converge, and what the pilots warned of.
    curve : TailCurve
        The runs that were made for it.

    See Also
    --------
    rarefit.mean_hitting_time : A function that returns one, as `quantile` does.

    Examples
    --------
    >>> from scipy import stats
    >>> import rarefit as rf
    >>> estimator = rf.ConditionedIS(stats.norm(), rf.SumTail(100, above=50), random_state=0)
    >>> q = estimator.quantile(1e-9)
    >>> print(round(q), q.std_error < 0.2, q.converged)
    60 True True
    """

    converged: bool
    warnings: tuple[str, ...]
    curve: TailCurve
    _interval: Interval

    @classmethod
    def _of(
        cls, interval: Interval, failures: list[str], notes: list[str], curve: TailCurve
    ) -> Self:
        quantity = cls(*interval.value_and_error())
        quantity.converged, quantity.warnings = not failures, tuple(dict.fromkeys(failures + notes))
        quantity.curve, quantity._interval = curve, interval
        return quantity

    def _answering(self, asked: str) -> Self:
        self._asked = asked
        return self

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[float, float]:
        """Return a confidence interval for the quantity.

        For a quantile at an atom, or of a discrete quantity with no lattice, it is the bracket that
        the search found. That does not depend on `confidence_level`.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The chance that the interval holds the true value, between 0 and 1.

        Returns
        -------
        low : float
            The lower end.
        high : float
            The upper end.

        Examples
        --------
        >>> from scipy import stats
        >>> import rarefit as rf
        >>> walk = rf.ConditionedIS(stats.norm(), rf.SumTail(100, above=50), random_state=0)
        >>> low, high = walk.quantile(1e-9).confidence_interval()
        >>> 59.5 < low < high < 60.5  # the exact quantile is 59.98
        True
        """
        return self._interval.at(_validation.confidence(confidence_level))

    def __repr__(self) -> str:
        low, high = self.confidence_interval()
        asked = self._asked and f", {self._asked}"
        if self.converged and low == high and not self.std_error:
            return f"{self.value:.6g} exactly{asked}"
        doubt = "" if self.converged else "; NOT converged"
        digits = 6
        if 0 < self.std_error < abs(self) < math.inf:
            digits = int(np.clip(math.log10(abs(self) / self.std_error) + 2.5, 4, 15))
        ends = f"{low:.{digits}g} to {high:.{digits}g}"
        return f"{self.value:.{digits}g} +- {self.std_error:.2g} (95%: {ends}{doubt}){asked}"

    __str__ = __repr__


@dataclass(frozen=True)
class Around:
    """Student's interval, whose value and ends then pass through `settle`."""

    centre: float
    error: float
    count: int
    settle: Any = float

    def value_and_error(self) -> tuple[float, float]:
        return self.settle(self.centre), self.error

    def at(self, level: float) -> tuple[float, float]:
        if math.isinf(self.error):
            return -math.inf, math.inf
        reach = student(self.count, level) * self.error
        low, high = sorted(self.settle(self.centre + side * reach) for side in (-1, 1))
        return low, high


@dataclass(frozen=True)
class Between:
    """Ends that were each shown, beyond three standard errors, to lie on their side."""

    value: float
    low: float
    high: float

    def value_and_error(self) -> tuple[float, float]:
        return self.value, (self.high - self.low) / 4

    def at(self, level: float) -> tuple[float, float]:
        return self.low, self.high


@dataclass(frozen=True)
class Reciprocal:
    rate: Estimate
    unit: float = 1.0

    def value_and_error(self) -> tuple[float, float]:
        value, error = self.unit * _reciprocal(self.rate.log_value), self.rate.rel_error
        return value, value * error if error else 0.0

    def at(self, level: float) -> tuple[float, float]:
        low, high = self.rate.log_confidence_interval(level)
        return self.unit * _reciprocal(high), self.unit * _reciprocal(low)


Interval = Around | Between | Reciprocal  # how a Quantity's ends follow from a confidence level


def _reciprocal(log_value: float) -> float:
    return math.exp(-log_value) if log_value > -709 else math.inf
