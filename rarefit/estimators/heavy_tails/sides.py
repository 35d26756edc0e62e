"""Each side of a SumTail as an upper tail: a lower one is that of the negated terms."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rarefit import _core
from rarefit._laws.cells import OutOfReach
from rarefit._laws.integrated import IntegratedTail
from rarefit._laws.tail_table import Table, tabulate
from rarefit._laws.tails import Tail, closed_tail
from rarefit._problems.sums import MAX_COUNT, IndependentSum, bind_independent
from rarefit.engine.pilot import Budget
from rarefit.estimators.dispatch import row_for

_MAX_MAPPED = 1e60  # of a threshold, since `of` is kept finite


@dataclass(frozen=True)
class Side:
    """The sum of terms with this tail exceeds the threshold."""

    tail: Tail
    threshold: float
    table: Table | None

    def ends(self) -> tuple[float, float]:
        """The least and greatest terms; infinite where a table stops and the law does not."""
        if self.table:
            return self.table.ends()
        least, most = self.tail.core().steps([0.0, math.inf])
        family, shape = self.tail.arguments[:2]
        whole = self.tail.log_left_out == -math.inf
        bounded = whole if self.tail.is_table else family == "pareto" and shape < 0
        return float(least), float(most) if bounded else math.inf


def bind_plain(estimator: str, model: Any, event: Any) -> IndependentSum:
    row_for(model, event, estimator)
    problem = bind_independent(model, event)
    if not problem.plain:
        raise OutOfReach(
            f"{estimator} needs a model of one variable, an `of` that returns one number, and no"
            " `outer`. Move `outer` into the thresholds, or use rarefit.estimate, which picks a"
            " method that serves."
        )
    return problem


def sides_of(problem: IndependentSum, hazard: float, token: _core.Token) -> list[Side]:
    """Tables reach to `hazard`."""
    return [_side(problem, sign, sign * b, hazard, token) for sign, b in problem.sides]


def _side(
    problem: IndependentSum, sign: int, threshold: float, hazard: float, token: _core.Token
) -> Side:
    marginal, count = problem.steps.marginals[0], problem.mean_count
    if problem.of is None and sign > 0:
        law = marginal.law
        if tail := law.tail if isinstance(law, IntegratedTail) else closed_tail(marginal):
            return Side(tail, threshold, None)
    if problem.of is not None and abs(threshold) > _MAX_MAPPED:
        raise OutOfReach(f"With an `of`, thresholds must be within {_MAX_MAPPED:g}; rescale it.")

    of = partial(problem.terms, token=token) if problem.of else None
    most = count if problem.fixed else min(1e3 * count, MAX_COUNT)
    probes = Budget.of(problem).count(128, 0)
    with np.errstate(under="ignore"):
        table = tabulate(marginal, of, sign, hazard, lambda y: abs(threshold) + most * y, probes)
    return Side(table.tail, threshold, table)
