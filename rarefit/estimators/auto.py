"""One call from a model and an event to an estimate."""

from __future__ import annotations

from dataclasses import replace
from os import PathLike
from typing import Any

from rarefit import _validation
from rarefit._laws.cells import OutOfReach
from rarefit._problems.sums import bind_sum
from rarefit.engine.estimator import Estimator
from rarefit.estimators.dispatch import best_for
from rarefit.estimators.heavy_tails.conditional_mc import ConditionalMC
from rarefit.estimators.heavy_tails.sides import is_plain
from rarefit.estimators.large_deviations.estimator import RegenerativeLD
from rarefit.estimators.light_tails.estimator import ConditionedIS
from rarefit.estimators.monte_carlo.estimator import MonteCarlo
from rarefit.estimators.splitting.cycle import CycleSplitting
from rarefit.estimators.splitting.multilevel import MultilevelSplitting
from rarefit.results import Estimate

_REASONS: dict[type[Estimator[Any]], str] = {
    MultilevelSplitting: "A chain is to reach a level, so paths that near it can be copied.",
    CycleSplitting: "A stationary tail is a share of the chain's cycles, which can be split.",
    ConditionedIS: "The steps are independent, with a light tail that can be tilted.",
    ConditionalMC: "The steps are independent, with a tail too heavy to tilt.",
    RegenerativeLD: "The event concerns a chain's whole path, which can be tilted.",
    MonteCarlo: "No other method serves a sum along a chain with `outer` or a random n.",
}
_SCHEMES = {
    "paths": " Whole paths are used, which need no atom and cost less than cycles.",
    "eigen": " The chain is finite, so its Perron eigenvector gives the tilt.",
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
    _validation.real("rtol", rtol, positive=True)
    _validation.seconds("max_time", max_time)
    method: Any = {method.__name__: method for method in _REASONS}[best_for(model, event)]
    running = {"n_jobs": n_jobs, "random_state": random_state, "verbose": verbose}
    try:
        estimator = method(model, event, **running).fit()
    except OutOfReach:
        if not is_plain(bind_sum(model, event)):
            raise
        estimator = ConditionalMC(model, event, **running).fit()
    result: Estimate = estimator.estimate(rtol, max_time=max_time, checkpoint=checkpoint)
    reason = _REASONS[type(estimator)] + _SCHEMES.get(getattr(estimator, "scheme_", ""), "")
    reason = result.diagnostics.get("exact", reason)
    return replace(result, diagnostics=result.diagnostics | {"reason": reason})
