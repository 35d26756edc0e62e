"""One call from a model and an event to an estimate."""

import time
from dataclasses import replace
from os import PathLike
from typing import Any

from rarefit import _validation
from rarefit._errors import NoGain, OutOfTime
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
from .subset.estimator import SubsetSimulation

_FOR_SUMS = ConditionalMC, ConditionedIS, MonteCarlo, RegenerativeLD
_METHODS: dict[str, Any] = {
    m.__name__: m for m in (*_FOR_SUMS, CycleSplitting, MultilevelSplitting, SubsetSimulation)
}


def estimate(
    model: Any,
    event: Any,
    rtol: float = 0.05,
    *,
    max_time: float | None = 60,
    max_fit_time: float | None = 30.0,
    checkpoint: str | PathLike[str] | None = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: bool | str = "auto",
) -> Estimate:
    """Pick the estimator for the pair, fit it with its defaults, and estimate.

    The result names it in ``diagnostics["estimator"]``, and says why in ``diagnostics["reason"]``.
    A FiniteChain's answer is solved for exactly, if its size allows. Where one method cannot serve,
    or runs out of `max_fit_time`, the next is tried, and last plain Monte Carlo.
    The arguments are those of the estimators and of their `estimate`. After Ctrl-C the estimate so
    far is the exception's `result`.
    """
    Target.checked(rtol, max_time)
    limit = _validation.seconds("max_fit_time", max_fit_time)
    running = {"n_jobs": n_jobs, "random_state": random_state, "verbose": verbose}
    choices = row_for(model, event).choices
    names = dict.fromkeys([*choices, "MonteCarlo"])
    estimator, refusals = _first_fitted(
        [_METHODS[n](model, event, **running) for n in names], limit
    )
    gains = [str(why) for why in refusals.values() if isinstance(why, NoGain)]
    if (name := type(estimator).__name__) not in choices and not gains:
        estimator._notes += tuple(
            f"{other} could not serve: {why}" for other, why in refusals.items()
        )
    result = estimator.estimate(rtol, max_time=max_time, checkpoint=checkpoint)
    reason = (
        choices.get(name, [*gains, "No other method could serve."][0])
        + estimator._why_this_tuning()
    )
    reason = result.diagnostics.get("exact", reason)
    return replace(result, diagnostics=result.diagnostics | {"reason": reason})


def _first_fitted(
    estimators: list[Any], limit: float
) -> tuple[Estimator[Any], dict[str, Exception]]:
    """And why those before it could not serve. If none can, the first says why."""
    deadline = time.monotonic() + limit
    errors: dict[str, Exception] = {}
    for estimator in estimators:
        # Each gets the time that is left; but one slow pilot must not leave the others none.
        estimator.max_fit_time = max(deadline - time.monotonic(), limit / 4) if errors else limit
        estimator._solves, estimator._last_resort = not errors, bool(errors)
        for error in errors.values():
            estimator._equilibrium = getattr(error, "equilibrium", None)
        if errors and not _serves(estimator):
            continue
        try:
            return estimator.fit(), errors
        except (NoGain, OutOfReach, OutOfTime) as error:
            errors[type(estimator).__name__] = error
    raise next(iter(errors.values()))


def _serves(estimator: Estimator[Any]) -> bool:
    try:
        estimator._bind()
    except (TypeError, ValueError):
        return False
    return True
