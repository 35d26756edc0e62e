"""The pilot for a chain: it learns the tilts, and chooses the scheme."""

import math
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from rarefit._compile.finite import RARE_MOVE
from rarefit._errors import ModelError
from rarefit._problems.additive import AdditiveFunctional, Side
from rarefit._twist.learning.finite import FiniteSolver
from rarefit._twist.learning.forecast import Tilt
from rarefit._twist.learning.perron import NoEigenvector
from rarefit._twist.learning.regression import RegressionSolver
from rarefit._twist.learning.solver import Aim, Solver
from rarefit._twist.twist import Twist
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot, winner
from rarefit.engine.plan import Plan
from . import smc
from .bounded import Bounded
from .committor import GuidedPaths, is_linear, learn_committor
from .cycles import LEAST_INDEX, Cycles, Pooled, Source
from .diagnostics import jump_failures, overshoot_failures
from .long_run import lasting_aim, long_run, long_run_by_paths, measured, pooled_point
from .pool import Point, Pool
from .regeneration import NoRegeneration, Regeneration, find_regeneration
from .smc import LOOSE, Paths, Route

_COMMON = -3.0  # the log of a probability whose every route the tilted paths take


def _unless(error: type[Exception], tolerated: bool) -> AbstractContextManager[None]:
    """Leaves the block quietly on this error, if it is tolerated."""
    return suppress(error) if tolerated else nullcontext()


@dataclass(frozen=True)
class Settings:
    scheme: str
    tilt: Array | None
    n_cycles: int | None
    normal: bool  # whether a step is known to be m(x) + A(x) z
    optional: bool = False  # whether whole paths may stand in for cycles


def _solver(problem: AdditiveFunctional, pilot: Pilot, by_paths: bool = False) -> Solver:
    if problem.space.size:
        return FiniteSolver(problem, pilot, optional=by_paths)
    return RegressionSolver(problem, pilot)


def plan_chain(
    problem: AdditiveFunctional, settings: Settings, pilot: Pilot
) -> Plan[AdditiveFunctional]:
    solver = _solver(problem, pilot, settings.scheme in ("auto", "paths"))
    found = [_guided(solver, side, settings) for side in problem.sides]
    found.sort(key=lambda guided: -guided[0].trial.log_value)
    routes = [route for route, _ in found]
    (route, tilt), log_p = found[0], float(logsumexp([route.trial.log_value for route in routes]))
    reasons: list[str] = []
    for own, its in [] if solver.exact else found:
        reasons += jump_failures(problem, own.side, its, log_p, pilot)
    del reasons[1:]
    if settings.scheme == "cycles":
        with _unless(NoRegeneration, settings.optional):
            return _plan_cycles(solver, settings, found, log_p, reasons)

    reasons += [
        reason for own, its in found for reason in overshoot_failures(problem, own, its, pilot)
    ]
    attributes = {"scheme_": "eigen" if route.name == "eigen" else "paths"}
    attributes |= _shift(tilt, route.name == "table" and settings.tilt is None)
    plan = Paths(attributes, reasons, smc.sized(problem, routes))
    guided, bounded = None, None
    if not (solver.exact or settings.tilt is not None):
        pilot.fallback = plan
        guided, tilt_holds = _by_committor(problem, plan, tilt, pilot)
        if guided and not tilt_holds:
            return guided
    if solver.exact and not (problem.survival or pilot.solution):
        chernoff = float(logsumexp([_chernoff(problem, own.side, its) for own, its in found]))
        if rare := problem.finite_space.rarest_move() <= RARE_MOVE:
            plan = replace(plan, log_bound=chernoff)
        pilot.fallback = plan
        doubtful = rare or chernoff - log_p > math.log(LOOSE)
        if doubtful and settings.scheme == "auto" and settings.tilt is None:
            bounded = _tighter(problem, chernoff - log_p, pilot)
    pilot.fallback = bounded.with_attributes(attributes) if bounded else guided or plan
    # The long run is worth measuring only if an exponential tilt describes the event.
    described = (tilt.settled and not reasons) or problem.survival or solver.exact
    if described and not problem.space.ages:
        with suppress(NoEigenvector):
            attributes = attributes | long_run_by_paths(solver, route.side, tilt)
    if bounded:
        return bounded.with_attributes(attributes)
    return replace(guided or plan, attributes=attributes)


