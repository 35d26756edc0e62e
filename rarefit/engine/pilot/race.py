"""The race between plans: the cheapest wins, of those that no other shows to be too low."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

from rarefit._stats.agreement import exceeds
from rarefit._stats.tally import Tally

Name = TypeVar("Name")


@dataclass(frozen=True)
class Trial:
    """What a pilot saw of one plan."""

    cost: float = math.inf  # relative variance x work
    resolved: bool = False  # whether its replicates were even enough to show that variance
    log_value: float = math.nan  # NaN keeps the value out of the race
    error: float = math.inf

    @classmethod
    def of(cls, tally: Tally, cost: float) -> Trial:
        resolved = tally.n >= 4 and tally.effective_size >= tally.n / 2
        error = tally.rel_error if tally.n >= 8 else math.inf
        return cls(cost, resolved, float(tally.log_means[0]), error)

    def beats(self, other: Trial) -> bool:
        """A plan goes wrong by missing a part of the event, and then looks all the more precise.

        A value that rests on a few replicates is known only not to be far too high, by Markov's
        inequality: one in 20,000 times by a factor of e^10, for a single replicate. Its error is
        uncertain too: as in Student's law, the allowance grows with one over their number.
        """
        error = min(self.error, 1)
        return exceeds(
            self.log_value - other.log_value, error * (1 + 1.5 * error**2), min(other.error, 1)
        )


def missed_route(rivals: Iterable[Trial], tally: Tally) -> float | None:
    """How many times as much they found, if any clearly found more than this run."""
    own = Trial(log_value=float(tally.log_means[0]), error=tally.rel_error)
    gaps = [each.log_value - own.log_value for each in rivals if tally.hits and each.beats(own)]
    return math.exp(min(*gaps, 700)) if gaps else None


def unsuspected(trials: dict[Name, Trial]) -> dict[Name, Trial]:
    """Without those that are two errors below a resolved one: too weak a sign for a warning."""
    floor = max(
        (t.log_value - 2 * t.error for t in trials.values() if t.resolved), default=-math.inf
    )
    return {n: own for n, own in trials.items() if not own.log_value + own.error < floor}


def winner(trials: dict[Name, Trial], margin: float = 1.0) -> Name:
    """A later plan must be cheaper by the factor `margin`. If none is resolved, the highest."""
    sound = {n: own for n, own in trials.items() if not any(t.beats(own) for t in trials.values())}
    highest = max(sound, key=lambda name: sound[name].log_value)
    best, *later = [name for name in sound if sound[name].resolved] or [highest]
    for name in later:
        best = name if margin * sound[name].cost < sound[best].cost else best
    return best
