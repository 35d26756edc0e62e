"""The plan of the Gibbs sampler: its chains' length, and what they can be trusted to have seen."""

import enum
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from rarefit import _core
from rarefit._laws.cumulants import log_tails
from rarefit._problems.sums import IndependentSum
from rarefit._stats.agreement import differs
from rarefit._stats.mixing import unmixed
from rarefit._stats.tally import Tally
from rarefit.engine.pilot import Pilot
from rarefit.engine.plan import Plan
from .counts import Counts
from .jumps import Jumps
from .sides import Side

MAX_BURN_IN = 2**14
_UPDATES, _MAX_UPDATES = 5000, 2e6  # in a chain
_WILD = 100.0  # the relative variance of one sweep's weight
_REMEDY = "One big jump does not explain the event. Use ConditionalMC."


class _Column(enum.IntEnum):
    MEAN = 1
    VARIANCE = 2
    DRIFT = 3
    ABOVE = 4
    START = 5


def target(side: Side, counts: Counts, random_scan: bool) -> _core.GibbsTarget:
    """`counts` start above 0."""
    tails = log_tails(counts.log_masses)
    law, biased = side.tail.core(), counts.log_biased
    return _core.GibbsTarget(
        law, side.threshold, counts.first, tails[0] - tails, biased, random_scan
    )


def chain_counts(jumps: Jumps) -> Counts:
    """The counts that a chain may take: those that matter to the answer, but for 0."""
    bands = (band for strata in jumps.strata for band in strata.bands)
    return jumps.counts.between(1, max((first + len(logs) - 1 for first, logs in bands), default=1))


@dataclass(frozen=True)
class Chains(Plan[IndependentSum]):
    side: Side
    counts: Counts
    by_maximum: bool
    random_scan: bool
    log_norm: float
    log_check: float  # conditional Monte Carlo's estimate, and its relative error
    check_error: float
    unusual: float  # the relative variance of a sweep's weight, counting at most 1 for each
    remote: float  # the share of the event that the reference density hardly reaches
    error: float
    burn_in: int = 8
    length: int = 2
    tau: float = 1.0  # the autocorrelation time, in sweeps

    reciprocal = True

    def kernel(self, problem: IndependentSum) -> _core.GibbsKernel:
        chain = target(self.side, self.counts, self.random_scan)
        logs = self.log_norm, self.log_check
        return _core.GibbsKernel(chain, self.by_maximum, *logs, self.burn_in, self.length)

    def resolution(self, tally: Tally) -> float:
        """Chains that agree may all have missed the same rare states, whose share is known."""
        if tally.hits and self.hopeless(tally):
            return max(1.0, abs(self.log_check + float(tally.log_means[0])))
        states = max(tally.n, 1) * self.length / self.tau
        expected = min(math.sqrt(self.unusual / states), 5 / states)
        return max(expected, math.sqrt(self._weight_variance(tally) / (states * self.tau)))

    def floor(self) -> float:
        return max(self.error, self.remote)

    def fitted(self) -> dict[str, Any]:
        return {
            "reference_": "max" if self.by_maximum else "threshold",
            "scan_": "random" if self.random_scan else "ordered",
            "burn_in_": self.burn_in,
        }

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        tau = _autocorrelation_time(tally, self.length)
        return super().diagnostics(tally) | {
            "chain_length": self.length,
            "autocorrelation_time": tau,
            "effective_sweeps": self.length * tally.n / tau,
            "r_hat": _r_hat(tally),
            "share_max_above": tally.mean_and_error(_Column.ABOVE)[0],
            "tabulated": self.side.tail.is_table,
        }

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        if tally.n < 2 or not tally.hits:
            return []
        if self.hopeless(tally):
            return [
                f"The reference density fits the event badly, so the weights are wild. {_REMEDY}"
            ]
        own = max(tally.rel_error, self.resolution(tally), self.floor())
        gap = -float(tally.log_means[0]) - self.log_check
        if differs(gap, own, self.check_error):
            return [
                f"The chains disagree with the pilot's conditional Monte Carlo, by a factor of"
                f" {math.exp(min(abs(gap), 700)):.4g}: they have not mixed. Raise burn_in, or use"
                " ConditionalMC."
            ]
        drift, noise = tally.mean_and_error(_Column.DRIFT)
        remedy = "Raise burn_in, or use ConditionalMC."
        return unmixed(_r_hat(tally), differs(drift, max(noise, own)), remedy)

    def hopeless(self, tally: Tally) -> bool:
        if self.by_maximum:
            return self.log_check - self.log_norm > math.log(1e6)
        return self.remote > 0.25 or self._weight_variance(tally) > _WILD

    def advice(self, tally: Tally) -> list[str]:
        slow = self.unusual > 0.9 and not (tally.hits > 1 and self.hopeless(tally))
        return [_REMEDY] if slow else []

    def _weight_variance(self, tally: Tally) -> float:
        """A chain starts from the reference density, under which a weight's mean is 1 + that."""
        if self.by_maximum:
            return 0.0
        mean, noise = tally.mean_and_error(_Column.START)
        return max(0.0, mean - 1 - 3 * (noise + self.check_error) - 1e-7)  # the noise is rounded


