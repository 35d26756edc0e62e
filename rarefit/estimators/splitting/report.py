"""What the plans of splitting share: their check against the pilot, and parts of their reports."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rarefit import _core
from rarefit._problems.base import Key
from rarefit._problems.first_passage import FirstPassage
from rarefit._stats.tally import Tally
from rarefit._twist.committor.committor import Committor
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot, Trial, missed_route
from rarefit.engine.plan import Plan

DRAWN_VARIANCE = 0.5  # relative, of a sampled path's weight


@dataclass(frozen=True, kw_only=True)
class Checked(Plan[FirstPassage]):
    """A plan goes wrong by missing a part of the event, which other paths of the pilot may find."""

    rivals: tuple[Trial, ...] = ()
    committor: Committor | None = None
    trial_costs: dict[str, float] = field(default_factory=dict)
    failures: tuple[str, ...] = ()  # that the pilot found
    counts_entries: bool = False  # whether the rate at which cycles enter the tail is a point

    def drawing(
        self, problem: FirstPassage, pilot: Pilot
    ) -> _core.SplittingKernel | _core.TwistedKernel:
        """A replicate gives one sampled path however large it is, so it may be small."""
        raise NotImplementedError

    def overlaps(self, problem: FirstPassage) -> bool:
        """Whether the chain was seen in the tail and in the recurrency set at once."""
        raise NotImplementedError

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        if self.failures or (factor := missed_route(self.rivals, tally)) is None:
            return list(self.failures)
        return [
            "The paths miss a route to the target: other runs of the pilot"
            f" found about {factor:.3g} times as much. Leave importance, levels,"
            " splits, scheme and guide 'auto'; or if they are, raise max_fit_time."
        ]


def level_table(
    levels: Array, target: float, sign: int, splits: Array, log_flux: Array, counts: Array
) -> dict[str, Any]:
    tops = [*(sign * levels[1:]).tolist(), None if math.isnan(target) else sign * target]
    rows = [
        {
            "from": sign * float(level),
            "to": tops[k],
            "splits": float(splits[k - 1]) if k else None,
            "launched": int(counts[k, 0]),
            "arrived": int(counts[k, 1]),
            "pass_rate": ratio(log_flux[k + 1], log_flux[k]),
            "steps": int(counts[k, 2]),
        }
        for k, level in enumerate(levels)
    ]
    return {"levels": rows}


def gains(tally: Tally, least_error: float, plain_steps: float) -> dict[str, float | None]:
    """The steps that plain Monte Carlo would need for this error, over those taken."""
    log_p, error = float(tally.log_means[0]), max(tally.rel_error, least_error)
    if not (0 < error < math.inf and log_p < 0 and plain_steps > 0):
        return {"log10_gain": None, "gain": None}
    plain = math.log(-math.expm1(log_p) * plain_steps) - log_p
    log_gain = plain - math.log(error**2 * tally.steps)
    return {"log10_gain": log_gain / math.log(10), "gain": ratio(log_gain, 0.0)}


class Entries:
    """Appends to each row the weight that enters the tail, which is in that column."""

    def __init__(self, kernel: _core.Kernel, column: int) -> None:
        self._kernel, self._column = kernel, column
        self.n_logs, self.n_counts, self.bundle = kernel.n_logs + 1, kernel.n_counts, kernel.bundle

    def run(self, key: Key, first: int, count: int, token: _core.Token, /) -> tuple[Array, Array]:
        logs, counts = self._kernel.run(key, first, count, token)
        return np.column_stack([logs, logs[:, self._column]]), counts


def ratio(log_above: float, log_below: float) -> float | None:
    if log_below == -math.inf:
        return None
    return math.exp(log_above - log_below) if log_above - log_below < 709 else math.inf
