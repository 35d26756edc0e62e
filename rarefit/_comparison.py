"""Several estimators side by side."""

import copy
import itertools
import math
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from rarefit import _display, _validation
from rarefit._errors import warn
from rarefit._stats.agreement import differs, widened
from rarefit.engine.driver import Target
from rarefit.engine.estimator import Estimator
from rarefit.estimators.curves.runs import quietly
from rarefit.results import Estimate


@dataclass(frozen=True, repr=False)
class Comparison:
    """The estimates, times and costs of several estimators, side by side.

    `compare` returns one. It prints as a table. Each dict is keyed by the estimators' names.

    Attributes
    ----------
    estimates : dict of Estimate
        The results. An estimator that raised has an unknown estimate, whose warning is the error.
    seconds : dict of float
        The processor time of `estimate`, in this process.
    fit_seconds : dict of float
        The processor time of `fit`, where that was needed.

    See Also
    --------
    rarefit.compare : Compute one.

    Examples
    --------
    >>> from scipy import stats
    >>> import rarefit as rf
    >>> walk, event = stats.norm(), rf.SumTail(100, above=50)
    >>> tilted = rf.ConditionedIS(walk, event, scheme="tilt", random_state=0)
    >>> retilted = rf.ConditionedIS(walk, event, scheme="retilt", random_state=0)
    >>> comparison = rf.compare({"tilted": tilted, "retilted": retilted}, rtol=0.02)
    >>> print(f"{comparison.estimates['tilted']:.0e}", comparison.disagreements)
    3e-07 ()
    """

    estimates: dict[str, Estimate]
    seconds: dict[str, float]
    fit_seconds: dict[str, float]

    @property
    def costs(self) -> dict[str, float]:
        """Each estimator's squared relative error times its `seconds`; lower is better."""
        pairs = self.estimates.items()
        return {name: result.rel_error**2 * max(self.seconds[name], 1e-9) for name, result in pairs}

    @property
    def disagreements(self) -> tuple[tuple[str, str], ...]:
        """The pairs of names whose estimates differ by more than their error bars allow.

        That is by over four joint standard errors, or more where the replicates are few.
        """
        pairs = itertools.combinations(self.estimates.items(), 2)
        return tuple((a, b) for (a, first), (b, second) in pairs if _differ(first, second))

    @property
    def agree(self) -> bool:
        """Whether there are no `disagreements`."""
        return not self.disagreements

    @property
    def warnings(self) -> tuple[str, ...]:
        """A message for each disagreement, and for each estimate that did not converge."""
        own = (f"{name}: {e.warnings[0]}" for name, e in self.estimates.items() if not e.converged)
        return (*self._alarms(), *own)

    def _alarms(self) -> list[str]:
        return [
            f"{a} and {b} disagree beyond their error bars. If they have the same problem, suspect"
            " the lower: a method goes wrong by missing a part of the event."
            for a, b in self.disagreements
        ]

    def _events(self) -> set[str]:
        """In words. An estimator that failed has none."""
        return {e.diagnostics["event"] for e in self.estimates.values() if "event" in e.diagnostics}

    def _title(self) -> str:
        events = self._events()
        return f"Comparison: {events.pop()}" if len(events) == 1 else "Comparison"

    def _rows(self) -> list[dict[str, str]]:
        return [
            {"estimator": name}
            | result._row()
            | {"steps": f"{result.n_steps:.3g}", "seconds": f"{self.seconds[name]:.2g}"}
            | {"cost": f"{self.costs[name]:.2g}"}
            | ({"event": result.diagnostics.get("event", "")} if len(self._events()) > 1 else {})
            for name, result in self.estimates.items()
        ]

    def __repr__(self) -> str:
        return _display.table_as_text(self._title(), self._rows(), self.warnings)

    def _repr_html_(self) -> str:
        return _display.table_as_html(self._title(), self._rows(), self.warnings)


def compare(estimators: Any, rtol: float = 0.05, *, max_time: float | None = 60) -> Comparison:
    """Run several estimators, and set their estimates, errors and costs side by side.

    Use it to check one method against another, or to find the cheaper. Each estimator runs as a
    copy, which is fitted if need be. One that fails does not stop the others: it gets an unknown
    estimate that says why.

    Parameters
    ----------
    estimators : list or dict of estimators
        A dict names them. In a list they are named by their classes.
    rtol : float, default=0.05
        The target for the relative standard error of each.
    max_time : float or None, default=60
        Seconds for the replicates of each. None sets no limit.

    Returns
    -------
    Comparison
        The results, which print as a table.

    Warns
    -----
    ConvergenceWarning
        If two estimates disagree beyond their error bars.

    See Also
    --------
    rarefit.tune : Search over the settings of one estimator.

    Examples
    --------
    Check importance sampling against plain simulation, at a threshold that both can reach:

    >>> from scipy import stats
    >>> import rarefit as rf
    >>> walk, event = stats.norm(), rf.SumTail(10, above=6)
    >>> plain = rf.MonteCarlo(walk, event, random_state=0)
    >>> tilted = rf.ConditionedIS(walk, event, random_state=0)
    >>> comparison = rf.compare([plain, tilted], rtol=0.02)
    >>> for name, result in comparison.estimates.items():
    ...     print(f"{name}: {result.value:.2f}")
    MonteCarlo: 0.03
    ConditionedIS: 0.03
    >>> comparison.agree
    True
    """
    Target.checked(rtol, max_time)
    comparison = Comparison({}, {}, {})
    for name, given in _named(estimators).items():
        estimator, started, fitted = copy.copy(given), time.process_time(), math.inf
        try:
            with quietly():
                estimator._refresh() if hasattr(estimator, "_plan") else estimator.fit()
                fitted = time.process_time()
                result = estimator.estimate(rtol, max_time=max_time)
        except (TypeError, ValueError) as error:
            result = Estimate._unknown(f"{type(error).__name__}: {error}")
        except KeyboardInterrupt as error:
            if comparison.estimates:
                vars(error)["result"] = comparison
            raise
        now = time.process_time()
        comparison.estimates[name] = result
        comparison.fit_seconds[name] = min(fitted, now) - started
        comparison.seconds[name] = now - min(fitted, now)
    if alarms := comparison._alarms():
        warn(" ".join(alarms), ConvergenceWarning)
    return comparison


def _named(estimators: Any) -> dict[str, Estimator[Any]]:
    listed = estimators.values() if isinstance(estimators, Mapping) else estimators
    listed = list(listed) if hasattr(listed, "__iter__") else []
    if not listed or not all(isinstance(estimator, Estimator) for estimator in listed):
        raise TypeError(
            "estimators must be a list or a dict of rarefit's estimators, such as"
            f" [MonteCarlo(model, event), ...]; got {_validation.shown(estimators)}."
        )
    if isinstance(estimators, Mapping):
        return {str(name): estimator for name, estimator in estimators.items()}
    kinds = [type(estimator).__name__ for estimator in listed]
    totals, named = Counter(kinds), {}
    for i, (kind, estimator) in enumerate(zip(kinds, listed, strict=True)):
        named[kind if totals[kind] == 1 else f"{kind} {kinds[: i + 1].count(kind)}"] = estimator
    return named


def _differ(a: Estimate, b: Estimate) -> bool:
    errors = (widened(each.rel_error, each.n_replicates) for each in (a, b))
    return differs(a.log_value - b.log_value, *errors)