def plan_chains(
    problem: IndependentSum,
    jumps: Jumps,
    by_maximum: bool,
    random_scan: bool,
    burn_in: int | None,
    pilot: Pilot,
) -> Chains:
    side, counts = jumps.sides[0], chain_counts(jumps)
    pilot.activity = "estimating the answer by conditional Monte Carlo"
    kernel = jumps.kernel(problem)
    check = pilot.replicates(kernel, 32)
    log_p = float(check.log_means[0]) if check.hits else jumps.log_forecast
    error = min(max(check.rel_error, jumps.resolution(check), jumps.floor()), 1e3)
    if by_maximum:
        log_norm = _log_maximum(side, counts)
        unusual, remote = max(-math.expm1(min(log_norm - log_p, 0)), error), 0.0
    else:
        log_norm = float(logsumexp(counts.log_biased))
        unusual, remote = _unevenness(kernel, log_norm - log_p, log_norm, pilot)
    fit = log_norm, log_p, error, unusual, remote
    plan = Chains(side, counts, by_maximum, random_scan, *fit, jumps.floor())

    pilot.activity = "measuring how fast the chains mix"
    n = float(np.exp(counts.log_biased - logsumexp(counts.log_masses)).sum())
    longest = max(16, min(8 * MAX_BURN_IN, _MAX_UPDATES / n))
    for _ in range(4):
        sweeps = plan.burn_in if burn_in is None else burn_in
        length = min(max(_UPDATES / n, 8 * plan.burn_in), longest)
        plan = replace(plan, length=2 * math.ceil(length / 2))
        pilot.fallback = replace(plan, burn_in=sweeps)
        trial = pilot.replicates(pilot.fallback.kernel(problem), 16)
        plan = replace(plan, tau=max(_autocorrelation_time(trial, plan.length), 1 + random_scan))
        wanted = math.ceil(min(8 * plan.tau, longest / 4, MAX_BURN_IN))
        if wanted <= 1.5 * plan.burn_in or plan.hopeless(trial) or not pilot.can_spare():
            break
        plan = replace(plan, burn_in=wanted)
    return plan if burn_in is None else replace(plan, burn_in=burn_in)


def _log_maximum(side: Side, counts: Counts) -> float:
    """log P(some step is above the threshold)."""
    hazard = float(side.tail.core().hazards([side.threshold])[0])
    if hazard > 100:
        return float(logsumexp(counts.log_biased)) - hazard
    with np.errstate(divide="ignore"):
        chances = -np.expm1(counts.values * np.log1p(-math.exp(-hazard)))
    return float(logsumexp(counts.log_masses, b=chances))


def _unevenness(
    kernel: _core.BigJumpKernel, log_unit: float, log_norm: float, pilot: Pilot
) -> tuple[float, float]:
    """How far the reference density is from the conditional law, from one replicate's paths.

    Returns the capped variance of their ratio, and the share of the event that it hardly reaches.
    """
    terms, hazards = kernel.record(-math.inf, *pilot.stream())[:2]
    terms, hazards = terms[terms > -np.inf], hazards[terms > -np.inf]
    ratios = log_unit - hazards
    with np.errstate(under="ignore"):
        unusual = np.exp(terms + hazards - log_norm) @ np.expm1(ratios.clip(max=math.log(2))) ** 2
        remote = np.exp(terms + log_unit - log_norm)[ratios > math.log(1000)].sum()
    return min(float(unusual), 1.0), min(float(remote), 1.0)


def _variances(tally: Tally) -> tuple[float, float]:
    """Between the means of half chains, and within chains."""
    between = tally.n * tally.mean_and_error(_Column.MEAN)[1] ** 2
    drift, noise = tally.mean_and_error(_Column.DRIFT)
    return between + tally.n * noise**2 + drift**2, tally.mean_and_error(_Column.VARIANCE)[0]


def _autocorrelation_time(tally: Tally, length: int) -> float:
    between, within = _variances(tally)
    return min(max(1.0, length / 2 * between / within), length) if within > 1e-28 else 1.0


def _r_hat(tally: Tally) -> float:
    """The split R-hat, from sums: the chains themselves are not kept."""
    between, within = _variances(tally)
    return math.sqrt(1 + between / within) if within > 1e-28 else 1.0
