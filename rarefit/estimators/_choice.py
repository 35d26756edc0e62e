"""One call from a model and an event to an estimate."""

from __future__ import annotations

from typing import Any

from rarefit.estimators._conditional_mc import ConditionalMC
from rarefit.estimators._conditioned import ConditionedIS
from rarefit.estimators._cycle import CycleSplitting
from rarefit.estimators._heavy._sides import is_plain
from rarefit.estimators._monte_carlo import MonteCarlo
from rarefit.estimators._multilevel import MultilevelSplitting
from rarefit.estimators._pairs import best_for
from rarefit.estimators._regenerative_ld import RegenerativeLD
from rarefit.estimators._sums import bind_sum
from rarefit.models._cells import OutOfReach
from rarefit.results import Estimate


def estimate(
    model: Any,
    event: Any,
    rtol: float = 0.05,
    *,
    max_time: float | None = 60,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: bool | str = "auto",
) -> Estimate:
    """Pick the estimator for the pair, fit it with its defaults, and estimate.

    The result names it in ``diagnostics["estimator"]``. The arguments are those of the estimators
    and of their `estimate`. After Ctrl-C the estimate so far is the exception's `result`.
    """
    methods = ConditionedIS, CycleSplitting, MonteCarlo, MultilevelSplitting, RegenerativeLD
    method = {method.__name__: method for method in methods}[best_for(model, event)]
    running = {"n_jobs": n_jobs, "random_state": random_state, "verbose": verbose}
    try:
        estimator = method(model, event, **running).fit()
    except OutOfReach:
        if not is_plain(bind_sum(model, event)):
            raise
        estimator = ConditionalMC(model, event, **running).fit()
    return estimator.estimate(rtol, max_time=max_time)
