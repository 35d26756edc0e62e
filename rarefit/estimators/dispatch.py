"""Which estimators serve which model and event."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from rarefit._laws.adapters import Steps, is_law
from rarefit._laws.vector import is_elliptical
from rarefit._problems.additive import bind_additive
from rarefit._problems.base import Problem
from rarefit._problems.first_passage import bind_hitting, bind_stationary
from rarefit._problems.jumps import bind_jump_hitting, bind_jump_lasting, bind_jump_tail
from rarefit._problems.static import bind_static
from rarefit._problems.sums import bind_chain_sum, bind_independent
from rarefit._validation import shown
from rarefit.events import Exceedance, _Event
from rarefit.models.chains import Chain
from rarefit.models.joint import Joint


@dataclass(frozen=True)
class Row:
    """MonteCarlo serves every row, and takes its problem from `bind`."""

    bind: Callable[..., Problem]
    choices: dict[str, str]  # in the order that `estimate` tries them, each with the reason
    others: tuple[str, ...] = ()  # that serve too, when asked for by name

    @property
    def better(self) -> str:
        """Than plain Monte Carlo, if any is."""
        names = [name for name in self.choices if name != "MonteCarlo"]
        return (
            f"rarefit.estimate, which tries {' and '.join(names)}" if names[1:] else "".join(names)
        )


_COPIED = "The event is to reach a level, so paths that get close are copied."
_CYCLES = "The event is a share of time, so trips towards the tail are copied."
_TILTED = "The event concerns a chain's whole path, which can be tilted."
_PLAIN = "No other method serves a sum along a chain with `outer` or a random n."
_TWISTED = "The rates are known, so they can be twisted towards the event."
_STATIC = "One function of a random vector, whose modes of failure can be searched for."
_BY_TAIL = {
    "ConditionedIS": "The steps are independent, with a light tail that can be tilted.",
    "ConditionalMC": "The steps are independent, with a tail too heavy to tilt.",
}

# By the kind of model and the kind of event.
TABLE = {
    ("a chain", "hitting"): Row(
        bind_hitting, {"MultilevelSplitting": _COPIED}, ("GibbsZeroVariance",)
    ),
    ("a chain", "stationary"): Row(bind_stationary, {"CycleSplitting": _CYCLES}),
    ("a chain", "survival"): Row(bind_additive, {"RegenerativeLD": _TILTED}),
    ("a chain", "sum"): Row(bind_chain_sum, {"RegenerativeLD": _TILTED}),
    ("a chain", "general sum"): Row(bind_chain_sum, {"MonteCarlo": _PLAIN}),
    ("a jump process", "hitting"): Row(bind_jump_hitting, {"MultilevelSplitting": _TWISTED}),
    ("a jump process", "stationary"): Row(bind_jump_tail, {"CycleSplitting": _TWISTED}),
    ("a jump process", "survival"): Row(bind_jump_lasting, {"RegenerativeLD": _TWISTED}),
    ("a jump process", "sum"): Row(bind_jump_lasting, {"RegenerativeLD": _TWISTED}),
    ("independent steps", "sum"): Row(bind_independent, _BY_TAIL, ("GibbsZeroVariance",)),
    ("independent steps", "general sum"): Row(bind_independent, _BY_TAIL, ("GibbsZeroVariance",)),
    ("a random vector", "exceedance"): Row(bind_static, {"SubsetSimulation": _STATIC}),
}


def row_for(model: Any, event: Any, estimator: str = "MonteCarlo") -> Row:
    """Raises TypeError unless the estimator of that name serves the pair."""
    static = isinstance(event, Exceedance)
    kind = "a random vector" if static and _is_vector(model) else _kind_of(model)
    if not isinstance(event, _Event):
        raise TypeError(
            "event must be an Exceedance, Hitting, StationaryTail, SumTail or Survival; got"
            f" {shown(event)}."
        )
    if static != (kind == "a random vector"):
        raise TypeError(
            "An Exceedance is of one draw of a random vector: a distribution, a list of them or a"
            " Joint. A chain takes a Hitting or a StationaryTail; a Joint takes only an"
            " Exceedance, such as Exceedance(level, of=np.sum)."
        )
    if (kind, event._kind()) == ("a jump process", "general sum"):
        raise TypeError(
            "A JumpProcess's SumTail integrates one number over a fixed time. Give that time as n,"
            " and no `outer`."
        )
    if (row := TABLE.get((kind, event._kind()))) is None:
        raise TypeError(
            f"model must be a chain for a {type(event).__name__}. A distribution gives independent"
            " steps, which ConditionedIS sums for a SumTail; for their walk, write a MarkovChain."
        )
    if estimator not in ("MonteCarlo", *row.choices, *row.others):
        detail = ", with `outer` or a random n" * (event._kind() == "general sum")
        raise TypeError(
            f"{estimator} does not serve this model and event: {'an' if static else 'a'}"
            f" {type(event).__name__} of {kind}{detail}. Use {row.better or 'MonteCarlo'}."
        )
    return row


def _as_data(model: Any) -> str:
    """What to do with it, if it is an array of numbers."""
    try:
        numbers = np.asarray(model.data if sparse.issparse(model) else model, dtype=float)
    except (TypeError, ValueError):
        return ""
    if sparse.issparse(model) or (numbers.ndim == 2 and len(numbers) == numbers.shape[1]):
        return (
            "For a transition matrix, give FiniteChain(matrix); for a generator, see JumpProcess."
        )
    return (
        "For independent draws like these, give stats.rv_histogram(np.histogram(data),"
        " density=False), which has no tail beyond them, or a fitted law. For a series in time, use"
        " RegenerativeLD(None, event).fit(data)."
    ) * (numbers.ndim > 0 and numbers.size > 0)


def _is_vector(model: Any) -> bool:
    """Or is meant as one, so that binding it says what is wrong."""
    several = isinstance(model, list | tuple | np.ndarray) or hasattr(model, "keys")
    return is_law(model) or is_elliptical(model) or (several and not _as_data(model))


def _kind_of(model: Any) -> str:
    if isinstance(model, Joint):
        return "a random vector"
    if isinstance(model, Chain):
        return "a jump process" if model._continuous else "a chain"
    if hint := _as_data(model):
        raise TypeError(f"model must be a chain or a law, and not numbers. {hint}")
    if Steps.of(model) is not None:
        return "independent steps"
    hint = " Wrap a step function as MarkovChain(step, x0)." if callable(model) else ""
    raise TypeError(
        "model must be a MarkovChain, SDE, FiniteChain, JumpProcess, AR1, Franzke, a SciPy"
        f" distribution of one variable, a list of them, a Joint or a multivariate_normal; got"
        f" {shown(model)}.{hint}"
    )
