"""Which of the mixture and the ladders serve which part of a failure domain, and at what size."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rarefit import _core
from rarefit._stats.agreement import exceeds, widened
from rarefit._stats.tally import Tally
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot, Trial, missed_route, winner
from rarefit.engine.pilot.budget import REPLICATE_VARIANCE
from rarefit.engine.plan import Plan, ProblemT
from .domain import Domain, Failures, log_total, resampled
from .ladders import DEPENDENCE, Ladder, by_level
from .mixture import Mixture
from .survey import Survey

_TRIALS = 16
_MAX_NUMBERS = 2**25  # in the points of one rung
_UNSERVED = (
    "One member of the series system fails in a way that the run hardly reaches, so the estimate"
    " may be too low. Estimate each member by itself."
)
_UNCHECKED = (
    "There are more modes of failure than the search could list, and no ladder reached failure to"
    " check them, so the estimate may be too low. Estimate each member of the system by itself."
)
_SHORTFALLS = {  # by the column of the kernel's counts that shows each
    1: "Rising levels find more failures than narrowing spreads do, so the estimate is too low."
    " Estimate each member of the system by itself.",
    2: "Narrowing spreads find failures that they cannot measure and that rising levels miss, so"
    " the estimate is too low. Estimate each way of failing by itself.",
}


@dataclass(frozen=True)
class Scheme:
    """See FailureKernel in cpp/subset/failure.hpp."""

    log_p: float  # roughly
    mixture: Mixture | None = None
    draws: int = 0
    log_cap: float = math.inf
    spreads: Ladder = field(default_factory=Ladder)
    levels: Ladder = field(default_factory=Ladder)
    # For a mixture alone: log-weights, and the share of the probability at points with more.
    heavy: tuple[Array, Array] = field(default_factory=lambda: (np.empty(0), np.empty(0)))
    floor: float = 0.0  # a relative error, for the modes that it may lack
    rivals: tuple[Trial, ...] = ()  # what other schemes found
    failed: tuple[str, ...] = ()  # failed diagnostics that the pilot knows already

    @property
    def name(self) -> str:
        return (
            "mixture" if not (self.spreads or self.levels) else "both" if self.draws else "subset"
        )

    @property
    def starts(self) -> int:
        """The independent points of a replicate."""
        ladders = (
            ladder.chains * ladder.length for ladder in (self.spreads, self.levels) if ladder
        )
        return self.draws + sum(ladders)

    def kernel(self, domain: Domain) -> _core.FailureKernel:
        limits = domain.core, domain.weighted(self.levels.weights).core
        mixture = self.mixture.core() if self.mixture else None
        ladders, unit = (self.spreads.core(), self.levels.core()), max(self.log_p, -1e300)
        return _core.FailureKernel(*limits, mixture, self.draws, self.log_cap, *ladders, unit)

    def drawn(self, domain: Domain) -> Failures:
        """The failing points of one replicate."""
        failures = domain.drawn(self.kernel(domain))
        return failures if self.name == "mixture" else replace(failures, dependence=DEPENDENCE)

    def unseen(self, replicates: int) -> float:
        """The share of the probability where so many replicates expect hardly a point."""
        logs, shares = self.heavy
        reach = self.log_p + math.log(max(replicates, 1) * max(self.draws, 1) / 10)
        return float(np.interp(reach, logs, shares)) if len(logs) else 0.0

    def neglected(self, tally: Tally) -> float:
        """The share by which a ladder falls short of what the other sees of its part.

        One standard error is taken off, so that a single large replicate counts for nothing.
        """
        if not tally.hits or tally.n < 2:
            return 0.0
        shortfall = max(mean - error for mean, error in map(tally.mean_and_error, _SHORTFALLS))
        return max(shortfall, 0) * math.exp(min(self.log_p - tally.log_means[0], 100))

    def shortfalls(self, tally: Tally) -> list[str]:
        """The failed diagnostics of the ladders that clearly do."""
        found = {text: tally.mean_and_error(column) for column, text in _SHORTFALLS.items()}
        return [
            text
            for text, (surplus, noise) in found.items()
            if tally.hits > 1 and exceeds(surplus, widened(noise, tally.n), tally.rel_error / 2)
        ]

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        failures = [*self.failed, *self.shortfalls(tally)]
        if tally.n > 1 and (factor := missed_route(self.rivals, tally)):
            failures.append(
                f"Another scheme found {factor:.3g} times as much in the pilot, so this one misses"
                " a mode of failure. Leave scheme and levels 'auto'."
            )
        return failures


class SchemePlan(Plan[ProblemT]):
    """A plan whose replicates are those of a scheme."""

    scheme: Scheme

    def trials(self) -> float:
        return self.scheme.starts

    def resolution(self, tally: Tally) -> float:
        scheme = self.scheme
        return max(super().resolution(tally), scheme.unseen(tally.n), scheme.neglected(tally))

    def hopeless(self, tally: Tally) -> bool:
        return bool(self.scheme.shortfalls(tally))


def by_mixture(survey: Survey) -> Scheme:
    scheme = _mixture_part(survey, math.inf)
    if survey.log_p == -math.inf:
        return scheme
    logs = survey.log_p + np.arange(4.0, 40)
    heavy = logs, np.array([survey.left_out(log) for log in logs])
    return replace(scheme, heavy=heavy, floor=survey.modes.least_error(survey.sample))


def by_ladders(survey: Survey, pilot: Pilot, with_mixture: bool) -> Scheme:
    """At least one of them must have reached failure."""
    levels, spreads = survey.levels.ladder, survey.spreads.ladder
    scheme = _mixture_part(survey, survey.log_cap) if with_mixture else _checked_by_mixture(survey)
    levels, spreads = (
        _for_trial(each, survey.domain)
        for each in (levels, Ladder() if spreads is levels else spreads)
    )
    scheme = replace(scheme, levels=levels, spreads=spreads)
    scheme = replace(scheme, failed=(_UNSERVED,) * _misses_member(survey))
    if survey.domain.effort.frugal:
        share = max(survey.left_out(survey.log_cap), 0.3) if with_mixture else 1.0
        variances = [share**2 * each.variance for each in (scheme.spreads, levels)]
        return _sized(scheme, survey.domain, variances)
    whole, _, *parts, as_levels_see, as_spreads_see = _tried(scheme, survey.domain, pilot)
    if scheme.spreads and scheme.levels:
        trials = {"spreads": _trial(parts[0], spreads), "levels": _trial(as_levels_see, levels)}
        totals = np.logaddexp(parts[0], as_spreads_see), np.logaddexp(parts[1], as_levels_see)
        lower = _may_be_lower(*trials.values()) or _may_be_lower(
            _trial(totals[0], spreads), _trial(totals[1], levels)
        )
        if winner(trials, margin=8) == "levels" and not lower:
            scheme, parts[1] = replace(scheme, spreads=Ladder()), totals[1]
    return _sized(scheme, survey.domain, _variances(scheme, parts, whole))


def by_given_levels(survey: Survey, pilot: Pilot, levels: Array | int) -> Scheme:
    plain = survey.levels if survey.levels.ladder.weights is None else by_level(survey.domain)
    ladder = replace(plain.ladder.with_levels(levels), chains=survey.domain.effort.chains)
    scheme = replace(_checked_by_mixture(survey), levels=ladder)
    if survey.domain.effort.frugal:
        return _sized(scheme, survey.domain, [0, ladder.variance])
    whole, _, *parts, _, _ = _tried(scheme, survey.domain, pilot)
    return _sized(scheme, survey.domain, _variances(scheme, parts, whole))


def _misses_member(survey: Survey) -> bool:
    """Whether a member's own ladder finds far more of what the mixture leaves than the others."""
    rests = survey.heavy[1:]
    whole = rests[: bool(survey.levels.failures) + bool(survey.spreads.failures)]
    for climb, rest in list(zip(survey.climbs, rests, strict=True))[len(whole) :]:
        if climb.ladder.weights is None:
            continue
        own = survey.domain.weighted(climb.ladder.weights)
        seen = max((each.where(own.fails(each.points)).log_p for each in whole), default=-math.inf)
        if rest.log_p > max(seen + math.log(10), survey.log_p + math.log(0.02)):
            return True
    return False


