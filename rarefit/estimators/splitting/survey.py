"""The pilot of splitting by an importance: climb to the target, and design a scheme from that."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rarefit import _core
from rarefit._problems.first_passage import FirstPassage
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot, Trial
from .climb import Climb, Climber
from .genealogy import Genealogy
from .plan import SplittingPlan
from .profile import Profile
from .recurrency import Cycles
from .schemes import Designer
from .settings import Settings

_ENOUGH_LINEAGES = 12
_GROWTH = 4.0


def plan_by_importance(
    problem: FirstPassage,
    settings: Settings,
    pilot: Pilot,
    plain_steps: float = math.nan,
    cycles: Cycles | None = None,
) -> tuple[SplittingPlan, Trial]:
    """`plain_steps` is the mean length of a first passage's plain paths."""
    budget, climber = Budget.of(problem), Climber(problem, cycles, settings.pass_rate, pilot)
    paths, levels = max(200, budget.paths // 2), settings.levels
    if cycles is None:  # fewer where each is long
        paths = int(np.clip(budget.pilot_steps / 8 / plain_steps, 100, paths))
    if isinstance(levels, int):
        levels = _evenly_rare(_survey(climber, paths, None)[0], levels, problem)
    climb, family = _survey(climber, paths, levels)
    problem.space.verify(climb.visited())
    profile = Profile.of(climb, None if family is None else family.inequality, levels)
    if cycles is not None:
        variance, cost, plain_steps = _dwell(climber, climb) if climb.reached else (1, 1, math.nan)
        profile = profile.with_dwell(variance, cost)
    designer = Designer(problem, cycles, settings, profile, pilot, climber.window_depth)
    inflation = 1.5 if family is None else family.error_inflation
    surveyed: dict[str, Any] = {"plain_steps": plain_steps, "error_inflation": inflation}
    pilot.fallback = pilot.fallback or replace(designer.design(settings.schemes[0]), **surveyed)
    plan, trial = designer.cheapest(reached=climb.reached, comparable=inflation == 1)
    if family is None:
        died = climb.shown(len(climb.paths) - 1)
        pilot.warnings.append(
            f"No pilot path reached the target: they died after level {died}. The levels may"
            " be too far apart, the importance may not lead there, or the target may be out of"
            " reach."
        )
    else:
        pilot.warnings += family.broken_assumptions(climb)
    return replace(plan, **surveyed), trial


def _survey(climber: Climber, paths: float, levels: Array | None) -> tuple[Climb, Genealogy | None]:
    """Climb with ever more paths, most where they do most good, until the hits have many roots."""
    pilot, budget = climber.pilot, Budget.of(climber.problem)
    effort: Callable[[float], float] = lambda _: paths  # noqa: E731
    best: tuple[Climb, Genealogy | None] | None = None
    spent = 0.0
    while True:
        started = pilot.elapsed
        climb = climber.climb(effort, levels, boost=512)
        spent, family = spent + sum(climb.work), None
        if climb.reached:
            family = Genealogy.of(climb, random_origins=climber.cycles is not None)
            if family.lineages >= _ENOUGH_LINEAGES:
                return climb, family
        if best is None or family is not None or best[1] is None:
            best = climb, family

        profile = Profile.of(climb, None if family is None else family.inequality, None)
        shares = profile.best_shares()
        paths *= _GROWTH
        counts = np.maximum(paths * shares / np.median(shares), paths / _GROWTH)
        work = float((counts * profile.cost).sum())
        if (
            spent + work > budget.pilot_steps / 2
            or counts.max() > budget.max_paths
            or counts.sum() > 4 * budget.max_paths
            or not pilot.can_spare((pilot.elapsed - started) * work / max(sum(climb.work), 1))
        ):
            return best
        effort = _interpolated(profile.levels, counts)


def _interpolated(levels: Array, counts: Array) -> Callable[[float], float]:
    return lambda level: float(np.interp(level, levels, counts))


def _evenly_rare(climb: Climb, count: int, problem: FirstPassage) -> Array:
    """`count` levels, each as likely to be passed as the next."""
    profile = Profile.of(climb, None, None)
    rarity = np.maximum.accumulate(profile.log_flux[0] - profile.log_flux)
    top = problem.target if problem.importance is None else profile.levels[-1]
    rarity += 1e-9 * np.arange(len(rarity))
    wanted = np.linspace(0, rarity[-1], count + 2)[1:-1]
    return np.asarray(np.interp(wanted, rarity, np.append(profile.levels, top)))


def _dwell(climber: Climber, climb: Climb) -> tuple[float, float, float]:
    """Of the time R+ that a cycle spends in the target, given that it gets there.

    Returns its relative variance, the work of a path, and E[R+^2] / E[R+]: the steps that plain
    Monte Carlo spends in the target for each independent observation.
    """
    hits, count = climb.populations[-1], max(64, Budget.of(climber.problem).paths // 8)
    picks = np.searchsorted(
        np.cumsum(hits.weights), (np.arange(count) + 0.5) / count * hits.weights.sum()
    )
    entered = replace(climb, populations=[_core.Population(hits.states[picks], hits.scores[0])])
    climber.pilot.activity = "following paths from the tail back to the recurrency set"
    _, work = climber.stage(_core.Mode.dwell, entered, climb.ladder(), count)
    no_windows = _core.Ladder(climb.levels)
    times = climber.stage(_core.Mode.dwell, entered, no_windows, count)[0].weights
    return times.var() / times.mean() ** 2, work / count, float(np.mean(times**2) / times.mean())
