"""The three schemes, each sized from the pilot's profile, and the trial that picks one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rarefit._problems.first_passage import FirstPassage
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot, Trial, winner
from .climb import window_ratios
from .plan import SplittingPlan, stages_of, work_of
from .profile import Profile
from .recurrency import Cycles
from .settings import Settings

_ROOM = 32  # how far a population may outgrow its plan before it is thinned
_TRIALS = 12
_TRIAL_NOISE = 4.0  # the factor by which two such trials' variances may differ by chance
_ROULETTE_VARIANCE = 1.3  # the factor that roulette typically adds
_MARGIN = 1.1  # by which a later scheme must win


@dataclass
class Designer:
    problem: FirstPassage
    cycles: Cycles | None
    settings: Settings
    profile: Profile
    pilot: Pilot
    depth: int

    def cheapest(self, *, reached: bool, comparable: bool) -> tuple[SplittingPlan, Trial]:
        """Try the schemes in turn; only the first if replicates are too wild to be `comparable`."""
        first, *others = self.settings.schemes
        if not reached:
            return self._final(first, {}), Trial(log_value=-math.inf)
        self.pilot.activity = "comparing the schemes"
        trial, inflation = self._trial(first)
        trials = {first: replace(trial, cost=trial.cost * inflation)}
        if others and comparable and trial.resolved and self.pilot.can_spare():
            # A short trial measures work well and variance badly. Roulette seldom adds much
            # variance, so a scheme without it is credited with more only beyond the noise.
            likely = inflation / _ROULETTE_VARIANCE
            bound = self._bound_without_windows() * float(np.clip(likely, 1, _TRIAL_NOISE))
            for scheme in others:
                to_beat = trials[winner(trials, _MARGIN)].cost
                if _MARGIN * bound < to_beat and self.pilot.can_spare():
                    trial, inflation = self._trial(scheme)
                    inflation = float(np.clip(likely, inflation, _TRIAL_NOISE * inflation))
                    trials[scheme] = replace(trial, cost=trial.cost * inflation)
        best = winner(trials, _MARGIN)
        return self._final(best, {name: t.cost for name, t in trials.items()}), trials[best]

    def _final(self, scheme: str, costs: dict[str, float]) -> SplittingPlan:
        plan = self.design(scheme)
        if (
            scheme != "effort"
            and self.settings.splits is not None
            and (plan.paths >= plan.limits).any()
        ):
            self.pilot.warnings.append(
                "With these splits the population of paths would run away. It is thinned without"
                " bias wherever it outgrows its limit, which wastes work: use fewer splits, or"
                " 'auto'."
            )
        return replace(plan, trial_costs=costs)

    def design(self, scheme: str, *, trial: bool = False) -> SplittingPlan:
        profile = self.profile
        cycles = self.cycles.without_burn_in() if self.cycles and trial else self.cycles
        shares = profile.best_shares() if scheme == "windows" else profile.even_shares()
        planned, origins = self._sized(shares)
        limits = np.minimum(
            np.ceil(_ROOM * np.maximum(planned, 8)), Budget.of(self.problem).max_paths
        )

        entering = profile.log_flux[:-1]
        log_weights = entering - np.log(planned)
        log_splits = -np.diff(log_weights)
        if scheme == "fixed":
            log_weights[0] = entering[0] - math.log(math.ceil(planned[0]))
            log_splits = _whole(log_splits)
        if (given := self.settings.splits) is not None:
            log_splits[: given.size if given.ndim else len(profile.levels) - 1] = np.log(given)
        log_weights = log_weights[0] - np.append(0, np.cumsum(log_splits))
        return SplittingPlan(
            scheme=scheme,
            levels=profile.levels,
            sign=self.problem.score_sign,
            target=self.problem.level if self.problem.importance is None else math.nan,
            ratios=window_ratios(profile.log_flux) if scheme == "windows" else np.empty(0),
            log_weights=log_weights,
            paths=np.exp(np.minimum(entering - log_weights, np.log(limits) + 1e-9)).clip(1, limits),
            limits=limits,
            cycles=cycles,
            run=None if cycles is None else cycles.run(self.problem, origins),
            depth=self.depth,
        )

    def _sized(self, shares: Array) -> tuple[Array, float]:
        """Paths in each stage, and cycle origins, for one replicate."""
        profile, budget = self.profile, Budget.of(self.problem)
        variance, work = (profile.variance / shares).sum(), (profile.cost * shares).sum()
        origins = least = 0.0
        if self.cycles is not None:
            price = profile.cost[0] / self.cycles.length
            origin_variance = self.cycles.noise + profile.origin_inequality - 1
            balance = math.sqrt(origin_variance / profile.variance[0] * price)
            origins = shares[0] * max(balance, min(price, 0.5))
            variance += origin_variance / origins
            work += self.cycles.length * origins
            least = self.cycles.run(self.problem, 0).watched / self.cycles.length / origins
        typical = float(np.exp(np.average(np.log(shares), weights=shares * profile.cost)))
        least, most = max(max(4, budget.paths / 32) / typical, least), budget.max_paths / 2
        fill = budget.paths / typical
        scale = budget.replicate_size(variance, work, fill, least, most / shares.max())
        return scale * shares, scale * origins

    def _trial(self, scheme: str) -> tuple[Trial, float]:
        """Its cost under the method's assumptions; and the measured variance over theirs."""
        plan = self.design(scheme, trial=True)
        count = Budget.of(self.problem).pilot_steps / 2 / plan.work(self.profile.cost)
        tally = self.pilot.replicates(plan.kernel(self.problem), int(np.clip(count, 1, _TRIALS)))
        if tally.effective_size >= 4 and scheme == "windows":
            measured = tally.log_means[1 : 2 + len(plan.levels)]
            if np.isfinite(measured).all():
                extra = len(self.profile.log_flux) - len(measured)
                self.profile = replace(self.profile, log_flux=np.pad(measured, (0, extra), "edge"))
        ideal = self._ideal_variance(plan.paths) / tally.n
        inflation = max(1.0, tally.rel_error**2 / ideal) if tally.n > 1 and tally.hits else 1.0
        return Trial.of(tally, ideal * work_of(tally)), inflation

    def _ideal_variance(self, paths: Array) -> float:
        stages = len(self.profile.levels)
        odds = np.exp(-np.diff(self.profile.log_flux))[:stages] - 1
        return float((odds.clip(min=1e-3) / paths[:stages]).sum())

    def _bound_without_windows(self) -> float:
        """The least that a scheme can cost if paths run to their end; a small run prices them."""
        plan = self.design("effort", trial=True)
        small = replace(plan, paths=np.minimum(plan.paths, min(64, Budget.of(self.problem).paths)))
        if plan.cycles is not None:
            small = replace(small, run=plan.cycles.run(self.problem, small.paths[0]))
        launched, _, steps = stages_of(self.pilot.replicates(small.kernel(self.problem), 1)).T
        cost = np.where(launched > 0, steps / np.maximum(launched, 1), self.profile.cost)
        return self._ideal_variance(plan.paths) * float((cost * plan.paths).sum())


def _whole(log_splits: Array) -> Array:
    """Whole factors whose running product follows the given one, so the population holds steady."""
    rounded, owed = np.empty_like(log_splits), 0.0
    for k, wanted in enumerate(log_splits):
        rounded[k] = math.log(max(1, round(math.exp(wanted + owed))))
        owed += wanted - rounded[k]
    return rounded
