"""A mean over chains that run in ever longer rounds, of which only the last few count.

A chain that is reborn from its past forgets its start only as a power of time. So more precision
must come from longer chains and not from more of them, and the burn-in grows with the run.
"""

import math
from collections.abc import Callable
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


def checked_recency(given: Any) -> float:
    recency = RECENCY if is_auto(given) else _validation.real("recency", given)
    if not 0 <= recency <= 20:
        raise ValueError(
            f"recency must lie between 0 and 20, past which chains run away; got {recency:g}."
        )
    return recency


class Rounds:
    def __init__(self, chains: Chains, gap: int, count: int) -> None:
        self._chains, self._gap, self._count = chains, gap, count
        self._done = 0
        self._sums: list[Array] = []  # by round and chain: of 1, the values, and their squares
        self._last = np.empty((0, 0))
        self._origin = math.nan  # of the values, so that their squares keep their digits

    def run(self, observed: Callable[[Array], Array], allowed: Callable[[float], float]) -> None:
        """Until the error is at most allowed(the mean) and can be trusted, or time runs out."""
        while self._extend(observed):
            mean, error = self.mean()
            if error <= allowed(mean) and not self.failed_diagnostics():
                return

    def _extend(self, observed: Callable[[Array], Array]) -> bool:
        """One more round, twice as long as the last. False once time has run out."""
        sums, left, spaced = np.zeros((3, len(self._chains.chains))), self._count, []
        while left:
            points = self._chains.advance(min(left, _MOST_DRAWS), self._gap, self._status())
            if not points.size:
                break
            values = observed(points)
            self._origin = float(values.flat[0]) if math.isnan(self._origin) else self._origin
            values = values - self._origin
            sums += [(values**power).sum(axis=1) for power in range(3)]
            spaced.append(values[:, :: 1 + self._count // _MOST_DRAWS].copy())
            left -= values.shape[1]
        if not left:
            self._sums, self._last = [*self._sums[1 - _KEPT :], sums], np.hstack(spaced)
            self._done, self._count = self._done + 1, 2 * self._count
        elif self._sums:
            self._sums[-1] = self._sums[-1] + sums
        return not left

    def mean(self) -> tuple[float, float]:
        """And its standard error."""
        if not self._sums:
            return math.nan, math.inf
        counts, totals, _ = np.sum(self._sums, axis=0)
        means = totals / counts
        return self._origin + float(means.mean()), float(means.std(ddof=1)) / math.sqrt(len(means))

    def failed_diagnostics(self) -> list[str]:
        if self._done < _FEWEST:
            return ["The chains are too short to trust."]
        counts, totals, _ = np.sum(self._sums, axis=0)
        if len(np.unique(totals)) <= len(totals) / 4:
            return ["What is averaged hardly ever varies in the chains, so its error is unknown."]
        earlier, later = (sums[1] / sums[0] for sums in self._sums)
        if failures := unmixed(r_hat(self._last), drifts(earlier, later)):
            return failures
        means = totals / counts - (totals / counts).mean()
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
        if self._sums and result.std_error:
            count, total, squares = np.sum(self._sums, axis=(0, 2))
            result.r_hat = r_hat(self._last)
            result.effective_size = float(
                (squares / count - (total / count) ** 2) / result.std_error**2
            )
        return result

    def _status(self) -> str:
        return "{:.4g} +- {:.2g}".format(*self.mean()) if self._sums else ""