def _by_committor(
    problem: AdditiveFunctional, plan: Paths, tilt: Tilt, pilot: Pilot
) -> tuple[GuidedPaths | None, bool]:
    """The learned committor serves where the tilt fails, misses a route or costs far more.

    Also whether the tilt describes the event, as in the last case.
    """
    own = plan.trial
    line = problem.space.dim == 1 and problem.space.noise_dim <= 1 and not problem.survival
    known = line or is_linear(problem, tilt.states, pilot)
    if (known and own.resolved and not plan.reasons) or own.log_value > _COMMON:
        return None, True
    if not pilot.can_spare() or not (learned := learn_committor(problem, pilot)):
        return None, True
    trials = {"tilt": replace(own, resolved=own.resolved and not plan.reasons)}
    missed = bool(learned.shocks) or any(each.beats(own) for each in learned.trials)
    if not missed and winner(trials | {"committor": learned.trial}, 2.0) == "tilt":
        return None, True
    holds = trials["tilt"].resolved and not missed
    reasons = [] if any(each.resolved for each in learned.trials) else plan.reasons
    scheme = learned.best.sized(problem.as_passage(), 0)
    return GuidedPaths(plan.attributes, [*learned.failures, *reasons], scheme), holds


def _chernoff(problem: AdditiveFunctional, side: Side, tilt: Tilt) -> float:
    """The log of that bound, for a finite chain."""
    theta, log_h = tilt.forecast.theta, tilt.forecast.log_h[-1, problem.finite_space.start]
    return min(float(log_h - theta * side.threshold), 0.0) if theta > 0 else 0.0


def _tighter(problem: AdditiveFunctional, looseness: float, pilot: Pilot) -> Bounded | None:
    """Paths whose weights have a close bound, or else a fair one that is closer than the tilt's."""
    if not pilot.can_spare() or not (found := Bounded.tried(problem, pilot)):
        return None
    return found[0] if found[1] < np.clip(looseness, math.log(LOOSE), 2 * math.log(LOOSE)) else None


def point_at(problem: AdditiveFunctional, settings: Settings, aim: Aim, pilot: Pilot) -> Point:
    solver = _solver(problem, pilot)
    tilt = solver.learn(aim)
    if not tilt.settled:
        raise ModelError(
            "psi seems to be infinite at this theta, or too steep to measure. Try a smaller one."
            if aim.level is None
            else "No exponential tilt was found with this level as its mean. It may be out of the"
            " chain's reach, or be reached by one long excursion, at a rate of 0. Try a level"
            " nearer to the usual mean."
        )
    if settings.scheme != "cycles" or solver.exact:
        return measured(solver, aim, tilt)
    pool, _ = _source(solver, Side(1, 0, 0), settings, tilt).pool(problem, pilot)
    return pooled_point(pool, aim, tilt.forecast.theta, LEAST_INDEX)


def _shift(tilt: Tilt, unused: bool = False) -> dict[str, Any]:
    shift = np.asarray(tilt.shift) * (not unused)
    return {"tilt_": shift if shift.size > 1 else float(shift.sum())}


def _with_given(solver: Solver, tilt: Tilt, settings: Settings) -> Tilt:
    if settings.tilt is None:
        return tilt
    proposal, shift = solver.given(settings.tilt)
    return replace(tilt, proposal=proposal, shift=shift)


def _guided(solver: Solver, side: Side, settings: Settings) -> tuple[Route, Tilt]:
    """The best way to guide whole paths. Cycles are checked against it, whatever their own tilt."""
    problem, pilot = solver.problem, solver.pilot
    eigen = None
    if solver.exact and settings.scheme in ("auto", "eigen"):
        with _unless(NoEigenvector, settings.scheme == "auto"):
            eigen = _eigen(solver, side, settings)
    if eigen and settings.scheme == "eigen":
        route = smc.tried(
            problem, Route("eigen", side, Twist(eigen.proposal), smc.fewest(problem)), pilot
        )
        return smc.enlarged(problem, route, pilot) or route, eigen
    level = None if problem.survival else side.threshold / problem.steps
    tilt = solver.learn(Aim(side.sign, problem.steps, level))
    given = settings.tilt is not None and settings.scheme != "cycles"
    tilt = _with_given(solver, tilt, settings) if given else tilt
    return smc.best_route(solver, side, tilt, eigen, given), tilt


