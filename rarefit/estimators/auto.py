"""One call from a model and an event to an estimate."""

from dataclasses import replace
from os import PathLike
from typing import Any

from rarefit._laws.cells import OutOfReach
from rarefit.engine.driver import Target
from rarefit.engine.estimator import Estimator
from rarefit.results import Estimate
from .dispatch import row_for
from .heavy_tails.conditional_mc import ConditionalMC
from .large_deviations.estimator import RegenerativeLD
from .light_tails.estimator import ConditionedIS
from .monte_carlo.estimator import MonteCarlo
from .splitting.cycle import CycleSplitting
from .splitting.multilevel import MultilevelSplitting

_FOR_SUMS = ConditionalMC, ConditionedIS, MonteCarlo, RegenerativeLD
_METHODS: dict[str, Any] = {
    m.__name__: m for m in (*_FOR_SUMS, CycleSplitting, MultilevelSplitting)
}


def estimate(
    model: Any,
    event: Any,
    rtol: float = 0.05,
    *,
    max_time: float | None = 60,
    checkpoint: str | PathLike[str] | None = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: bool | str = "auto",
) -> Estimate:
    """Pick the estimator for the pair, fit it with its defaults, and estimate.

    The result names it in ``diagnostics["estimator"]``, and says why in ``diagnostics["reason"]``.
    The arguments are those of the estimators and of their `estimate`. After Ctrl-C the estimate so
    far is the exception's `result`.
    """
    Target.checked(rtol, max_time)
    running = {"n_jobs": n_jobs, "random_state": random_state, "verbose": verbose}
    choices = row_for(model, event).choices
    estimator = _first_fitted([_METHODS[name](model, event, **running) for name in choices])
    result = estimator.estimate(rtol, max_time=max_time, checkpoint=checkpoint)
    reason = choices[type(estimator).__name__] + estimator._why_this_tuning()
    reason = result.diagnostics.get("exact", reason)
    return replace(result, diagnostics=result.diagnostics | {"reason": reason})


def _first_fitted(estimators: list[Estimator[Any]]) -> Estimator[Any]:
    """An event that is out of one's reach goes to the next, if that serves it."""
    first, *rest = estimators
    try:
        return first.fit()
    except OutOfReach:
        if not (rest := list(filter(_serves, rest))):
            raise
    return _first_fitted(rest)


def _serves(estimator: Estimator[Any]) -> bool:
    try:
        estimator._bind()
    except ValueError:
        return False
    return True
