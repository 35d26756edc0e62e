"""Which estimator serves which model and event."""

from __future__ import annotations

from typing import Any

from rarefit._laws.adapters import Steps, is_law
from rarefit._validation import shown
from rarefit.events import Hitting, StationaryTail, SumTail, Survival
from rarefit.models.chains import Chain

_ALTERNATIVES = {"ConditionedIS": ("ConditionalMC", "GibbsZeroVariance")}


def best_for(model: Any, event: Any) -> str:
    """The name of the estimator for the pair. MonteCarlo serves every pair that has one."""
    chain = isinstance(model, Chain)
    if not chain and Steps.of(model) is None:
        hint = " Wrap a step function as MarkovChain(step, x0)." if callable(model) else ""
        raise TypeError(
            "model must be a MarkovChain, SDE, FiniteChain, AR1, Franzke, a SciPy distribution of"
            f" one variable, a list of them, or a multivariate_normal; got {shown(model)}.{hint}"
        )
    if isinstance(event, SumTail):
        if not chain:
            return "ConditionedIS"
        return "MonteCarlo" if event.outer is not None or is_law(event.n) else "RegenerativeLD"
    if not isinstance(event, Hitting | StationaryTail | Survival):
        raise TypeError(
            f"event must be a Hitting, StationaryTail, SumTail or Survival; got {shown(event)}."
        )
    if not chain:
        raise TypeError(
            f"model must be a chain for a {type(event).__name__}. A distribution gives independent"
            " steps, which ConditionedIS sums for a SumTail; for their walk, write a MarkovChain."
        )
    if isinstance(event, Survival):
        return "RegenerativeLD"
    return "MultilevelSplitting" if isinstance(event, Hitting) else "CycleSplitting"


def check_pair(estimator: str, model: Any, event: Any) -> None:
    best = best_for(model, event)
    if estimator not in (best, "MonteCarlo", *_ALTERNATIVES.get(best, ())):
        kind = "a chain" if isinstance(model, Chain) else "independent steps"
        if isinstance(event, SumTail) and best == "MonteCarlo":
            kind += ", with `outer` or a random n"
        raise TypeError(
            f"{estimator} does not serve this model and event: a {type(event).__name__} of {kind}."
            f" Use {best}."
        )
