"""The pilot for a chain: it learns the tilts, chooses the scheme, and measures the long run."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._problems.additive import AdditiveFunctional, Side, state_values
from rarefit._twist.learning.finite import STEP, NoEigenvector, Perron, given_tilt
from rarefit._twist.learning.noise import shifted
from rarefit._twist.learning.regression import learn, run_length
from rarefit._twist.learning.search import Aim
from rarefit._twist.twist import Tilt
from rarefit._validation import Array
from rarefit.engine.plan import Pilot, Plan
from rarefit.estimators.large_deviations import smc
from rarefit.estimators.large_deviations.cycles import LEAST_INDEX, Cycles, Pooled, Source
from rarefit.estimators.large_deviations.diagnostics import jump_failures, overshoot_failures
from rarefit.estimators.large_deviations.pool import Point, Pool
from rarefit.estimators.large_deviations.regeneration import (
    NoRegeneration,
    Regeneration,
    find_regeneration,
)
from rarefit.estimators.large_deviations.smc import Paths, Route
from rarefit.models.finite import FiniteSpace
from rarefit.results import Mean


def _unless(error: type[Exception], tolerated: bool) -> AbstractContextManager[None]:
    """Leaves the block quietly on this error, if it is tolerated."""
    return suppress(error) if tolerated else nullcontext()


@dataclass(frozen=True)
class Settings:
    scheme: str
    tilt: Array | None
    atom: Array | None
    n_cycles: int | None
    normal: bool  # whether a step is known to be m(x) + A(x) z
    optional: bool = False  # whether whole paths may stand in for cycles


def plan_chain(
    problem: AdditiveFunctional, settings: Settings, pilot: Pilot
) -> Plan[AdditiveFunctional]:
    found = [_guided(problem, side, settings, pilot) for side in problem.sides]
    found.sort(key=lambda guided: -guided[0].log_value)
    routes = [route for route, _ in found]
    (route, tilt), log_p = found[0], float(logsumexp([route.log_value for route in routes]))
    reasons = [
        reason
        for own, its in found
        for reason in jump_failures(problem, own.side, its, log_p, pilot)
    ][:1]
    if settings.scheme == "cycles":
        with _unless(NoRegeneration, settings.optional):
            return _plan_cycles(problem, settings, found, log_p, reasons, pilot)

    reasons += [
        reason for own, its in found for reason in overshoot_failures(problem, own, its, pilot)
    ]
    attributes = {"scheme_": "eigen" if route.name == "eigen" else "paths"}
    attributes |= _shift(tilt, route.name == "table" and settings.tilt is None)
    # The long run is worth measuring only if an exponential tilt describes the event.
    if (tilt.settled and not reasons) or problem.survival or isinstance(problem.space, FiniteSpace):
        with suppress(NoEigenvector):
            attributes |= _long_run_by_paths(problem, route.side, tilt, pilot)
    return Paths(smc.sized(problem, routes), reasons, attributes)


def _long_run_by_paths(
    problem: AdditiveFunctional, side: Side, tilt: Tilt, pilot: Pilot
) -> dict[str, Any]:
    aim = _lasting(problem, side)
    if not pilot.can_spare():
        return {}
    lasting = learn(problem, aim, pilot, tilt, 5)
    tilts = [lasting] if lasting.settled else []
    if problem.survival and not isinstance(problem.space, FiniteSpace):
        tilts.append(tilt)  # a poor guide can only make the decay look faster
    points = [_measured(problem, aim, own, pilot) for own in tilts]
    best = max(points, key=lambda point: point.psi - 3 * point.psi.std_error, default=None)
    return long_run(best, problem.survival, aim.sign) if best else {}


def point_at(problem: AdditiveFunctional, settings: Settings, aim: Aim, pilot: Pilot) -> Point:
    tilt = learn(problem, aim, pilot)
    if not tilt.settled:
        raise ModelError(
            "psi seems to be infinite at this theta, or too steep to measure. Try a smaller one."
            if aim.level is None
            else "No exponential tilt was found with this level as its mean. It may be out of the"
            " chain's reach, or be reached by one long excursion, at a rate of 0."
        )
    if settings.scheme != "cycles" or isinstance(problem.space, FiniteSpace):
        return _measured(problem, aim, tilt, pilot)
    pool, _ = _source(problem, Side(1, 0, 0), settings, tilt, pilot).pool(problem, pilot)
    return pooled_point(pool, aim, tilt.forecast.theta, LEAST_INDEX)


def pooled_point(pool: Pool, aim: Aim, guess: float, least_index: float) -> Point:
    theta = aim.theta if aim.level is None else pool.theta_for(aim.level, guess)
    if theta is None:
        raise ModelError(
            f"No cycle has a mean term on one side of the level {aim.sign * (aim.level or 0):g}, so"
            " the pool has no tilt for it. Choose a level nearer to the usual mean."
        )
    return pool.point(theta, least_index)


def long_run(point: Point, survival: bool, sign: int) -> dict[str, Any]:
    """The fitted attributes."""
    if survival:
        return {"decay_rate_": Mean(-point.psi, point.psi.std_error)}
    return {"theta_": Mean(sign * point.theta, point.theta.std_error), "rate_": point.rate}


def _lasting(problem: AdditiveFunctional, side: Side) -> Aim:
    return Aim() if problem.survival else Aim(side.sign, level=side.sign * side.level)


def _shift(tilt: Tilt, unused: bool = False) -> dict[str, Any]:
    shift = np.asarray(tilt.shift) * (not unused)
    return {"tilt_": shift if shift.size > 1 else float(shift.sum())}


def _with_given(problem: AdditiveFunctional, tilt: Tilt, settings: Settings) -> Tilt:
    if settings.tilt is None:
        return tilt
    if isinstance(problem.space, FiniteSpace):
        return given_tilt(problem, tilt, float(settings.tilt[0]))
    return replace(tilt, proposal=shifted(problem, settings.tilt), shift=settings.tilt)


def _guided(
    problem: AdditiveFunctional, side: Side, settings: Settings, pilot: Pilot
) -> tuple[Route, Tilt]:
    """The best way to guide whole paths. Cycles are checked against it, whatever their own tilt."""
    eigen = None
    if isinstance(problem.space, FiniteSpace) and settings.scheme in ("auto", "eigen"):
        with _unless(NoEigenvector, settings.scheme == "auto"):
            eigen = _eigen(problem, side, settings, pilot)
    if eigen and settings.scheme == "eigen":
        route = smc.tried(
            problem, Route("eigen", side, eigen.proposal, None, smc.fewest(problem)), pilot
        )
        return smc.enlarged(problem, route, pilot) or route, eigen
    level = None if problem.survival else side.threshold / problem.steps
    tilt = learn(problem, Aim(side.sign, problem.steps, level), pilot)
    given = settings.tilt is not None and settings.scheme != "cycles"
    tilt = _with_given(problem, tilt, settings) if given else tilt
    return smc.best_route(problem, side, tilt, eigen, given, pilot), tilt


def _eigen(problem: AdditiveFunctional, side: Side, settings: Settings, pilot: Pilot) -> Tilt:
    if settings.tilt is not None and not problem.survival:
        return learn(problem, Aim(theta=float(settings.tilt[0])), pilot)
    if settings.scheme == "eigen" and not problem.survival:
        # The long run's tilt ignores what the start adds to the sum.
        own = learn(problem, Aim(side.sign, problem.steps, side.threshold / problem.steps), pilot)
        return learn(problem, Aim(side.sign, theta=own.forecast.theta), pilot)
    tilt = learn(problem, _lasting(problem, side), pilot)
    return tilt if tilt.forecast.theta >= 0 else learn(problem, Aim(), pilot)


def _source(
    problem: AdditiveFunctional, side: Side, settings: Settings, tilt: Tilt, pilot: Pilot
) -> Source:
    def found(usual: Array) -> Regeneration:
        return find_regeneration(problem, usual, settings.atom, settings.normal, pilot)

    # Untilted cycles must end among the chain's plain states, which may also hold its only atom.
    regeneration = None
    if settings.tilt is None or settings.tilt.any() or problem.survival:
        with _unless(NoRegeneration, not problem.survival):
            regeneration = found(tilt.states)
    regeneration = regeneration or found(learn(problem, Aim(), pilot, stages=1).states)
    return Source(side, _with_given(problem, tilt, settings).proposal, regeneration)


def _drawn(
    problem: AdditiveFunctional, side: Side, settings: Settings, aim: Aim, start: Tilt, pilot: Pilot
) -> tuple[Tilt, Source, Pool, float]:
    """A pool under the tilt for the aim; or a plain one, if that tilt never lets a cycle end."""
    tilt = learn(problem, aim, pilot, start, 8)
    with _unless(NoRegeneration, not problem.survival):
        source = _source(problem, side, settings, tilt, pilot)
        return tilt, source, *source.pool(problem, pilot)
    tilt = learn(problem, Aim(aim.sign), pilot, stages=1)
    source = _source(problem, side, settings, tilt, pilot)
    return tilt, source, *source.pool(problem, pilot)


def _plan_cycles(
    problem: AdditiveFunctional,
    settings: Settings,
    found: list[tuple[Route, Tilt]],
    log_p: float,
    reasons: list[str],
    pilot: Pilot,
) -> Cycles:
    sides: list[Pooled] = []
    attributes: dict[str, Any] = {"scheme_": "cycles"}
    for route, start in found:
        aim = _lasting(problem, route.side)
        if sides and route.log_value < log_p - 30 and route.resolved:
            continue
        tilt, source, pool, steps = _drawn(problem, route.side, settings, aim, start, pilot)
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
            other = _drawn(problem, route.side, settings, Aim(aim.sign, theta=own), start, pilot)
            health = other[2].health(own)
            if theta < 0 or (health.variance < 4 and health.length < 2 * pool.health(theta).length):
                (tilt, source, pool, steps), theta = other, own
        sides.append(Pooled.sized(problem, source, pool, theta, steps, settings.n_cycles))
        if len(sides) == 1:
            attributes |= _shift(_with_given(problem, tilt, settings))
            attributes["regeneration_"] = source.regeneration.reported(problem.space)
            attributes["n_cycles_"] = sides[0].each * problem.steps
    error = max(route.error for route, _ in found if route.log_value >= log_p - 5)
    return Cycles(sides, log_p, error, reasons, attributes)


def _measured(problem: AdditiveFunctional, aim: Aim, tilt: Tilt, pilot: Pilot) -> Point:
    """psi and its slope at the learned tilt, and from there one Newton step to the aim."""
    forecast = tilt.forecast
    theta, spread = forecast.theta, max(forecast.spread, 1e-200)
    if isinstance(problem.space, FiniteSpace):
        psi, error, _ = Perron(problem, aim.sign, pilot).solve(theta)
        mean, mean_error = forecast.drift, 1e-8 * math.sqrt(spread)
        if (size := float(np.ptp(state_values(problem)))) and aim.level is not None:
            # The slope is a difference, which misplaces a bend in psi as narrow as its step.
            blur = STEP / size * min(STEP * spread / size**2, 1)
            mean_error, error = mean_error + blur * spread, error + blur * STEP * spread / size
    else:
        psi, error, mean, mean_error = _growth(problem, aim, tilt, pilot)
    step = 0.0 if aim.level is None else (aim.level - mean) / spread
    level = mean + step * spread
    if abs(gap := psi - forecast.psi) > 4 * error + 0.1 * abs(theta * mean - psi):
        error = abs(gap)  # the regression and the paths disagree, and either may be at fault
    rate = max(theta * level - psi + step**2 * spread / 2, 0)
    return Point(
        Mean(theta + step, math.hypot(mean_error / spread, 0.2 * step)),
        Mean(psi, error),
        Mean(rate, math.hypot(error, 0.1 * step**2 * spread, step * mean_error)),
    )


def _growth(
    problem: AdditiveFunctional, aim: Aim, tilt: Tilt, pilot: Pilot
) -> tuple[float, float, float, float]:
    """How fast the paths' weight and sum grow, once their start is forgotten; with errors."""
    pilot.activity = "measuring the long run"
    steps = run_length(problem, tilt, pilot)
    paths = 32 if problem.space.uncompiled else int(np.clip(2e5 / steps, 128, 512))
    checks = np.arange(
        steps - 1, 0, -1 if problem.survival or problem.space.noise == "rng" else -steps // 100
    )
    parts = tilt.proposal.core(), tilt.forecast.committor(lasting=True).core(), checks, paths
    first, gains = len(checks) // 3, []
    for start in tilt.states[np.linspace(0, len(tilt.states) - 1, 16).astype(int)]:
        settings = _core.SmcSettings(problem.core(Side(aim.sign, 0, 0), steps, start), *parts)
        logs, sums, _, counts = settings.record(0, *pilot.stream())
        pilot.steps += counts[0]
        if len(logs) == len(checks):
            gains.append([logs[-1] - logs[first], sums[-1] - sums[first]])
    if len(gains) < 16:
        return tilt.forecast.psi, math.inf, tilt.forecast.drift, math.inf
    span = checks[first] - checks[-1]
    (growth, mean), (noise, mean_noise) = np.mean(gains, axis=0), np.std(gains, axis=0, ddof=1)
    # The log of an unbiased estimate falls short by half its variance.
    error = math.hypot(noise / 4, noise**2 / 4) / span
    return (growth + noise**2 / 2) / span, error, mean / span, mean_noise / 4 / span
