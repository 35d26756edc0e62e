"""A guided plan, sized from its own trials, and the race in which it must beat the plain one."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rarefit._errors import ModelError
from rarefit._problems.first_passage import FirstPassage
from rarefit._stats.tally import Tally
from rarefit._twist.learning.one_variable import Guide, learn_guide
from rarefit._validation import Array
from rarefit.engine.pilot.budget import Budget
from rarefit.engine.pilot.pilot import Pilot
from rarefit.estimators.splitting.climb import EVENT_STEPS, window_ratios
from rarefit.estimators.splitting.plan import EVENTS, STAGES, STEPS, SplittingPlan
from rarefit.estimators.splitting.profile import Profile

_TRIALS = 24
_MARGIN = 2.0  # by which the guide must win, as both costs are noisy
_REPLICATE_VARIANCE = 0.05


@dataclass(frozen=True)
class _Trial:
    tally: Tally
    climbs: Array  # the log of each replicate's chance from its origins to the target
    work: float  # of all the replicates, in plain steps

    @classmethod
    def of(cls, plan: SplittingPlan, problem: FirstPassage, count: int, pilot: Pilot) -> _Trial:
        kernel = plan.for_pilot().core(problem)
        tally, climbs = Tally(kernel.n_logs, kernel.n_counts), []
        while tally.n < count and (not tally.n or pilot.can_spare()):
            key, index, token = pilot.stream()
            logs, counts = kernel.run(key, index, 1, token)
            pilot.check()
            tally.add(logs, counts)
            started = logs[logs[:, 1] > -np.inf]
            climbs += (
                started[:, 1 + len(plan.levels) if plan.cycles else 0] - started[:, 1]
            ).tolist()
        pilot.steps += tally.steps
        guided = tally.sums[STAGES:].reshape(-1, 3)[: len(plan.levels), 2].sum()
        extra = guided * (plan.guide.twist.proposal.cost - 1) if plan.guide else 0.0
        work = tally.sums[STEPS] + EVENT_STEPS * tally.sums[EVENTS] + extra
        return cls(tally, np.array(climbs), float(work))

    @property
    def cost(self) -> float:
        return self.tally.rel_error**2 * self.work

    @property
    def climb_variance(self) -> float:
        """Relative, of one replicate."""
        if len(self.climbs) < 4 or self.climbs.max() == -np.inf:
            return math.inf
        values = np.exp(self.climbs - self.climbs.max())
        return float(values.var(ddof=1) / values.mean() ** 2)


def with_guide(
    plain: SplittingPlan,
    problem: FirstPassage,
    profile: Profile,
    top: float,
    forced: bool,
    pilot: Pilot,
) -> SplittingPlan:
    """The guided plan if it is `forced` or clearly cheaper, and else the plain one."""
    pilot.activity = "learning the guide"
    plain_cost = plain.trial_costs.get(plain.scheme, math.inf)
    try:
        found = _learned(plain, problem, profile, top, math.inf if forced else plain_cost, pilot)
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
    ours = trial.tally
    wins = ours.n >= 8 and ours.effective_size > ours.n / 2 and _MARGIN * trial.cost < plain_cost
    if wins and problem.space.dim > 1:
        # A guide goes wrong by missing a part of the event, and then looks all the more precise.
        count = _affordable(plain, profile, problem, _TRIALS // 2)
        theirs = _Trial.of(plain, problem, count, pilot).tally
        noise = math.hypot(ours.rel_error, min(theirs.rel_error, 1))
        wins = theirs.log_means[0] - ours.log_means[0] < 3.5 * noise
    costs = plain.trial_costs | {"guided": trial.cost}
    return replace(guided if forced or wins else plain, trial_costs=costs)


def _learned(
    plain: SplittingPlan,
    problem: FirstPassage,
    profile: Profile,
    top: float,
    to_beat: float,
    pilot: Pilot,
) -> tuple[SplittingPlan, _Trial] | None:
    space = problem.space
    count = int(np.clip(Budget.of(problem).pilot_steps / 200 / space.noise_dim, 200, 2000))
    states = plain.for_pilot().core(problem).survey(count, *pilot.stream())
    plan = plain
    for again in (True, False):
        guide = learn_guide(problem, states, top, plain.discount, pilot) if len(states) else None
        if guide is None:
            return None
        plan = _sized(plain, problem, guide, profile, None)
        # Where plain paths fell short of the target, guided ones show the rest of the way.
        seen = problem.importances(states, pilot.token)
        if not again or np.quantile(seen, 0.99) > top - 0.05 * (top - guide.bottom):
            break
        states = np.vstack([states, plan.for_pilot().core(problem).survey(count, *pilot.stream())])
    trial = _Trial.of(plan, problem, _affordable(plan, profile, problem, _TRIALS), pilot)
    if math.isinf(trial.climb_variance) or plan.guide is None:
        return None
    if trial.cost > 2 * to_beat:
        return plan, trial
    resized = _sized(plan, problem, plan.guide, profile, trial)
    if resized.paths[0] > 2 * plan.paths[0] or (plan.cycles and pilot.can_spare()):
        trial = _Trial.of(resized, problem, _affordable(resized, profile, problem, _TRIALS), pilot)
    return resized, trial


def _affordable(plan: SplittingPlan, profile: Profile, problem: FirstPassage, most: int) -> int:
    steps = float((plan.paths * profile.cost).sum()) + (plan.run.watched if plan.run else 0)
    return int(np.clip(Budget.of(problem).pilot_steps / 4 / steps, 8, most))


def _sized(
    plan: SplittingPlan, problem: FirstPassage, guide: Guide, profile: Profile, trial: _Trial | None
) -> SplittingPlan:
    """The same number of paths in every stage of the climb. A `trial` is of this plan."""
    budget, stages, cycles = Budget.of(problem), len(plan.levels), plan.cycles
    variance, cost, log_flux = 1.0, float(profile.cost[:stages].sum()), profile.log_flux
    if trial is not None:
        variance = max(trial.climb_variance * plan.paths[0], 0.05)
        steps = trial.tally.sums[STAGES:].reshape(-1, 3)[:stages, 2].sum()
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
    scale = max(float((variances / counts).sum()) / _REPLICATE_VARIANCE, fill)
    scale = max(min(scale, budget.replicate_steps / float(counts @ costs)), 16)
    counts = np.ceil(min(scale, budget.max_paths / 2 / counts[:2].max()) * counts)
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
