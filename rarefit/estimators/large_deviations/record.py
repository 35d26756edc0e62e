"""A recorded series in place of a model: its cycles, and the plan that resamples them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarefit import _core, _validation
from rarefit._compile.space import Space
from rarefit._problems.additive import Goal, bind_goal, function_of
from rarefit._stats.tally import Tally
from rarefit._validation import Array, is_auto, shown
from rarefit.engine.plan import Pilot, Plan
from rarefit.estimators.large_deviations.pilot import long_run
from rarefit.estimators.large_deviations.pool import Health, Pool
from rarefit.estimators.large_deviations.regeneration import as_state
from rarefit.estimators.large_deviations.smc import reported
from rarefit.events import SumTail, Survival
from rarefit.results import Mean

MAX_LENGTH = 10**7
LEAST_INDEX = 1.3
_FEWEST_CYCLES, _RESAMPLES = 30, 200
_UNSUPPORTED = "The record cannot support this extrapolation."


def as_series(given: Any) -> Array:
    """A copy with shape (times,) or (times, dim), and NaN for each gap."""
    if given is None:
        raise ValueError("With model=None, fit needs the recorded series: fit(series).")
    try:
        if hasattr(given, "to_numpy") and hasattr(given, "isna"):
            if any(kind.kind in "mM" for kind in np.atleast_1d(given.dtypes)):
                raise TypeError
            given = given.to_numpy(dtype=float, na_value=np.nan)
        if np.asarray(given).dtype.kind not in "biufO":
            raise TypeError
        series: Array = np.array(np.ma.filled(np.ma.asarray(given, dtype=float), np.nan))
    except (TypeError, ValueError):
        raise TypeError(
            f"X, the recorded series, must hold numbers, with NaN for gaps; got {shown(given)}."
        ) from None
    series = series[:, 0] if series.ndim == 2 and series.shape[1] == 1 else series
    if series.ndim not in (1, 2) or not 0 < series.size <= MAX_LENGTH:
        raise ValueError(
            f"X, the recorded series, must have one row a step and 1 to {MAX_LENGTH:,} numbers; got"
            f" shape {series.shape}."
        )
    if np.isinf(series).any():
        raise ValueError("X, the recorded series, holds an infinity. Mark a gap with NaN.")
    return series


@dataclass(frozen=True)
class Record(Goal):
    """The cycles lie end to end in `terms`. The sides' thresholds allow for the first term too."""

    terms: Array
    lengths: NDArray[np.intp]
    dropped: int

    @classmethod
    def cut(cls, series: Array, regeneration: Any, event: SumTail | Survival) -> Record:
        rows = series.reshape(len(series), -1)
        gaps = np.isnan(rows).any(axis=1)
        atom = _atom(rows[~gaps], regeneration)
        returns = np.flatnonzero((rows == atom).all(axis=1))
        lengths, whole = np.diff(returns), np.diff(np.cumsum(gaps)[returns]) == 0
        if whole.sum() < _FEWEST_CYCLES:
            raise ValueError(
                f"The series has {whole.sum()} whole cycles between returns to regeneration ="
                f" {shown(atom.reshape(series.shape[1:]))}, of {_FEWEST_CYCLES} needed. It must be"
                " a value that the series takes exactly and often, such as 0 for a dry day."
            )
        goal = bind_goal(Space(atom.reshape(series.shape[1:]), (function_of(event),)), event)
        terms = goal.observed(
            rows[returns[0] : returns[-1]][np.repeat(whole, lengths)], _core.Token()
        )
        if not np.isfinite(terms).all():
            raise ValueError("of must be finite at every value of the series.")
        return cls(**vars(goal), terms=terms, lengths=lengths[whole], dropped=int((~whole).sum()))

    def pool(self, sign: int = 1, longest: float = math.inf) -> Pool:
        """Each cycle, or its first terms if it is longer; for survival, those that stay inside."""
        starts = np.cumsum(self.lengths) - self.lengths
        early = np.arange(len(self.terms)) - np.repeat(starts, self.lengths) < longest
        sums = np.add.reduceat(self.terms * early, starts)
        lengths = np.minimum(self.lengths, longest).astype(float)
        kept = sums == lengths if self.survival else np.ones(len(sums), dtype=bool)
        return Pool(lengths[kept], sign * sums[kept], np.zeros(kept.sum()), len(sums))


