"""A mean over chains that run in ever longer rounds, of which only the last few count.

A chain that is reborn from its past forgets its start only as a power of time. So more precision
must come from longer chains and not from more of them, and the burn-in grows with the run.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rarefit import _validation
from rarefit._stats.mixing import drifts, r_hat, unmixed
from rarefit._validation import Array, is_auto
from rarefit.engine.executors.chains import Chains
from rarefit.results import ChainMean

RECENCY = 4.0
_KEPT, _FEWEST = 2, 4  # rounds
_MOST_DRAWS = 2048  # of a chain at a time
_MOST_SPREAD = 0.5  # of the chains' weights; beyond it Student's interval covers too seldom
_TOP, _MOST_SHAPE = 512, 0.5  # values in Hill's estimate; and the shape at which a variance is lost


def checked_recency(given: Any) -> float:
    recency = RECENCY if is_auto(given) else _validation.real("recency", given)
    if not 0 <= recency <= 20:
        raise ValueError(
            f"recency must lie between 0 and 20, past which chains run away; got {recency:g}."
        )
    return recency


@dataclass
class _Round:
    """A chain's weights start from 1 in each round."""

    first_logs: Array  # of the weights
    sums: Array  # weighted and plain; of 1, the values and their squares; by chain
    top: Array = field(default_factory=lambda: np.empty(0))  # the largest sizes, in order

    def add(self, values: Array, logs: Array) -> None:
        weights = np.exp(logs - self.first_logs[:, None])
        self.sums += [[(w * values**power).sum(axis=1) for power in range(3)] for w in (weights, 1)]
        self.top = np.sort(np.r_[self.top, np.abs(values[values != 0])])[-_TOP:]

    def tail_shape(self) -> float:
        return float(np.log(self.top / self.top[0]).mean()) if self.top.size else 0.0


def _joined(rounds: list[_Round]) -> Array:
    """Their sums, with weights that start from 1 in the first."""
    sums = np.zeros_like(rounds[0].sums)
    for one in rounds:
        sums[0] += one.sums[0] * np.exp(one.first_logs - rounds[0].first_logs)
        sums[1] += one.sums[1]
    return sums


def _uneven(sums: Array) -> bool:
    return bool(sums[0, 0].std() > _MOST_SPREAD * sums[0, 0].mean())


def _used(sums: Array) -> Array:
    """Uneven weights do more harm than good."""
    return np.asarray(sums[int(_uneven(sums))])


def _means(sums: Array) -> Array:
    """One for each chain. Theirs is the weighted mean, and their spread gives its error."""
    weights, totals, _ = _used(sums)
    mean = totals.sum() / weights.sum()
    return np.asarray(mean + (totals - mean * weights) / weights.mean())


class Rounds:
    """If `weighted`, a point's last entry is the log of its chain's weight, and the values need
    not be bounded."""

    def __init__(self, chains: Chains, gap: int, count: int, weighted: bool = False) -> None:
        self._chains, self._gap, self._count, self._weighted = chains, gap, count, weighted
        self._done = 0
        self._kept: list[_Round] = []
        self._last = np.empty((0, 0))
        self._origin = math.nan  # of the values, so that their squares keep their digits

    def run(self, observed: Callable[[Array], Array], allowed: Callable[[float], float]) -> None:
        """Until the error is at most allowed(the mean) and can be trusted, or time runs out.

        The round before must have foretold that error, or runs would stop when it is low by chance.
        """
        foretold = math.inf
        while self._extend(observed):
            mean, error = self.mean()
            if max(error, foretold) <= allowed(mean) and not self.failed_diagnostics():
                return
            foretold = error / math.sqrt(2)

    def _extend(self, observed: Callable[[Array], Array]) -> bool:
        """One more round, twice as long as the last. False once time has run out."""
        latest, left, spaced = None, self._count, []
        while left:
            points = self._chains.advance(min(left, _MOST_DRAWS), self._gap, self._status())
            if not points.size:
                break
            values = observed(points[..., :-1] if self._weighted else points)
            logs = points[..., -1] if self._weighted else np.zeros_like(values)
            self._origin = float(np.median(values)) if math.isnan(self._origin) else self._origin
            values = values - self._origin
            latest = latest or _Round(logs[:, 0].copy(), np.zeros((2, 3, len(values))))
            latest.add(values, logs)
            spaced.append(values[:, :: 1 + self._count // _MOST_DRAWS].copy())
            left -= values.shape[1]
        if latest and not left:
            self._kept, self._last = [*self._kept[1 - _KEPT :], latest], np.hstack(spaced)
            self._done, self._count = self._done + 1, 2 * self._count
        elif latest and self._kept:
            self._kept[-1].sums = _joined([self._kept[-1], latest])
        return not left

    def mean(self) -> tuple[float, float]:
        """And its standard error: the larger of the sandwich estimate and Kish's.

        The first is too small, on average, from few chains of unequal weight. The second is right
        if a chain's weight says nothing of its mean. With equal weights they are the same.
        """
        if not self._kept:
            return math.nan, math.inf
        means = _means(sums := _joined(self._kept))
        weights, totals, _ = _used(sums)
        sandwich = means.std(ddof=1) / math.sqrt(len(means))
        kish = (totals / weights).std(ddof=1) * np.linalg.norm(weights) / weights.sum()
        return self._origin + float(means.mean()), float(max(sandwich, kish))

    def failed_diagnostics(self) -> list[str]:
        if self._done < _FEWEST:
            return ["The chains are too short to trust."]
        if _uneven(sums := _joined(self._kept)):
            return ["The chains are too short to trust: their weights are uneven. Raise max_time."]
        if len(np.unique(totals := sums[1, 1])) <= len(totals) / 4:
            return ["What is averaged hardly ever varies in the chains, so its error is unknown."]
        earlier, later = (_means(kept.sums) for kept in self._kept)
        if failures := unmixed(r_hat(self._last), drifts(earlier, later)):
            return failures
        if self._weighted and (shape := self._kept[-1].tail_shape()) > _MOST_SHAPE:
            return [
                f"What is averaged is heavy-tailed (tail index {1 / shape:.2f}), so the mean and"
                " its error bar may both be too small. Average its logarithm, or an indicator."
            ]
        means = _means(sums)
        means -= means.mean()
        means /= np.abs(means).max() or 1
        if abs((means**3).sum()) > 0.45 * (means**2).sum() ** 1.5:
            return [
                "One chain is far from the others: the mean may not exist, or hang on rare draws."
            ]
        return []

    def result(self, rtol: float, atol: float, failures: tuple[str, ...]) -> ChainMean:
        result = ChainMean(*self.mean())
        reasons = [*failures, *self.failed_diagnostics()]
        if not result.std_error <= max(atol, rtol * abs(result)):
            reasons.append(
                f"The standard error is {result.std_error:.2g}, above the target. Raise max_time;"
                " for a mean near 0, give atol."
            )
        result.converged, result.warnings = not reasons, tuple(reasons)
        result.n_chains = len(self._chains.chains)
        result.r_hat = math.inf
        result.effective_size = 0.0
        if self._kept and result.std_error:
            count, total, squares = _joined(self._kept)[1].sum(axis=1)
            result.r_hat = r_hat(self._last)
            result.effective_size = float(
                (squares / count - (total / count) ** 2) / result.std_error**2
            )
        return result

    def _status(self) -> str:
        return "{:.4g} +- {:.2g}".format(*self.mean()) if self._kept else ""
