"""The pilot of both splitting estimators: learn the committor, and follow it if that pays."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from rarefit import _core
from rarefit._compile.finite import RARE_MOVE
from rarefit._errors import ModelError, NoGain
from rarefit._problems.first_passage import FirstPassage
from rarefit._twist.committor.explorer import Exploration
from rarefit._twist.committor.learner import Learned, learn
from rarefit.engine.pilot import Budget, Pilot, Trial, unsuspected, winner
from rarefit.engine.plan import Kernel
from rarefit.estimators.equilibrium.burn_in import Equilibrium, LongRun
from .by_noise import plan_by_noise
from .plan import SplittingPlan
from .report import Checked
from .settings import Settings
from .twisted import TwistedPlan

_COMMON = 0.04
_CLEAR_LEAD = 5.0  # in variance, which makes up for the dearer steps of a guide
_MARGIN = 2.0  # by which the less favoured plan must win, as both costs are noisy
_UNSETTLED = (
    "The learned committor promises far more than its paths find, so they may miss a route. Raise"
    " max_fit_time, try another seed, or estimate each part of the target by itself."
)
_UNCHECKED = (
    "No committor could be learned, so the paths climb the observable, and nothing shows that they"
    " take every route to the target. Raise max_fit_time, estimate each part of the target by"
    " itself, or give an importance that you trust."
)

_Plans = dict[str, tuple[Checked, Trial]]


@dataclass(frozen=True)
class Start:
    """What plain paths and the explorer have shown."""

    found: Exploration | None
    share: float  # of plain paths, or of their time, that meets the event
    plain_steps: float = math.nan
    equilibrium: Equilibrium | None = None
    recurrency: Any = None  # the user's
    given: tuple[Any, Any, Any] = (None, None, None)  # their model, event and importance


def needs_committor(problem: FirstPassage, settings: Settings, share: float) -> bool:
    """Not for an event that plain paths often meet, in this `share`; nor if paths are to be
    unguided, and the importance is all that there is to know."""
    if settings.guide is not False:
        return bool(settings.guide) or share < _COMMON
    line = problem.space.dim == 1 and problem.observable is None and problem.importance is None
    return share < _COMMON and not (problem.space.size or (line and problem.horizon == math.inf))


def plan_splitting(
    problem: FirstPassage,
    settings: Settings,
    start: Start,
    by_importance: Callable[[], tuple[SplittingPlan, Trial]],
    pilot: Pilot,
    may_decline: bool,
) -> Checked:
    """`by_importance` gives the plan that climbs the user's importance, or the observable.

    If it `may_decline`, it raises NoGain where plain Monte Carlo would do as well.
    """
    learned = _learned(problem, settings, start, pilot)
    failures = _unchecked(problem) + (start.found.failures if start.found else ())
    known: dict[str, Any] = {"failures": () if pilot.solution else failures}
    if learned:
        known |= {"committor": learned.committor, "rivals": learned.trials}
    plans = _by_committor(problem, settings, start, learned, known, pilot)
    guide = learned if "guided" in plans else None

    sound = guide and (settings.guide or guide.beats_untwisted())
    usable = not start.equilibrium or (start.equilibrium.trusted and not start.equilibrium.lingers)
    tries_plain = may_decline and not sound and usable
    plain = plain_trial(problem, start, learned, pilot) if tries_plain else Trial()
    check = Trial()
    # Where no committor can vouch for a plan in several coordinates, another search must.
    vouched = plain.resolved or (learned and learned.trial.resolved and not failures)
    in_doubt = start.found and problem.space.dim > 1 and not vouched
    if in_doubt and (by_noise := plan_by_noise(problem, pilot)):
        if may_decline and by_noise[1].resolved:
            return replace(by_noise[0], rivals=known.get("rivals", ()))
        check = by_noise[1]

    said, warnings = len(pilot.warnings), []
    if not (guide and _is_preferred(guide, problem, settings)) and (not plans or pilot.can_spare()):
        try:
            plan, trial = by_importance()
            plans[plan.scheme] = replace(plan, **known), trial
        except ModelError:
            if not plans:
                raise
        warnings, pilot.warnings[said:] = pilot.warnings[said:], []

    best = _cheapest(plans, plain, check, start)
    pilot.warnings += warnings if isinstance(best, SplittingPlan) else []
    if in_doubt and not best.failures:
        return replace(best, failures=_doubts(best, learned, check, settings))
    return best


def _doubts(
    plan: Checked, learned: Learned | None, check: Trial, settings: Settings
) -> tuple[str, ...]:
    """About a plan in several coordinates, for which no committor can vouch."""
    if isinstance(plan, TwistedPlan):
        return (_UNSETTLED,) * bool(learned and not learned.settled)
    return () if settings.own_importance or check.resolved else (_UNCHECKED,)


def _by_committor(
    problem: FirstPassage,
    settings: Settings,
    start: Start,
    learned: Learned | None,
    known: dict[str, Any],
    pilot: Pilot,
) -> _Plans:
    """The plan that follows what was learned, if the settings allow one."""
    plans: _Plans = {}
    if learned and settings.free:
        guided = learned.best.scheme.guide.twists
        if settings.guide is not False if guided else not settings.own_importance:
            given = start.plain_steps, start.equilibrium, start.recurrency, start.given
            pilot.fallback = replace(TwistedPlan.of(problem, learned, *given, pilot), **known)
            plans["guided" if guided else "learned"] = pilot.fallback, learned.best.trial
    if settings.guide and "guided" not in plans:
        pilot.warnings.append(
            "No guide was found: no path of the explorer reached the target, or no change to the"
            " noise leads there. The paths are not guided."
        )
    return plans


def _is_preferred(guide: Learned, problem: FirstPassage, settings: Settings) -> bool:
    """Whether the importance need not be tried."""
    if settings.guide or guide.beats_untwisted(_CLEAR_LEAD):
        return True
    # To climb the observable may look cheap just because it misses a route, or a shock.
    working = any(trial.resolved for trial in guide.trials)
    return working and bool(problem.space.dim > 1 or guide.shocks)


def _cheapest(plans: _Plans, plain: Trial, check: Trial, start: Start) -> Checked:
    """With every trial as its rival."""
    trials = {name: trial for name, (_, trial) in plans.items()}
    best, trial = plans[winner(unsuspected(trials), _MARGIN)]
    if plain.resolved and not (trial.resolved and _MARGIN * trial.cost < plain.cost):
        verdict = NoGain(
            "Nothing that the pilot tried beat plain simulation: the event is common, or the state"
            " gives too little warning of it, as in a chaotic model."
        )
        verdict.equilibrium = start.equilibrium
        raise verdict
    costs = {name: trial.cost for name, trial in trials.items()}
    for each, _ in plans.values():
        costs |= each.trial_costs
    rivals = (*best.rivals, *trials.values(), plain, check)
    return replace(best, trial_costs=costs, rivals=rivals)


def plain_trial(
    problem: FirstPassage, start: Start, learned: Learned | None, pilot: Pilot
) -> Trial:
    """It is resolved if plain Monte Carlo would converge in about a hundred times its steps."""
    budget, equilibrium = Budget.of(problem), start.equilibrium
    steps = budget.pilot_steps / 2
    if start.share or (learned and learned.best.trial.resolved):
        chance = start.share or math.exp(learned.best.trial.log_value)  # type: ignore[union-attr]
        steps = min(
            steps,
            2000
            * (equilibrium.tau if equilibrium else start.plain_steps)
            / max(chance, 1e-300)
            / 8,
        )
        if steps * chance < (1 if equilibrium else start.plain_steps):
            return Trial()
    pilot.activity = "trying plain Monte Carlo"
    if equilibrium:
        run = LongRun.sized(problem, steps / 32, equilibrium.burn_in)
        kernel: Kernel = _core.OccupancyKernel(
            problem.core(), replace(equilibrium, burn_in=0).core(run), []
        )
    else:
        kernel = problem.plain_kernel(math.ceil(steps / 32 / start.plain_steps))
    failed = learned and not learned.best.found  # then this is not optional
    tally = pilot.replicates(kernel, 32, 32 if failed else 1)
    return replace(Trial.of(tally, tally.rel_error**2 * tally.steps), resolved=tally.hits >= 6)


def _learned(
    problem: FirstPassage, settings: Settings, start: Start, pilot: Pilot
) -> Learned | None:
    if start.found is None or start.found.log_h is None:
        return None
    # Even where the paths of the estimate are not guided, guided ones are the best check on them.
    twisted = settings.guide is not False or settings.own_importance or not settings.free
    try:
        return learn(problem, start.found, twisted, settings.levels, pilot)
    except ModelError:  # twisted noise may take the model where it does not hold
        if settings.guide:
            raise
        return None


def _unchecked(problem: FirstPassage) -> tuple[str, ...]:
    """Of a finite chain whose answer is not at hand: its transitions are known, seen or not."""
    if not problem.space.size or (rarest := problem.finite_space.rarest_move()) > RARE_MOVE:
        return ()
    return (
        f"The chain has a transition of probability {rarest:.2g}, which unguided paths may miss, so"
        " the estimate may be too low. Leave guide, splits and scheme 'auto'; or if they are, the"
        " chain is too large to solve, so lump or drop states.",
    )