def _atom(rows: Array, regeneration: Any) -> Array:
    if callable(regeneration):
        raise TypeError("For a recorded series, regeneration must be a value that it takes.")
    if is_auto(regeneration):
        values, counts = np.unique(rows, axis=0, return_counts=True)
        return np.asarray(values[counts.argmax()]) if len(rows) else np.zeros(rows.shape[1])
    atom = _validation.floats("regeneration", regeneration).reshape(-1)
    if len(atom) != rows.shape[1]:
        raise ValueError(f"regeneration must have a value for each of {rows.shape[1]} columns.")
    # A series of float32 holds 0.1 as the nearest float32.
    return atom if (rows == atom).all(axis=1).any() else atom.astype(np.float32).astype(float)


@dataclass(frozen=True)
class Resampled(Plan[Record]):
    """Replicates solve for the record's own cycles; the pilot resampled those for the error."""

    sides: Array  # rows of sign, threshold, theta and psi
    paths: int
    health: Health | None
    attributes: dict[str, Any]
    error: float = 0.0
    reason: str = ""

    def kernel(self, problem: Record, *, resample: bool = False) -> _core.Kernel:
        return _core.RecordKernel(
            problem.terms, problem.lengths, problem.steps, self.sides, self.paths, resample
        )

    def resolution(self, tally: Tally) -> float:
        return math.hypot(self.error, tally.rel_error)

    def floor(self) -> float:
        return self.error * 1.05

    def fitted(self) -> dict[str, Any]:
        return self.attributes

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        return reported(self.attributes) | (self.health.report() if self.health else {})

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        return [f"{_UNSUPPORTED} {self.reason}"] if self.reason else []

    def hopeless(self, tally: Tally) -> bool:
        return bool(self.reason)

    def advice(self, tally: Tally) -> list[str]:
        cycles = self.attributes["n_cycles_"]
        return (
            []
            if self.reason
            else [f"Its {cycles:,} cycles set that error; only a longer record lowers it."]
        )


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
        "regeneration_": as_state(record.space.x0, record.space),
        "n_cycles_": len(record.lengths),
    }
    sides, health = np.empty((0, 4)), None
    if not record.survival:
        sides, health = _sides(record, attributes)
    elif len((pool := record.pool()).lengths):
        health = record.pool(longest=record.steps).health(0.0)
        psi = pool.point(0.0, LEAST_INDEX).psi
        attributes["decay_rate_"] = Mean(max(-psi, 0), max(psi.std_error, 1 / len(record.terms)))
    plan = Resampled(sides, 500, health, attributes)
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
    return replace(plan, error=error, reason=reason)


def _sides(record: Record, attributes: dict[str, Any]) -> tuple[Array, Health]:
    """And the health of the likeliest side, whose long run goes into the attributes."""
    rows, rates = [], []
    for sign, threshold, level in record.sides:
        pool = record.pool(sign, record.steps + 1)
        theta = pool.theta_for(sign * level)
        if theta is None:  # no cycle reaches the level, or all do
            theta = (
                0.0
                if (pool.sums > sign * level * pool.lengths).any()
                else 30 / (np.ptp(pool.sums) or 1)
            )
        theta = max(theta, 0.0)
        rows.append([sign, threshold + sign * record.terms[0], theta, pool.psi(theta)])
        rates.append((theta * sign * level - pool.psi(theta), pool.health(theta), sign, level))
    _, health, sign, level = min(rates)
    pool = record.pool(sign)
    if (root := pool.theta_for(sign * level)) is not None and not (
        point := pool.point(root, LEAST_INDEX)
    ).failure:
        attributes |= long_run(point, False, sign)
    return np.array(rows), health


def _logs(kernel: _core.Kernel, count: int, pilot: Pilot) -> Array:
    logs: list[float] = []
    while len(logs) < count and (len(logs) < 16 or pilot.can_spare()):
        key, index, token = pilot.stream()
        rows = kernel.run(key, index, 1, token)[0]
        pilot.check()
        logs.append(float(rows[0, 0]))
    return np.array(logs)
