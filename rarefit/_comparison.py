"""Several estimators side by side."""

import copy
import itertools
import math
import time
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from rarefit import _display, _validation
from rarefit._stats.agreement import differs, widened
from rarefit.engine.driver import Target
from rarefit.engine.estimator import Estimator
from rarefit.estimators.curves.runs import quietly
from rarefit.results import Estimate


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` returns. Each dict is keyed by the estimators' names.

    Attributes
    ----------
    estimates : dict of Estimate
    seconds, fit_seconds : dict of float
        The processor time of `estimate`, and of `fit` where that was needed.
    disagreements : tuple of (name, name)
        The pairs that differ by more than their error bars allow.
    """

    estimates: dict[str, Estimate]
    seconds: dict[str, float]
    fit_seconds: dict[str, float]

    @property
    def costs(self) -> dict[str, float]:
        """Squared relative error x seconds; lower is better."""
        pairs = self.estimates.items()
        return {name: result.rel_error**2 * max(self.seconds[name], 1e-9) for name, result in pairs}

    @property
    def disagreements(self) -> tuple[tuple[str, str], ...]:
        pairs = itertools.combinations(self.estimates.items(), 2)
        return tuple((a, b) for (a, first), (b, second) in pairs if _differ(first, second))

    @property
    def agree(self) -> bool:
        return not self.disagreements

    @property
    def warnings(self) -> tuple[str, ...]:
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
    """Run each estimator, and set their estimates, errors and costs side by side.

    `estimators` is a list, or a dict that names them. Each runs as a copy, which is fitted if need
    be, for at most `max_time`. One that fails has an unknown estimate that says why. If two
    disagree, a ConvergenceWarning names them.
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
        warnings.warn(" ".join(alarms), ConvergenceWarning, stacklevel=2)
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
