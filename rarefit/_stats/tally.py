"""Running statistics of replicates, in log space and in constant memory."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np

from rarefit._validation import Array

_TOP = 129
_EARLY = (2, 3, 4, 6, 8, 12, 16, 24)
_HISTORY_GROWTH = 1.1


class Tally:
    """The same rows added in the same groups give the same bits.

    The last `n_points` columns of logs are estimates in their own right, each with a tally.
    """

    def __init__(self, n_logs: int, n_counts: int, n_points: int = 0) -> None:
        self.n = 0
        self.hits = 0  # replicates that are not 0
        self.top = np.empty(0)  # the logs of the largest replicates, ascending
        self.sums = np.zeros(n_counts)
        self.first = np.empty(0)  # replicate 0's logs and counts
        self.history: list[tuple[int, float, float]] = []  # n, the log of the mean, its error
        self.points = [Tally(1, 1) for _ in range(n_points)]
        self._squares = np.zeros(n_counts)
        # Each column of logs is held as a mean in units of its largest entry.
        self._log_units = np.full(n_logs - n_points, -np.inf)
        self._means = np.zeros(n_logs - n_points)
        self._m2 = self._m3 = 0.0  # the estimate's sums of squared and cubed deviations

    def add(self, logs: Array, counts: Array) -> None:
        if not len(logs):
            return
        if not (logs < np.inf).all():
            raise FloatingPointError(  # internal
                "A replicate is NaN or infinite. This is a bug in rarefit."
            )
        own = len(self._means)
        for column, point in enumerate(self.points, start=own):
            point.add(logs[:, [column]], counts[:, :1])
        if not self.n:
            self.first, self.history = np.append(logs[0], counts[0]), _early_history(logs[:, 0])
        self._merge(Tally._of(logs[:, :own], counts))
        if not self.history or self.n >= _HISTORY_GROWTH * self.history[-1][0]:
            self.history.append((self.n, float(self.log_means[0]), self.rel_error))

    def copy(self) -> Tally:
        twin = copy.copy(self)  # arrays are replaced, never changed
        twin.history, twin.points = list(self.history), [point.copy() for point in self.points]
        return twin

    def followed_by(self, later: Tally) -> Tally:
        """The estimate and the steps of both, whose other columns need not agree."""
        both = Tally(1, 1)
        for part in (self, later):
            narrow = copy.copy(part)
            for name in ("sums", "_squares", "_log_units", "_means"):
                setattr(narrow, name, getattr(part, name)[:1])
            both._merge(narrow)
        both.history = list(self.history)
        return both

    @classmethod
    def _of(cls, logs: Array, counts: Array) -> Tally:
        part = cls(0, 0)
        part.n, part._log_units = len(logs), logs.max(axis=0)
        with np.errstate(under="ignore"):
            values = np.exp(logs - _finite(part._log_units))
            part._means = values.mean(axis=0)
            deviations = values[:, 0] - part._means[0]
            part._m2, part._m3 = float((deviations**2).sum()), float((deviations**3).sum())
        part.top = logs[logs[:, 0] > -np.inf, 0]
        part.hits = len(part.top)
        part.sums, part._squares = counts.sum(axis=0), (counts**2).sum(axis=0)
        return part

    def _merge(self, other: Tally) -> None:
        old, new = self.n, other.n
        if not new:
            return
        n = self.n = old + new
        log_units = np.maximum(self._log_units, other._log_units)
        with np.errstate(under="ignore"):
            ours, theirs = (np.exp(t._log_units - _finite(log_units)) for t in (self, other))
            kept, added = self._means * ours, other._means * theirs
            self._log_units, self._means = log_units, kept + (added - kept) * (new / n)

        # Merge the central moments (Chan, Golub and LeVeque; Pebay).
        a, b, gap = float(ours[0]), float(theirs[0]), float(added[0] - kept[0])
        old_m2, new_m2 = self._m2 * a**2, other._m2 * b**2
        self._m2 = old_m2 + new_m2 + gap**2 * old * new / n
        self._m3 = self._m3 * a**3 + other._m3 * b**3 + gap**3 * old * new * (old - new) / n**2
        self._m3 += 3 * gap * (old * new_m2 - new * old_m2) / n

        self.hits += other.hits
        self.top = np.sort(np.concatenate([self.top, other.top]))[-_TOP:]
        self.sums, self._squares = self.sums + other.sums, self._squares + other._squares

    def to_record(self) -> dict[str, Any]:
        """Plain data. Checkpoints hold it, so its keys and their meanings are a stored format."""
        return {
            "n": self.n,
            "hits": self.hits,
            "log_units": self._log_units.tolist(),
            "means": self._means.tolist(),
            "m2": self._m2,
            "m3": self._m3,
            "top": self.top.tolist(),
            "sums": self.sums.tolist(),
            "squares": self._squares.tolist(),
            "first": self.first.tolist(),
            "history": [list(entry) for entry in self.history],
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Tally:
        tally = cls(0, 0)
        tally.n, tally.hits = int(record["n"]), int(record["hits"])
        tally._m2, tally._m3 = float(record["m2"]), float(record["m3"])
        for name in ("_log_units", "_means", "top", "sums", "_squares", "first"):
            setattr(tally, name, np.array(record[name.lstrip("_")], dtype=np.float64))
        tally.history = [(int(n), float(log), float(error)) for n, log, error in record["history"]]
        return tally

    @property
    def log_means(self) -> Array:
        """Of every column of logs; the first is the estimate."""
        with np.errstate(divide="ignore"):
            log_means: Array = self._log_units + np.log(self._means)
        return log_means

    @property
    def steps(self) -> int:
        return int(self.sums[0])

    @property
    def rel_error(self) -> float:
        if self.n < 2 or not self.hits:
            return math.inf
        return math.sqrt(self._m2 / (self.n - 1) / self.n) / float(self._means[0])

    @property
    def skewness(self) -> float:
        """Of the mean: that of one replicate over the root of their number."""
        spread = self._m2 > 1e-24 * self.n  # else it is all rounding
        return float(self._m3 / self._m2**1.5) if spread else 0.0

    @property
    def effective_size(self) -> float:
        """Kish's: the number of equal replicates that would be as even as these."""
        if not self.hits:
            return 0.0
        return self.n / (1 + self._m2 / self.n / float(self._means[0]) ** 2)

    @property
    def largest_share(self) -> float:
        return 1 / (self.n * float(self._means[0])) if self.hits else 0.0

    @property
    def tail_shape(self) -> float | None:
        """Hill's estimate: the replicates' variance is infinite from 1/2. None with few hits."""
        count = min(self.hits // 5, _TOP - 1)
        return float(np.mean(self.top[-count:] - self.top[-count - 1])) if count >= 10 else None

    def mean_and_error(self, column: int) -> tuple[float, float]:
        """Of one column of plain numbers."""
        if self.n < 2:
            return 0.0, math.inf
        mean = float(self.sums[column]) / self.n
        return mean, math.sqrt(max(0.0, self._squares[column] / self.n - mean**2) / (self.n - 1))


def _finite(log_units: Array) -> Array:
    return np.where(np.isfinite(log_units), log_units, 0.0)


def _early_history(logs: Array) -> list[tuple[int, float, float]]:
    """Within the first group, where many runs end."""
    unit, history = float(_finite(logs.max())), []
    values = [math.exp(log - unit) for log in logs[: _EARLY[-1]].tolist()]
    for n in (n for n in _EARLY if n < len(logs)):
        if mean := sum(values[:n]) / n:
            error = math.sqrt(sum((value / mean - 1) ** 2 for value in values[:n]) / (n - 1) / n)
            history.append((n, unit + math.log(mean), error))
    return history
