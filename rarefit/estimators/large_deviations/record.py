"""The plan for a recorded series, which resamples its cycles."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarefit import _core
from rarefit._problems.record import Record
from rarefit._stats.tally import Tally
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from rarefit.results import Mean
from .long_run import long_run
from .pool import Health, Pool
from .smc import Learned

LEAST_INDEX = 1.3
_RESAMPLES = 200
_UNSUPPORTED = "The record cannot support this extrapolation."


@dataclass(frozen=True)
class Resampled(Learned[Record]):
    """Replicates solve for the record's own cycles; the pilot resampled those for the error."""

    sides: Array  # rows of sign, threshold, theta and psi
    paths: int
    health: Health | None
    error: float = 0.0

    def kernel(self, problem: Record, *, resample: bool = False) -> _core.Kernel:
        return _core.RecordKernel(
            problem.terms, problem.lengths, problem.steps, self.sides, self.paths, resample
        )

    def resolution(self, tally: Tally) -> float:
        return math.hypot(self.error, tally.rel_error)

    def floor(self) -> float:
        return self.error * 1.05

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        return super().diagnostics(tally) | (self.health.report() if self.health else {})

    def hopeless(self, tally: Tally) -> bool:
        return bool(self.reasons)

    def advice(self, tally: Tally) -> list[str]:
        cause = f"Its {self.attributes['n_cycles_']:,} cycles set that error"
        return [] if self.reasons else [f"{cause}; only a longer record lowers it."]


def pool_of(record: Record, sign: int = 1, longest: float = math.inf) -> Pool:
    """Each cycle, or its first terms if it is longer; for survival, those that stay inside."""
    starts = np.cumsum(record.lengths) - record.lengths
    early = np.arange(len(record.terms)) - np.repeat(starts, record.lengths) < longest
    sums = np.add.reduceat(record.terms * early, starts)
    lengths = np.minimum(record.lengths, longest).astype(float)
    kept = sums == lengths if record.survival else np.ones(len(sums), dtype=bool)
    return Pool(lengths[kept], sign * sums[kept], np.zeros(kept.sum()), len(sums))


def plan_record(record: Record, pilot: Pilot) -> Resampled:
    pilot.activity = "resampling the record's cycles"
    if record.dropped:
        pilot.warnings.append(
            f"{record.dropped:,} of {record.dropped + len(record.lengths):,} cycles touch a gap"
            " (NaN) and were dropped. Long cycles are the likeliest to, so many gaps bias the"
            " result."
        )
    attributes = {
        "scheme_": "cycles",
        "tilt_": 0.0,
        "regeneration_": record.space.as_state(record.space.x0),
        "n_cycles_": len(record.lengths),
    }
    sides, health = np.empty((0, 4)), None
    if not record.survival:
        sides, health = _sides(record, attributes)
    elif len((pool := pool_of(record)).lengths):
        health = pool_of(record, longest=record.steps).health(0.0)
        psi = pool.point(0.0, LEAST_INDEX).psi
        attributes["decay_rate_"] = Mean(max(-psi, 0), max(psi.std_error, 1 / len(record.terms)))
    plan = Resampled(attributes, [], sides, 500, health)
    most = 2e5 / max(record.steps / health.length, 1) if health else 0

    # Enough paths that their own noise is a small part of the spread between resamples.
    while (
        own := _logs(plan.kernel(record), 24, pilot)
    ).max() > -math.inf and 4 * plan.paths < most:
        logs = _logs(plan.kernel(record, resample=True), 24, pilot)
        if np.isfinite(own).all() and (not np.isfinite(logs).all() or 4 * own.var() < logs.var()):
            break
        plan = replace(plan, paths=4 * plan.paths)
    logs = _logs(plan.kernel(record, resample=True), _RESAMPLES, pilot)
    found = logs[logs > -np.inf]
    variance = float(found.var(ddof=1)) if len(found) > 1 else 1.0
    if np.isfinite(own).all():  # less the bootstrap's own noise
        variance = max(variance - float(own.var(ddof=1)), variance / 2)
    error = max(math.sqrt(variance), 1 / len(record.lengths))
    if record.survival:  # one exit more in the record would change the result by this much
        error = max(error, record.steps / len(record.terms))
    reason = health.failure(LEAST_INDEX) if health else ""
    if len(found) < len(logs):
        reason = f"In {1 - len(found) / len(logs):.0%} of its resamples the event never happens."
    elif error > (1.0 if health else 0.3) and not reason:
        reason = f"Its resamples differ by a factor of {math.exp(min(error, 700)):.2g} either way."
    return replace(plan, error=error, reasons=[f"{_UNSUPPORTED} {reason}"] if reason else [])


def _sides(record: Record, attributes: dict[str, Any]) -> tuple[Array, Health]:
    """And the health of the likeliest side, whose long run goes into the attributes."""
    rows, rates = [], []
    for sign, threshold, level in record.sides:
        pool = pool_of(record, sign, record.steps + 1)
        theta = pool.theta_for(sign * level)
        if theta is None:  # no cycle reaches the level, or all do
            common = (pool.sums > sign * level * pool.lengths).any()
            theta = 0.0 if common else 30 / (np.ptp(pool.sums) or 1)
        theta = max(theta, 0.0)
        rows.append([sign, threshold + sign * record.terms[0], theta, pool.psi(theta)])
        rates.append((theta * sign * level - pool.psi(theta), pool.health(theta), sign, level))
    _, health, sign, level = min(rates)
    pool = pool_of(record, sign)
    if (root := pool.theta_for(sign * level)) is not None and not (
        point := pool.point(root, LEAST_INDEX)
    ).failure:
        attributes |= long_run(point, False, sign)
    return np.array(rows), health


def _logs(kernel: _core.Kernel, count: int, pilot: Pilot) -> Array:
    return np.array([logs[0, 0] for logs, _ in pilot.rows(kernel, count, least=16)])
