"""The plan for whole paths: each twist is tried, and the cheapest that holds is kept."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from rarefit import _core
from rarefit._problems.additive import AdditiveFunctional, Side
from rarefit._stats.tally import Tally
from rarefit._twist.learning.forecast import Tilt, ladder
from rarefit._twist.learning.solver import Solver
from rarefit._twist.learning.table import table_committor
from rarefit._twist.twist import Twist
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot, Trial, winner
from rarefit.engine.plan import Plan, ProblemT

_TRIALS = 24
LOOSE = 100.0  # a bound on the weights, over the answer; below it a short run sees all that matters


def unseen(log_bound: float, tally: Tally) -> float:
    """The weight that one more path could have, in units of the estimate."""
    return math.exp(np.clip(log_bound - tally.log_means[0], 0, 600)) if tally.hits else 1.0


def path_report(tally: Tally, guides: list[str], each: float, resamplings: float) -> dict[str, Any]:
    """The diagnostics of whole paths, of which `each` replicate has so many."""
    paths = each * tally.n
    return {
        "guides": guides,
        "paths": paths,
        "variance_per_path": tally.rel_error**2 * paths if paths else 0.0,
        "resamplings": resamplings,
    }


@dataclass(frozen=True)
class Route:
    """How the paths of one side are twisted, and how that did in the pilot."""

    name: str
    side: Side
    twist: Twist
    paths: int
    checks: Array = field(default_factory=lambda: np.empty(0))
    trial: Trial = field(default_factory=Trial)
    variance: float = math.inf  # relative, times the paths

    def core(self, problem: AdditiveFunctional) -> _core.SmcSettings:
        return _core.SmcSettings(
            problem.core(self.side), self.twist.core(), self.checks, self.paths
        )


@dataclass(frozen=True)
class Learned(Plan[ProblemT]):
    attributes: dict[str, Any]
    reasons: list[str]  # to withhold `converged`

    def fitted(self) -> dict[str, Any]:
        return self.attributes

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        return self.reasons


@dataclass(frozen=True)
class Paths(Learned[AdditiveFunctional]):
    routes: list[Route]
    log_bound: float = -math.inf  # on a path's weight, where a rare transition may give it one

    def kernel(self, problem: AdditiveFunctional) -> _core.Kernel:
        return _core.SmcKernel([route.core(problem) for route in self.routes])

    def trials(self) -> float:
        return sum(route.paths for route in self.routes)

    @property
    def trial(self) -> Trial:
        """Of all the sides together."""
        trials = [route.trial for route in self.routes]
        if (log_value := float(logsumexp([each.log_value for each in trials]))) == -math.inf:
            return trials[0]
        parts = [(s, t) for t in trials if (s := math.exp(t.log_value - log_value)) > 1e-3]
        cost = sum(share * math.sqrt(each.cost) for share, each in parts) ** 2
        error = math.hypot(*(share * each.error for share, each in parts))
        return Trial(cost, all(each.resolved for _, each in parts), log_value, error)

    def resolution(self, tally: Tally) -> float:
        return super().resolution(tally) * unseen(self.log_bound, tally)

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        guides, resamplings = [route.name for route in self.routes], tally.mean_and_error(1)[0]
        return super().diagnostics(tally) | path_report(tally, guides, self.trials(), resamplings)

    def advice(self, tally: Tally) -> list[str]:
        if unseen(self.log_bound, tally) > LOOSE:
            return [
                "The chain has rare transitions, and the error allows for a route through them that"
                " no path has taken. If the terms are rounded to multiples of one step,"
                " rarefit.estimate can solve for the answer."
            ]
        if all(route.trial.resolved for route in self.routes):
            return []
        return [
            "No tilt that was tried leads paths evenly into the event. It may be out of the"
            " chain's reach, or a given tilt may be far off."
        ]


def best_route(solver: Solver, side: Side, tilt: Tilt, eigen: Tilt | None, given: bool) -> Route:
    """With a `given` tilt, every route that is tried uses its proposal."""
    problem, pilot = solver.problem, solver.pilot
    routes: dict[str, Route] = {}

    def race(name: str, twist: Twist) -> None:
        routes[name] = tried(problem, Route(name, side, twist, fewest(problem)), pilot)

    def best() -> Route:
        return routes[winner({name: route.trial for name, route in routes.items()})]

    race("tilt", tilt.twist(bridged=not problem.survival))
    if eigen:
        race("eigen", Twist(eigen.proposal))
    log_p = max(route.trial.log_value for route in routes.values())
    log_p = log_p if log_p > -math.inf else -120
    if pilot.can_spare() and (table := table_committor(solver, side, tilt.states, log_p)):
        race("table", Twist(tilt.proposal if given else solver.exploring(), table))
    for _ in range(4):
        if (larger := enlarged(problem, best(), pilot)) is None:
            break
        routes[larger.name] = larger
    return best()


def fewest(problem: AdditiveFunctional) -> int:
    wanted = np.clip(4e6 / problem.steps, 64, max(problem.space.width, 256))
    return Budget.of(problem).count(wanted, 32)


def tried(problem: AdditiveFunctional, route: Route, pilot: Pilot) -> Route:
    pilot.activity = "trying the tilt on whole paths"
    if route.twist.log_h and not len(route.checks):
        route = replace(route, checks=_checks(problem, route, pilot))
    tally = pilot.replicates(_core.SmcKernel([route.core(problem)]), _TRIALS)
    variance = max(tally.rel_error**2 * tally.n * route.paths, 1e-6)
    looks = len(route.checks) * (route.twist.log_h.cost + 3) if route.twist.log_h else 0
    cost = variance * (problem.steps * route.twist.proposal.cost + looks)
    return replace(route, trial=Trial.of(tally, cost), variance=variance)


def enlarged(problem: AdditiveFunctional, route: Route, pilot: Pilot) -> Route | None:
    """Tried again with more paths, if so few could not show its variance and there is time."""
    paths = min(6 * route.paths, int(Budget.of(problem).pilot_steps / 8 / _TRIALS / problem.steps))
    if route.variance < 0.5 * route.paths or paths < 2 * route.paths or not pilot.can_spare():
        return None
    return tried(problem, replace(route, paths=paths), pilot)


def sized(problem: AdditiveFunctional, routes: list[Route]) -> list[Route]:
    logs = np.array([route.trial.log_value for route in routes])
    shares = softmax(logs) if np.isfinite(logs).any() else np.ones(len(logs))
    budget, few, sized = Budget.of(problem), fewest(problem), []
    for route, share in zip(routes, shares, strict=True):
        variance = min(route.variance, 1e12) * share
        paths = budget.replicate_size(variance, problem.steps, 0, few, budget.max_paths)
        sized.append(replace(route, paths=few * math.ceil(paths / few)))
    return sized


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
