"""The questions that every estimator answers besides the probability of its event."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numpy.typing import ArrayLike

from rarefit import _validation
from rarefit._answers import Quantity, TailCurve
from rarefit._errors import AssumptionWarning, announced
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
        """The event's probability at each threshold, to a relative standard error of `rtol`.

        A threshold takes the place of the event's `level`, of its `above` or `below`, or of a
        Survival's `n`. `max_time` is for the whole curve.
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
        """The threshold that is passed with probability `p`: a return level, or a value at risk.

        It is the least q with P(quantity > q) <= p, or for a lower tail the greatest with
        P(sum < q) <= p. The search starts at the event's own threshold. `rtol` is that of the
        probabilities behind the answer, whose own relative error is usually far smaller.
        """
        p = _tail_probability(p)
        with self._runs(rtol, max_time) as runs:
            asked = f"the q that gives {p:g} as the chance that {runs.in_words('q')}"
            return announced(find_quantile(runs, runs.ground(), p)._answering(asked))

    def expected_shortfall(
        self, p: float | None = None, rtol: float = 0.05, *, max_time: float | None = 60
    ) -> Quantity:
        """The mean of the sum in its worst share `p` of outcomes; by default, given the event."""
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
            warnings.warn(caution, AssumptionWarning, stacklevel=4)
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
