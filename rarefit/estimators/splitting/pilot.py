"""The pilot of both splitting estimators."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rarefit import _core
from rarefit._compile.finite import RARE_MOVE
from rarefit._problems.first_passage import FirstPassage
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot
from .climb import Climb, Climber
from .discount import find_discount
from .genealogy import Genealogy
from .guided import with_guide
from .plan import SplittingPlan
from .profile import Profile
from .recurrency import Cycles
from .routes import least_flux
from .schemes import Designer
from .settings import Settings

_ENOUGH_LINEAGES = 12
_GROWTH = 4.0


def plan_splitting(
    problem: FirstPassage,
    settings: Settings,
    pilot: Pilot,
    cycles: Cycles | None = None,
    low: Cycles | None = None,
) -> SplittingPlan:
    """Survey the climb, race the schemes, and then race the best against a guide."""
    budget, climber = Budget.of(problem), Climber(problem, cycles, settings.pass_rate, pilot)
    paths, plain_steps = max(200, budget.paths // 2), math.nan
    if cycles is None:  # fewer where each is long
        plain_steps = problem.path_steps(min(64, budget.paths), pilot)
        paths = int(np.clip(budget.pilot_steps / 8 / plain_steps, 100, paths))
    discount, levels = find_discount(climber, paths), settings.levels
    if isinstance(levels, int):
        levels = _evenly_rare(_survey(climber, paths, discount, None)[0], levels, problem)
    climb, family, easy = _survey(climber, paths, discount, levels)
    problem.space.verify(climb.visited())
    profile = Profile.of(climb, None if family is None else family.inequality, levels)
    if cycles is not None:
        variance, cost, plain_steps = _dwell(climber, climb) if climb.reached else (1, 1, math.nan)
        profile = profile.with_dwell(variance, cost)
    designer = Designer(problem, cycles, settings, discount, profile, pilot, climber.window_depth)
    error_inflation = 1.5 if family is None else family.error_inflation
    surveyed: dict[str, Any] = {"plain_steps": plain_steps, "error_inflation": error_inflation}
    surveyed["failures"] = () if pilot.solution else _unchecked(problem)
    pilot.fallback = replace(designer.design(settings.schemes[0]), **surveyed)
    plan = designer.cheapest(reached=climb.reached, comparable=error_inflation == 1)
    pilot.fallback = plan = replace(plan, **surveyed)

    # Paths that die between the user's own levels are news that the user should get.
    optional = settings.guide is None and (climb.reached or settings.levels is None)
    if cycles is not None:
        # Only unguided paths can show that a well on the way holds much of the stationary law, and
        # a guide cannot mend an importance that ignores a coordinate.
        optional &= not cycles.equilibrium.lingers and (easy or problem.space.dim == 1)
    top = _top(problem, climb)
    if (
        top is not None
        and not problem.space.size
        and (settings.guide or (optional and pilot.can_spare()))
    ):
        plan = with_guide(plan, problem, profile, low, top, bool(settings.guide), pilot)
    if climb.reached:
        kept = replace(climb, levels=plan.levels.tolist())
        plan = replace(plan, log_least=least_flux(problem, plan.cycles, kept, pilot))
    if family is None and plan.guide is None:
        died = climb.shown(len(climb.paths) - 1)
        pilot.warnings.append(
            f"No pilot path reached the target: they died after level {died}. The levels may"
            " be too far apart, the importance may not lead there, or the target may be out of"
            " reach."
        )
    elif plan.guide is not None and problem.space.dim == 1:
        plan = replace(plan, error_inflation=1.0)  # the guide allows for all that the state holds
    elif family is not None:
        pilot.warnings += family.broken_assumptions(climb)
    return plan


def _unchecked(problem: FirstPassage) -> tuple[str, ...]:
    """Of a finite chain whose answer is not at hand: its transitions are known, seen or not."""
    if not problem.space.size or (rarest := problem.finite_space.rarest_move()) > RARE_MOVE:
        return ()
    return (
        f"The chain has a transition of probability {rarest:.2g}, which unguided paths may miss, so"
        " the estimate may be too low. Leave guide, splits and scheme 'auto'; or if they are, the"
        " chain is too large to solve, so lump or drop states.",
    )


def _top(problem: FirstPassage, climb: Climb) -> float | None:
    """The importance at which a guide's work is done."""
    if problem.importance is None:
        return problem.target
    if not climb.reached:
        return None
    return float(np.median(problem.importances(climb.populations[-1].states, _core.Token())))


def _survey(
    climber: Climber, paths: float, discount: float, levels: Array | None
) -> tuple[Climb, Genealogy | None, bool]:
    """Climb with ever more paths, most where they do most good, until the hits have many roots.

    Also says whether two climbs were enough.
    """
    pilot, budget = climber.pilot, Budget.of(climber.problem)
    effort: Callable[[float], float] = lambda _: paths  # noqa: E731
    best: tuple[Climb, Genealogy | None] | None = None
    spent, rounds = 0.0, 0
    while True:
        started = pilot.elapsed
        climb = climber.climb(effort, discount, levels, boost=512)
        spent, rounds, family = spent + sum(climb.work), rounds + 1, None
        if climb.reached:
            family = Genealogy.of(climb, random_origins=climber.cycles is not None)
            if family.lineages >= _ENOUGH_LINEAGES:
                return climb, family, rounds <= 2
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
            return *best, False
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
