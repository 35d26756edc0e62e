"""The questions that every estimator answers besides the probability of its event."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numpy.typing import ArrayLike

from rarefit import _validation
from rarefit._answers import Quantity, TailCurve
from rarefit._errors import AssumptionWarning, announced, warn
from rarefit.engine.estimator import Estimator
from rarefit.engine.plan import ProblemT
from .quantile import find_quantile
from .runs import Runs, tail_curve
from .shortfall import find_shortfall

_MAX_THRESHOLDS = 1000


class TailEstimator(Estimator[ProblemT]):
    """These methods vary the event's threshold. They fit copies, so they need no `fit`."""

    def _shared_run(self) -> dict[str, Any] | None:
        """The parameters under which one run may serve many thresholds, if there are any."""
        return None

    def tail_curve(
        self, thresholds: ArrayLike, rtol: float = 0.05, *, max_time: float | None = 60
    ) -> TailCurve:
        """Estimate the probability of the event at each of several thresholds.

        This fits copies of the estimator, so it needs no `fit`. Where it can, one run serves all
        the thresholds.

        Parameters
        ----------
        thresholds : array-like of shape (n_thresholds,)
            Up to 1,000 numbers. Each takes the place of the event's `level`, of the one of `above`
            and `below` that it has, or of the `n` of a `Survival`.
        rtol : float, default=0.05
            The target for the relative standard error of each probability.
        max_time : float or None, default=60
            Seconds for the whole curve. None sets no limit.

        Returns
        -------
        TailCurve
            An estimate for each threshold.

        Raises
        ------
        ValueError
            If the event has no one threshold: its target is a set, or it has both `above` and
            `below`.

        Warns
        -----
        ConvergenceWarning
            If any of the estimates did not converge.

        See Also
        --------
        rarefit.plot.tail_curve : Plot the curve.

        Examples
        --------
        Every estimator has this method. Here the sum is normal, with standard deviation 10:

        >>> from scipy import stats
        >>> import rarefit as rf
        >>> estimator = rf.ConditionedIS(stats.norm(), rf.SumTail(100, above=50), random_state=0)
        >>> curve = estimator.tail_curve([40, 50, 70], rtol=0.01)
        >>> for threshold, value in zip(curve.thresholds, curve.values):
        ...     print(f"{value:.0e}, exactly {stats.norm(scale=10).sf(threshold):.2e}")
        3e-05, exactly 3.17e-05
        3e-07, exactly 2.87e-07
        1e-12, exactly 1.28e-12
        """
        values = _validation.floats("thresholds", thresholds)
        if values.ndim > 1 or not 1 <= values.size <= _MAX_THRESHOLDS:
            raise ValueError(
                f"thresholds must be a flat sequence of 1 to {_MAX_THRESHOLDS:,} numbers; got shape"
                f" {values.shape}."
            )
        with self._runs(rtol, max_time) as runs:
            for value in values.flat:
                self.event._check_threshold(value, self.model)
            return announced(tail_curve(runs, values.reshape(-1), self._shared_run()))

    def quantile(self, p: float, rtol: float = 0.05, *, max_time: float | None = 60) -> Quantity:
        """Estimate the threshold that is passed with probability `p`.

        This is a return level, or a value at risk. It is the least q with ``P(quantity > q) <= p``,
        or for a lower tail the greatest with ``P(quantity < q) <= p``. The search starts at the
        event's own threshold, so one near the answer shortens it. It fits copies of the estimator,
        and needs no `fit`.

        Parameters
        ----------
        p : float
            The probability of the tail, above 0 and at most 0.5. For the 99.9% quantile, give
            0.001.
        rtol : float, default=0.05
            The target for the relative standard error of each probability behind the answer. The
            answer's own relative error is usually far smaller.
        max_time : float or None, default=60
            Seconds for the whole search. None sets no limit.

        Returns
        -------
        Quantity
            The threshold q, as a float with a standard error and an interval.

        Raises
        ------
        ValueError
            If the event has no one threshold: its target is a set, or it has both `above` and
            `below`.

        Warns
        -----
        ConvergenceWarning
            If the answer did not converge.

        Examples
        --------
        Every estimator has this method. Here the sum is normal, with standard deviation 10:

        >>> from scipy import stats
        >>> import rarefit as rf
        >>> estimator = rf.ConditionedIS(stats.norm(), rf.SumTail(100, above=50), random_state=0)
        >>> q = estimator.quantile(1e-9)
        >>> print(f"{q:.0f}, exactly {stats.norm(scale=10).isf(1e-9):.2f}")
        60, exactly 59.98
        """
        p = _tail_probability(p)
        with self._runs(rtol, max_time) as runs:
            asked = f"the q that gives {p:g} as the chance that {runs.in_words('q')}"
            return announced(find_quantile(runs, runs.ground(), p)._answering(asked))

    def expected_shortfall(
        self, p: float | None = None, rtol: float = 0.05, *, max_time: float | None = 60
    ) -> Quantity:
        """Estimate the mean of a sum, or of a loss, in its worst outcomes.

        The event must be a `SumTail`, for the mean of the sum, or an `Exceedance`, for the mean of
        its `of`. This fits copies of the estimator, so it needs no `fit`.

        Parameters
        ----------
        p : float, optional
            The share of outcomes that count as the worst, above 0 and at most 0.5. By default the
            mean is taken given the event.
        rtol : float, default=0.05
            The target for the relative standard error of each probability behind the answer.
        max_time : float or None, default=60
            Seconds for all the runs. None sets no limit.

        Returns
        -------
        Quantity
            The mean, as a float with a standard error and an interval.

        Raises
        ------
        TypeError
            If the event is neither a `SumTail` nor an `Exceedance`.

        Warns
        -----
        ConvergenceWarning
            If the answer did not converge, as for a tail so heavy that the mean is infinite.

        Examples
        --------
        The mean of a normal sum, given that it is above 50:

        >>> from scipy import stats
        >>> import rarefit as rf
        >>> estimator = rf.ConditionedIS(stats.norm(), rf.SumTail(100, above=50), random_state=0)
        >>> mean = estimator.expected_shortfall(rtol=0.02)
        >>> print(f"{mean:.0f}, exactly {10 * stats.norm.pdf(5) / stats.norm.sf(5):.2f}")
        52, exactly 51.87
        """
        p = None if p is None else _tail_probability(p)
        with self._runs(rtol, max_time) as runs:
            self.event._check_shortfall()
            ground, start, failures = runs.ground(), runs.axis.start, []
            if p is not None:
                quantile = find_quantile(runs, ground, p)
                start = runs.axis.sign * quantile.value
                failures = [] if quantile.converged else list(quantile.warnings)
            given = runs.in_words(None if p is None else f"its quantile for p={p:g}")
            found = find_shortfall(runs, ground, start, p, failures)
            return announced(found._answering(f"the mean, given that {given}"))

    @contextmanager
    def _runs(self, rtol: float, max_time: float | None) -> Iterator[Runs]:
        runs = Runs(self, rtol, max_time)
        for caution in runs.problem.cautions:
            warn(caution, AssumptionWarning)
        try:
            yield runs
        except KeyboardInterrupt as error:
            if len(runs.curve()):
                vars(error)["result"] = runs.curve()
            raise


def _tail_probability(p: float) -> float:
    if not 0 < (p := _validation.real("p", p)) <= 0.5:
        raise ValueError(
            f"p is the probability of the tail, above 0 and at most 0.5; got {p:g}. For the 99.9%"
            " quantile, give 0.001."
        )
    return p
