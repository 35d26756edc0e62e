"""A guided plan, sized from its own trials, and the race in which it must beat the plain one."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rarefit._errors import ModelError
from rarefit._problems.first_passage import FirstPassage
from rarefit._stats.tally import Tally
from rarefit._twist.learning.one_variable import Guide, far_exits, learn_guide
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot, Trial, winner
from .climb import EVENT_STEPS, window_ratios
from .plan import SplittingPlan, stages_of, work_of
from .profile import Profile
from .recurrency import Cycles

_TRIALS = 24
_MARGIN = 2.0  # by which the guide must win, as both costs are noisy


@dataclass(frozen=True)
class _Tried:
    tally: Tally
    trial: Trial
    climb_variance: float  # relative, of a replicate's probability from its origins to the target

    @classmethod
    def of(cls, plan: SplittingPlan, problem: FirstPassage, costs: Array, pilot: Pilot) -> _Tried:
        kernel, stages = plan.for_pilot().core(problem), len(plan.levels)
        count = Budget.of(problem).pilot_steps / 4 / plan.work(costs)
        count = int(np.clip(count, 8, _TRIALS if plan.guide else _TRIALS // 2))
        logs, counts = map(np.concatenate, zip(*pilot.rows(kernel, count), strict=True))
        tally, started = Tally(kernel.n_logs, kernel.n_counts), logs[logs[:, 1] > -np.inf]
        tally.add(logs, counts)
        climbs, variance = started[:, 1 + stages if plan.cycles else 0] - started[:, 1], math.inf
        if len(climbs) >= 4 and climbs.max() > -np.inf:
            values = np.exp(climbs - climbs.max())
            variance = float(values.var(ddof=1) / values.mean() ** 2)
        extra = plan.guide.twist.proposal.cost - 1 if plan.guide else 0.0
        work = work_of(tally) + extra * float(stages_of(tally)[:stages, 2].sum())
        return cls(tally, Trial.of(tally, tally.rel_error**2 * work), variance)


def with_guide(
    plain: SplittingPlan,
    problem: FirstPassage,
    profile: Profile,
    low: Cycles | None,
    top: float,
    forced: bool,
    pilot: Pilot,
) -> SplittingPlan:
    """The guided plan if it is `forced` or wins. Its cycles are the `low` ones, if any."""
    pilot.activity = "learning the guide"
    start, rival = plain, Trial(plain.trial_costs.get(plain.scheme, math.inf), resolved=True)
    if low is not None:
        levels = np.append(min(low.recurrency, plain.levels[0]), plain.levels[1:])
        problem, start = low.cut(problem), replace(plain, cycles=low, levels=levels)
        profile = replace(profile, log_flux=np.append(-math.log(low.length), profile.log_flux[1:]))
    try:
        found = _learned(start, problem, profile, top, math.inf if forced else rival.cost, pilot)
    except ModelError:  # shifted noise may take the model where it does not hold
        if forced:
            raise
        return plain
    if found is None:
        if forced:
            pilot.warnings.append(
                "No guide was found: the noise of a step does not move the importance, or moves it"
                " in jumps; or guided paths did not reach the target. The paths are not guided."
            )
        return plain
    guided, trial = found
    if guided.guide and guided.cycles:
        usual = guided.cycles.equilibrium.starts
        guided = replace(guided, far_exits=far_exits(problem, guided.guide, usual, pilot))

    def wins() -> bool:
        return trial.error < math.inf and winner({False: rival, True: trial}, _MARGIN)

    if problem.space.dim > 1 and wins():  # the guide may miss what the importance does not see
        seen = _Tried.of(plain, problem, profile.cost, pilot).trial
        rival = replace(rival, log_value=seen.log_value, error=seen.error)
    costs = plain.trial_costs | {"guided": trial.cost}
    return replace(guided if forced or wins() else plain, trial_costs=costs)


def _learned(
    plain: SplittingPlan,
    problem: FirstPassage,
    profile: Profile,
    top: float,
    to_beat: float,
    pilot: Pilot,
) -> tuple[SplittingPlan, Trial] | None:
    space = problem.space
    count = int(np.clip(Budget.of(problem).pilot_steps / 200 / space.noise_dim, 200, 2000))

    def visited(plan: SplittingPlan) -> Array:
        return plan.for_pilot().core(problem).survey(count, *pilot.stream()).reshape(-1, space.dim)

    states, plan = visited(plain), plain
    for again in (True, False):
        guide = learn_guide(problem, states, top, plain.discount, pilot) if len(states) else None
        if guide is None:
            return None
        plan = _sized(plain, problem, guide, profile, None)
        # Where plain paths fell short of the target, guided ones show the rest of the way.
        seen = problem.importances(states, pilot.token)
        if not again or np.quantile(seen, 0.99) > top - 0.05 * (top - guide.edges[0]):
            break
        states = np.vstack([states, visited(plan)])
    tried = _Tried.of(plan, problem, profile.cost, pilot)
    if math.isinf(tried.climb_variance) or plan.guide is None:
        return None
    if tried.trial.cost > 2 * to_beat:
        return plan, tried.trial
    resized = _sized(plan, problem, plan.guide, profile, tried)
    if resized.paths[0] > 2 * plan.paths[0] or (plan.cycles and pilot.can_spare()):
        tried = _Tried.of(resized, problem, profile.cost, pilot)
    return resized, tried.trial


def _sized(
    plan: SplittingPlan, problem: FirstPassage, guide: Guide, profile: Profile, trial: _Tried | None
) -> SplittingPlan:
    """The same number of paths in every stage of the climb. A `trial` is of this plan."""
    budget, stages, cycles = Budget.of(problem), len(plan.levels), plan.cycles
    variance, cost, log_flux = 1.0, float(profile.cost[:stages].sum()), profile.log_flux
    if trial is not None:
        variance = max(trial.climb_variance * plan.paths[0], 0.05)
        steps = stages_of(trial.tally)[:stages, 2].sum()
        cost = steps * guide.twist.proposal.cost / trial.tally.n / plan.paths[0]
        cost += 2 * EVENT_STEPS * stages
        if np.isfinite(measured := trial.tally.log_means[1 : 2 + stages]).all():
            log_flux = np.pad(measured, (0, len(log_flux) - len(measured)), "edge")

    # The climb, and for cycles the stay in the tail and the origins, get sqrt(variance / cost).
    variances, costs = np.array([variance]), np.array([cost])
    if cycles is not None:
        # Where unguided paths did badly, their measure of the origins' inequality is mostly noise.
        origins = cycles.noise + min(profile.origin_inequality, 4) - 1
        variances = np.append(variances, [profile.variance[-1], origins])
        costs = np.append(costs, [profile.cost[-1], 1.6 * cycles.length])
    counts = np.sqrt(variances / variance * cost / costs)
    fill = budget.paths / 4 if cycles is None else budget.paths / 8
    variance, cost = float((variances / counts).sum()), float(counts @ costs)
    most = budget.max_paths / 2 / counts[:2].max()
    counts = np.ceil(budget.replicate_size(variance, cost, fill, 16, most) * counts)
    paths = np.append(np.full(stages, counts[0]), counts[1:2])
    return replace(
        plan,
        scheme="windows",
        guide=guide,
        ratios=window_ratios(log_flux),
        log_weights=log_flux[:-1] - np.log(paths),
        paths=paths,
        limits=paths,
        run=None if cycles is None else cycles.run(problem, counts[2]),
    )
