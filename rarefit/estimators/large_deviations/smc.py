"""The plan for whole paths: each guide is tried, and the cheapest that holds is kept."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import softmax

from rarefit import _core
from rarefit._problems.additive import AdditiveFunctional, Side
from rarefit._stats.tally import Tally
from rarefit._twist.learning.forecast import Tilt, ladder
from rarefit._twist.learning.solver import Solver
from rarefit._twist.learning.table import table_committor
from rarefit._twist.twist import Twist
from rarefit._validation import Array
from rarefit.engine.pilot.budget import Budget
from rarefit.engine.pilot.pilot import Pilot
from rarefit.engine.plan import Plan

_TRIALS = 24
_VARIANCE = 0.08  # relative, of a replicate


@dataclass(frozen=True)
class Route:
    """How the paths of one side are guided, and how that did in the pilot."""

    name: str
    side: Side
    twist: Twist
    paths: int
    checks: Array = field(default_factory=lambda: np.empty(0))
    log_value: float = -math.inf
    error: float = math.inf
    variance: float = math.inf  # relative, times the paths

    def core(self, problem: AdditiveFunctional) -> _core.SmcSettings:
        return _core.SmcSettings(
            problem.core(self.side), self.twist.core(), self.checks, self.paths
        )

    def cost(self, steps: int) -> float:
        looks = len(self.checks) * (self.twist.log_h.cost + 3) if self.twist.log_h else 0
        return self.variance * (steps * self.twist.proposal.cost + looks)

    @property
    def resolved(self) -> bool:
        return self.variance < self.paths

    def beats(self, other: Route) -> bool:
        """A guide goes wrong by missing a part of the event, so a clear excess is believed."""
        gap = self.log_value - other.log_value
        return gap > 4 * math.hypot(self.error, min(other.error, 1)) + 1e-9


@dataclass(frozen=True)
class Paths(Plan[AdditiveFunctional]):
    routes: list[Route]
    reasons: list[str]  # to doubt the result
    attributes: dict[str, Any]

    def kernel(self, problem: AdditiveFunctional) -> _core.Kernel:
        return _core.SmcKernel([route.core(problem) for route in self.routes])

    def trials(self) -> float:
        return sum(route.paths for route in self.routes)

    def fitted(self) -> dict[str, Any]:
        return self.attributes

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        paths = self.trials() * tally.n
        return reported(self.attributes) | {
            "guides": [route.name for route in self.routes],
            "paths": paths,
            "variance_per_path": tally.rel_error**2 * paths if paths else 0.0,
            "resamplings": tally.mean_and_error(1)[0],
        }

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        return self.reasons

    def advice(self, tally: Tally) -> list[str]:
        if all(route.resolved for route in self.routes):
            return []
        return [
            "No tilt that was tried leads paths evenly into the event. It may be out of the"
            " chain's reach, or a given tilt may be far off."
        ]


def reported(attributes: dict[str, Any]) -> dict[str, Any]:
    """Fitted attributes as plain diagnostics."""
    return {name[:-1]: np.asarray(value).tolist() for name, value in attributes.items()}


def best_route(solver: Solver, side: Side, tilt: Tilt, eigen: Tilt | None, given: bool) -> Route:
    """With a `given` tilt, every route that is tried uses its proposal."""
    problem, pilot = solver.problem, solver.pilot

    def trial(name: str, twist: Twist) -> Route:
        return tried(problem, Route(name, side, twist, fewest(problem)), pilot)

    routes = [trial("tilt", tilt.twist(bridged=not problem.survival))]
    if eigen:
        routes.append(trial("eigen", Twist(eigen.proposal)))
    log_p = max(route.log_value for route in routes)
    log_p = log_p if log_p > -math.inf else -120
    if pilot.can_spare() and (table := table_committor(solver, side, tilt.states, log_p)):
        routes.append(trial("table", Twist(tilt.proposal if given else solver.exploring(), table)))

    def best() -> int:
        sound = [i for i, route in enumerate(routes) if not any(o.beats(route) for o in routes)]
        if not any(routes[i].resolved for i in sound):
            return max(sound, key=lambda i: routes[i].log_value)
        return min(sound, key=lambda i: routes[i].cost(problem.steps))

    for _ in range(4):
        chosen = best()
        if (larger := enlarged(problem, routes[chosen], pilot)) is None:
            break
        routes[chosen] = larger
    return routes[best()]


def fewest(problem: AdditiveFunctional) -> int:
    wanted = np.clip(4e6 / problem.steps, 64, max(problem.space.width, 256))
    return Budget.of(problem).count(wanted, 32)


def tried(problem: AdditiveFunctional, route: Route, pilot: Pilot) -> Route:
    pilot.activity = "trying the tilt on whole paths"
    if route.twist.log_h and not len(route.checks):
        route = replace(route, checks=_checks(problem, route, pilot))
    tally = pilot.replicates(_core.SmcKernel([route.core(problem)]), _TRIALS)
    variance = max(tally.rel_error**2 * tally.n * route.paths, 1e-6)
    return replace(
        route, log_value=float(tally.log_means[0]), error=tally.rel_error, variance=variance
    )


def enlarged(problem: AdditiveFunctional, route: Route, pilot: Pilot) -> Route | None:
    """Tried again with more paths, if so few could not show its variance and there is time."""
    paths = min(6 * route.paths, int(Budget.of(problem).pilot_steps / 8 / _TRIALS / problem.steps))
    if route.variance < 0.5 * route.paths or paths < 2 * route.paths or not pilot.can_spare():
        return None
    return tried(problem, replace(route, paths=paths), pilot)


def sized(problem: AdditiveFunctional, routes: list[Route]) -> list[Route]:
    logs = np.array([route.log_value for route in routes])
    shares = softmax(logs) if np.isfinite(logs).any() else np.ones(len(logs))
    most = max(
        min(Budget.of(problem).max_paths, Budget.of(problem).replicate_steps / problem.steps),
        fewest(problem),
    )
    wanted = (
        min(r.variance, 1e12) * share / _VARIANCE for r, share in zip(routes, shares, strict=True)
    )
    sizes = (
        fewest(problem) * math.ceil(min(max(paths, 1), most) / fewest(problem)) for paths in wanted
    )
    return [replace(route, paths=size) for route, size in zip(routes, sizes, strict=True)]


def _checks(problem: AdditiveFunctional, route: Route, pilot: Pilot) -> Array:
    """About twice as many as there will be resamplings, and more near the end."""
    every = np.arange(problem.steps - 1, 0, -1, dtype=np.float64)
    trial = pilot.replicates(_core.SmcKernel([replace(route, checks=every).core(problem)]), 2)
    if trial.hits < trial.n:
        return every
    ending = ladder(problem.steps, 2.5)[:-1] if not problem.survival else np.empty(0)
    others = max(trial.sums[1] / trial.n - len(ending) * (route.name == "tilt"), 0)
    gap = max(1, int(problem.steps / (2.5 * others + 2)))
    return np.union1d(ending, every[gap - 1 :: gap])[::-1].astype(float)
