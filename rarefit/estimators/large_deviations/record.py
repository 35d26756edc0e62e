"""The plan for a recorded series, which resamples its cycles."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._problems.record import Record
from rarefit._stats.tally import Tally
from rarefit._twist.learning.solver import Aim
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from rarefit.results import Mean
from .gaps import LEAST_INDEX, UNFINISHED, Cycles, Reader, Weighed, reader_for, resampled
from .long_run import long_run, pooled_point
from .pool import Health, Point
from .smc import Learned

_RESAMPLES, _FEWEST_RESAMPLES = 200, 16
_UNSUPPORTED = (
    "The record cannot support this extrapolation. {} A less rare event, or a longer and fuller"
    " record, is needed."
)


@dataclass(frozen=True)
class Resampled(Learned[Record]):
    """Replicates solve for the record's own cycles; the pilot resampled those for the error."""

    sides: Array  # rows of sign, threshold, theta and psi
    paths: int
    health: Health | None
    error: float = 0.0
    cycles: Cycles | None = None  # if they are not simply the record's pieces

    def kernel(self, problem: Record) -> _core.Kernel:
        cycles = self.cycles or Weighed(problem).cycles(math.inf, np.random.default_rng(0))
        return _core.RecordKernel(
            cycles.terms, cycles.lengths, cycles.shares, problem.steps, self.sides, self.paths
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


def plan_record(record: Record, pilot: Pilot) -> Resampled:
    pilot.activity = "resampling the record's cycles"
    reader, rng, longest = reader_for(record, pilot), pilot.generator(), record.steps + 1
    if record.n_gaps:
        pilot.warnings.append(
            f"The series has {record.n_gaps:,} gap{'s' * (record.n_gaps > 1)}. {reader.method} The"
            " error bar allows for gaps, provided that where they fall does not depend on the"
            " values."
        )
    attributes: dict[str, Any] = {
        "scheme_": "cycles",
        "tilt_": 0.0,
        "regeneration_": record.space.as_state(record.space.x0),
        "n_cycles_": int((record.opens & record.closes).sum()),
    }
    cycles = reader.cycles(longest, rng)
    sides, aim = (np.empty((0, 4)), Aim()) if record.survival else _sides(record, cycles)
    view = record.survival, aim.sign, record.steps + (not record.survival)
    pool = cycles.pool(*view)
    health = pool.health(aim.theta) if len(pool.lengths) else None
    kept = replace(cycles, sources=None) if record.n_gaps else None
    plan = Resampled(attributes, [], sides, 500, health, cycles=kept)
    plan, variance, missed = _spread(plan, record, lambda: resampled(reader, longest, rng), pilot)

    # One cycle more in the record, or for survival one exit more, would change it by this much.
    count = record.steps / (cycles.shares @ cycles.lengths) if record.survival else 1
    error = max(math.sqrt(variance), float(cycles.shares.max() * max(count, 1)))
    reason = cycles.failure(*view, aim.theta) or reader.failure
    if missed and reason != UNFINISHED:
        reason = f"In {missed:.0%} of its resamples the event never happens."
    elif error > (1.0 if health else 0.3) and not reason:
        reason = f"Its resamples differ by a factor of {math.exp(min(error, 700)):.2g} either way."
    plan = replace(plan, error=error, reasons=[_UNSUPPORTED.format(reason)] if reason else [])
    pilot.fallback = plan
    if not health:
        return plan
    return replace(plan, attributes=attributes | _long_run(reader, aim, pilot))


def _sides(record: Record, cycles: Cycles) -> tuple[Array, Aim]:
    """And the likeliest side's sign, tilt and level."""
    rows, rates = [], []
    for sign, threshold, level in record.sides:
        pool = cycles.pool(False, sign, record.steps + 1)
        theta = pool.theta_for(sign * level)
        if theta is None:  # no cycle reaches the level, or all do
            common = (pool.sums > sign * level * pool.lengths).any()
            theta = 0.0 if common else 30 / (np.ptp(pool.sums) or abs(level) or 1)
        theta = max(theta, 0.0)
        rows.append([sign, threshold + sign * record.terms[0], theta, pool.psi(theta)])
        rates.append((theta * sign * level - pool.psi(theta), sign, theta, sign * level))
    _, sign, theta, level = min(rates)
    return np.array(rows), Aim(sign, theta=theta, level=level)


def _spread(
    plan: Resampled, record: Record, resample: Callable[[], Cycles], pilot: Pilot
) -> tuple[Resampled, float, float]:
    """With the variance of the log between resamples, and the share of them without the event."""

    def logs_of(kernel: Callable[[], _core.Kernel], count: int) -> Array:
        logs: list[float] = []
        while len(logs) < count and (len(logs) < _FEWEST_RESAMPLES or pilot.can_spare()):
            logs.append(next(pilot.rows(kernel(), 1))[0][0, 0])
        return np.array(logs)

    def other() -> _core.Kernel:
        return replace(plan, cycles=resample()).kernel(record)

    # Enough paths that their own noise is a small part of the spread between resamples.
    most = 2e5 / max(record.steps / plan.health.length, 1) if plan.health else 0
    while True:
        own = np.array([logs[0, 0] for logs, _ in pilot.rows(plan.kernel(record), 24, least=16)])
        if own.max() == -math.inf or 4 * plan.paths >= most:
            break
        logs = logs_of(other, 24)
        if np.isfinite(own).all() and (not np.isfinite(logs).all() or 4 * own.var() <= logs.var()):
            break
        plan = replace(plan, paths=4 * plan.paths)
    logs = logs_of(other, _RESAMPLES // 2 if record.n_gaps else _RESAMPLES)
    found = logs[logs > -np.inf]
    variance = float(found.var(ddof=1)) if len(found) > 1 else 1.0
    if np.isfinite(own).all():  # less the bootstrap's own noise
        variance = max(variance - float(own.var(ddof=1)), variance / 2)
    return plan, variance, 1 - len(found) / len(logs)


def _long_run(reader: Reader, aim: Aim, pilot: Pilot) -> dict[str, Any]:
    record = reader.record
    try:
        (point,) = record_points(reader, [aim], pilot)
    except ModelError:  # no tilt describes the event
        return {}
    if record.survival and not (point.failure and record.n_gaps):
        error = max(point.psi.std_error, 1 / len(record.terms))
        return {"decay_rate_": Mean(max(-point.psi, 0), error)}
    return {} if point.failure else long_run(point, False, aim.sign)


def record_points(reader: Reader, aims: list[Aim], pilot: Pilot) -> list[Point]:
    """For aims of one sign. With gaps, the errors are the spread between resamples."""
    record, rng, sign = reader.record, pilot.generator(), aims[0].sign if aims else 1
    pool = (cycles := reader.cycles(math.inf, rng)).pool(record.survival, sign)
    if not len(pool.lengths):
        raise ModelError("No cycle stays inside.")  # internal
    points = [pooled_point(pool, aim, 0.0, LEAST_INDEX) for aim in aims]
    if not (record.n_gaps and points):
        return points
    others: list[list[tuple[float, float]]] = []
    while len(others) < _RESAMPLES / 4 and (len(others) < _FEWEST_RESAMPLES or pilot.can_spare()):
        pilot.check()
        other = resampled(reader, math.inf, rng).pool(record.survival, sign)
        other = other if len(other.lengths) else pool
        others.append([(other.psi(point.theta), other.level(point.theta)) for point in points])

    def widened(point: Point, error: float, level_error: float) -> Point:
        weights = pool.weights(point.theta)
        excess = pool.sums - pool.level(point.theta) * pool.lengths
        bend = float(weights @ excess**2 / (weights @ pool.lengths))  # psi's second derivative
        failure = cycles.failure(record.survival, sign, math.inf, point.theta) or reader.failure
        theta = Mean(point.theta, level_error / bend if bend else 0.0)
        return Point(theta, Mean(point.psi, error), Mean(point.rate, error), failure)

    errors = np.std(others, axis=0, ddof=1)
    return [widened(point, *map(float, row)) for point, row in zip(points, errors, strict=True)]