def _eigen(solver: Solver, side: Side, settings: Settings) -> Tilt:
    problem = solver.problem
    if settings.tilt is not None and not problem.survival:
        return solver.learn(Aim(theta=float(settings.tilt[0])))
    if settings.scheme == "eigen" and not problem.survival:
        # The long run's tilt ignores what the start adds to the sum.
        own = solver.learn(Aim(side.sign, problem.steps, side.threshold / problem.steps))
        return solver.learn(Aim(side.sign, theta=own.forecast.theta))
    tilt = solver.learn(lasting_aim(problem, side))
    return tilt if tilt.forecast.theta >= 0 else solver.learn(Aim())


def _source(solver: Solver, side: Side, settings: Settings, tilt: Tilt) -> Source:
    problem, pilot = solver.problem, solver.pilot

    def found(usual: Array) -> Regeneration:
        return find_regeneration(problem, usual, settings.normal, pilot)

    # Untilted cycles must end among the chain's plain states, which may also hold its only atom.
    regeneration = None
    if settings.tilt is None or settings.tilt.any() or problem.survival:
        with _unless(NoRegeneration, not problem.survival):
            regeneration = found(tilt.states)
    regeneration = regeneration or found(solver.learn(Aim(), stages=1).states)
    return Source(side, _with_given(solver, tilt, settings).proposal, regeneration)


def _drawn(
    solver: Solver, side: Side, settings: Settings, aim: Aim, start: Tilt
) -> tuple[Tilt, Source, Pool, float]:
    """A pool under the tilt for the aim; or a plain one, if that tilt never lets a cycle end."""
    problem, pilot = solver.problem, solver.pilot
    tilt = solver.learn(aim, start, 8)
    with _unless(NoRegeneration, not problem.survival):
        source = _source(solver, side, settings, tilt)
        return tilt, source, *source.pool(problem, pilot)
    tilt = solver.learn(Aim(aim.sign), stages=1)
    source = _source(solver, side, settings, tilt)
    return tilt, source, *source.pool(problem, pilot)


def _plan_cycles(
    solver: Solver,
    settings: Settings,
    found: list[tuple[Route, Tilt]],
    log_p: float,
    reasons: list[str],
) -> Cycles:
    problem = solver.problem
    sides: list[Pooled] = []
    attributes: dict[str, Any] = {"scheme_": "cycles"}
    for route, start in found:
        aim = lasting_aim(problem, route.side)
        if sides and route.trial.log_value < log_p - 30 and route.trial.resolved:
            continue
        tilt, source, pool, steps = _drawn(solver, route.side, settings, aim, start)
        root = 0.0 if aim.level is None else pool.theta_for(aim.level, tilt.forecast.theta)
        if (
            not sides
            and tilt.settled
            and root is not None
            and not (point := pool.point(root, LEAST_INDEX)).failure
        ):
            attributes |= long_run(point, problem.survival, aim.sign)
        theta = tilt.forecast.theta if root is None else root
        # A short horizon, a far start or a common event calls for another tilt than the long run's.
        own = start.forecast.theta
        if theta < 0 or (start.settled and abs(own - tilt.forecast.theta) > 0.15 * own):
            other = _drawn(solver, route.side, settings, Aim(aim.sign, theta=own), start)
            health = other[2].health(own)
            if theta < 0 or (health.variance < 4 and health.length < 2 * pool.health(theta).length):
                (tilt, source, pool, steps), theta = other, own
        sides.append(Pooled.sized(problem, source, pool, theta, steps, settings.n_cycles))
        if len(sides) == 1:
            attributes |= _shift(_with_given(solver, tilt, settings))
            attributes["regeneration_"] = source.regeneration.reported(problem.space)
            attributes["n_cycles_"] = sides[0].each * problem.steps
    error = max(route.trial.error for route, _ in found if route.trial.log_value >= log_p - 5)
    return Cycles(attributes, reasons, sides, log_p, error)
