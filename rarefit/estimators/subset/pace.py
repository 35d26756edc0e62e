"""How much work suits a function's speed, and the processes that share a slow one's."""

from __future__ import annotations

import math
import time
from functools import partial
from typing import Any

import numpy as np

from rarefit import _core
from rarefit._errors import OutOfTime
from rarefit._laws.vector import Tables
from rarefit._problems.static import Static
from rarefit._validation import Array
from rarefit.engine.executors import remote
from rarefit.engine.executors.farm import Farm
from rarefit.engine.pilot import Pilot
from rarefit.engine.plan import Plan
from rarefit.estimators.failure.domain import FRUGAL, LEAST_EVALUATIONS, Domain, Effort, Members

_USUAL = 5000  # evaluations, of a frugal pilot for a few inputs


def domain_of(problem: Static, tables: Tables, pilot: Pilot, source: remote.Source) -> Domain:
    """Only a function too slow for the pilot's time is sized by the clock."""
    dim, limit = tables.copula.dim, problem.limit_state(tables)
    effort = FRUGAL if problem.uncompiled else Effort.of(tables.copula.work)
    pilot.activity = "timing `of`"
    seconds = _seconds(limit, dim, 1 if problem.uncompiled else 32, pilot)
    usual = _USUAL + 10 * dim if effort.frugal else effort.evaluations
    if (workers := pilot.workers) and (not workers.helping or usual * seconds > remote.PATIENCE):
        farm = Farm(remote.Job(source, _Values()), workers, _Values().kernel(problem))
        block = _core.python_function(1, False, partial(_farmed, farm))
        limit, seconds = problem.limit_state(tables, block), seconds / workers.size
    if not effort.frugal and (excess := usual * seconds / pilot.max_time) > 0.5:
        evaluations = effort.evaluations * 4.0 ** -math.ceil(math.log(2 * excess, 4))
        effort = Effort(evaluations) if evaluations >= LEAST_EVALUATIONS else FRUGAL
        pilot.notes.append(
            f"An evaluation takes about {seconds:.1g} s, so the pilot was made smaller to fit in"
            " max_fit_time. That adds no bias, but its search is less thorough and the seed may not"
            " repeat it."
        )
    if _USUAL * seconds > 2 * pilot.max_time:
        needed, pace = (float(f"{x:.1g}") for x in (3 * (_USUAL + 10 * dim) * seconds, 1 / seconds))
        raise OutOfTime(
            f"The pilot needs {_USUAL:,} evaluations of `of` or more, at about {pace:g} a second."
            f" Give max_fit_time={needed:g} and as much max_time, or raise n_jobs."
        )
    return Domain(limit, dim, effort, pilot, None if effort.frugal else members_of(problem, tables))


def members_of(problem: Static, tables: Tables) -> Members | None:
    if (bound := problem.members()) is None:
        return None
    applied, inputs = problem.space.applied(bound), tables.core()

    def at(points: Array) -> Array:
        return applied(inputs.values(points), _core.Token())

    return Members(bound.block, bound.shape[0], at)


def _seconds(limit: _core.LimitState, dim: int, count: int, pilot: Pilot) -> float:
    """For one evaluation: the least of several tries, since the machine may be busy."""
    points, least = np.random.default_rng(0).normal(size=(count, dim)), math.inf
    for _ in range(3):
        started = time.perf_counter()
        limit.margins(points, pilot.token)
        least = min(least, time.perf_counter() - started)
    pilot.steps += 3 * count
    return least / count


class _Values(Plan[Static]):
    """Its kernel is `of` itself, with NaN where that is undefined."""

    def kernel(self, problem: Static) -> Any:
        return problem.values


def _farmed(farm: Farm, x: Array, z: Any, token: _core.Token) -> Array:
    return farm(x.T, token)
