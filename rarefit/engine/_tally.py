"""Running statistics of replicates, in log space and in constant memory."""

from __future__ import annotations

import math

import numpy as np

from rarefit._validation import Array

_TOP = 129


class Tally:
    """The same rows added in the same groups give the same bits."""

    def __init__(self, n_logs: int, n_counts: int) -> None:
        self.n = 0
        self.hits = 0  # replicates that are not 0
        self.top = np.empty(0)  # the logs of the largest replicates, ascending
        self.sums = np.zeros(n_counts)
        self._squares = np.zeros(n_counts)
        # Each column of logs is held as a mean in units of its largest entry.
        self._log_units = np.full(n_logs, -np.inf)
        self._means = np.zeros(n_logs)
        self._m2 = self._m3 = 0.0  # the estimate's sums of squared and cubed deviations

    def add(self, logs: Array, counts: Array) -> None:
        old, new = self.n, len(logs)
        if not new:
            return
        if not (logs < np.inf).all():
            raise FloatingPointError("A replicate is NaN or infinite. This is a bug in rarefit.")
        n = self.n = old + new
        log_units = np.maximum(self._log_units, logs.max(axis=0))
        shift = np.where(np.isfinite(log_units), log_units, 0.0)
        with np.errstate(under="ignore"):
            shrink, values = np.exp(self._log_units - shift), np.exp(logs - shift)
            means, kept = values.mean(axis=0), self._means * shrink
            deviations = values[:, 0] - means[0]
            m2, m3 = float((deviations**2).sum()), float((deviations**3).sum())
            self._log_units, self._means = log_units, kept + (means - kept) * (new / n)

        # Merge the central moments (Chan, Golub and LeVeque; Pebay).
        factor, gap = float(shrink[0]), float(means[0] - kept[0])
        old_m2, old_m3 = self._m2 * factor**2, self._m3 * factor**3
        self._m2 = old_m2 + m2 + gap**2 * old * new / n
        self._m3 = old_m3 + m3 + gap**3 * old * new * (old - new) / n**2
        self._m3 += 3 * gap * (old * m2 - new * old_m2) / n

        positive = logs[logs[:, 0] > -np.inf, 0]
        self.hits += len(positive)
        self.top = np.sort(np.concatenate([self.top, positive]))[-_TOP:]
        self.sums += counts.sum(axis=0)
        self._squares += (counts**2).sum(axis=0)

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