def _checked_by_mixture(survey: Survey) -> Scheme:
    sample = survey.sample
    error = max(sample.effective_size, 1e-9) ** -0.5
    return Scheme(survey.log_p, rivals=(Trial(log_value=sample.log_p, error=error),))


def _for_trial(ladder: Ladder, domain: Domain) -> Ladder:
    if not ladder:
        return ladder
    affordable = domain.effort.evaluations / 2 / _TRIALS / ladder.price
    return replace(ladder, chains=int(np.clip(affordable // 32 * 32, 32, ladder.chains)))


def _tried(scheme: Scheme, domain: Domain, pilot: Pilot) -> Array:
    """A row for each of the kernel's logs."""
    pilot.activity = "trying the ladders"
    rows = pilot.rows(scheme.kernel(domain), _TRIALS, 4)
    return np.vstack([logs for logs, _ in rows]).T


def _variances(scheme: Scheme, parts: list[Array], whole: Array) -> list[float]:
    """Of one chain of each ladder, relative to the whole probability."""
    if (log_p := log_total(whole) - math.log(len(whole))) == -math.inf:
        return [math.inf, math.inf]
    pairs = zip(parts, (scheme.spreads, scheme.levels), strict=True)
    return [float(np.var(np.exp(part - log_p), ddof=1)) * each.chains for part, each in pairs]


def _sized(scheme: Scheme, domain: Domain, variances: list[float]) -> Scheme:
    """For these relative variances of one chain of each ladder."""
    ladders, effort = [], domain.effort
    for ladder, variance in zip((scheme.spreads, scheme.levels), variances, strict=True):
        if ladder:
            most = min(
                effort.evaluations / 4 / ladder.price, _MAX_NUMBERS / ladder.length / domain.dim
            )
            least = 16 if effort.frugal else 32
            ladder = replace(
                ladder,
                chains=8 * math.ceil(max(min(variance / REPLICATE_VARIANCE, most), least) / 8),
            )
        ladders.append(ladder)
    return replace(scheme, spreads=ladders[0], levels=ladders[1])


def chosen(survey: Survey, pilot: Pilot) -> Scheme:
    if survey.covered:
        return by_mixture(survey)
    if not survey.has_ladder:
        return replace(by_mixture(survey), failed=(_UNCHECKED,) * (not survey.modes.complete))
    return by_ladders(survey, pilot, survey.served.log_p > survey.log_p + math.log(0.01))


def draw_failures(scheme: Scheme, domain: Domain, count: int) -> Array:
    """Equally weighted points: a few from each of many replicates, which then move apart."""
    pools, worth, misses = list[Failures](), 0.0, 0
    limit = domain.streams.steps + max(100 * count, domain.effort.evaluations)
    while misses < 200 and (not pools or (worth < 2 * count and domain.streams.steps < limit)):
        drawn = scheme.drawn(domain)
        misses = 0 if drawn else misses + 1
        if drawn:
            worth += drawn.effective_size
            size = math.ceil(min(2 * drawn.effective_size, 2 * count))
            kept = drawn.where(resampled(drawn.shares, size, domain.rng))
            pools.append(replace(kept, log_weights=np.full(size, drawn.log_p - math.log(size))))
    if not pools:
        return np.empty((0, domain.dim))
    pool = Failures.pooled(pools)
    picks = domain.rng.permutation(resampled(pool.shares, count, domain.rng))
    points, margins, step = pool.points[picks], pool.margins[picks], 0.3
    for _ in range(4 if domain.effort.frugal else 12):
        points, margins, accepted = domain.core.walk(
            points, margins, (1, 0, step), 1, 1, *domain.streams.stream()
        )
        step = min(step * math.exp(2.5 * (accepted - 0.5)), 1.0)
    return np.reshape(points, (count, domain.dim))


def _mixture_part(survey: Survey, log_cap: float) -> Scheme:
    effort, log_p = survey.domain.effort, survey.log_p
    variance = 100.0  # of one draw, relative
    if log_p > -math.inf:
        capped = (each.log_weights + logs.clip(max=survey.log_cap) for each, logs in survey.judged)
        variance = math.exp(max(map(log_total, capped)) - 2 * log_p)
    least = 32 if effort.frugal else effort.draws // 4
    draws = max(min(variance / REPLICATE_VARIANCE, effort.evaluations / 8), least)
    return Scheme(log_p, survey.mixture, 8 * math.ceil(draws / 8), log_cap)


def _trial(logs: Array, ladder: Ladder) -> Trial:
    tally = Tally(1, 1)
    tally.add(logs[:, None], np.zeros((len(logs), 1)))
    return Trial.of(tally, tally.rel_error**2 * ladder.price)


def _may_be_lower(spreads: Trial, levels: Trial) -> bool:
    return levels.log_value + levels.error < spreads.log_value - spreads.error
