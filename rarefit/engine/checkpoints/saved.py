"""What a checkpoint holds, and how the work of two processes is put together."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rarefit import _json
from rarefit._stats.tally import Tally
from rarefit.engine.driver import Start
from rarefit.engine.run import State
from rarefit.results import Estimate

_POOLED = (
    "The checkpoint's replicates were made under another tuning, and are pooled with the new ones."
    " That adds no bias, but the seed will not repeat this result."
)
_UNCHECKED = (
    "The checkpoint is from an earlier rarefit, whose digest cannot vouch for this problem. Its"
    " result agrees with a fresh one, but a small change to the problem would go unnoticed."
    " If you have changed it, start a new checkpoint."
)


@dataclass(frozen=True)
class Saved:
    """Each tuning draws from a stream of its own. Only the last stream can be continued."""

    problem: dict[str, str]  # a digest of each part
    pilot_seed: int
    seed: int
    result: Estimate
    tunings: int = 0  # that came before this one, and so the number of its stream
    state: State | None = None
    failures: list[str] = field(default_factory=list)  # that the present plan has
    earlier: dict[int, Tally] = field(default_factory=dict)  # by stream
    earlier_failures: list[str] = field(default_factory=list)
    unchecked: tuple[str, ...] = ()  # parts for which the digests of version 1 could not vouch
    upgraded: bool = True  # False until a file of that version is saved again

    @property
    def n(self) -> int:
        return sum(part.n for part in (self.state, *self.earlier.values()) if part)

    @property
    def start(self) -> Start:
        tallies = [self.earlier[stream] for stream in sorted(self.earlier)]
        pooled = functools.reduce(Tally.followed_by, tallies) if tallies else None
        return Start(self.state, pooled, self.earlier_failures)

    @property
    def notes(self) -> tuple[str, ...]:
        return (_POOLED,) * bool(self.tunings) + (_UNCHECKED,) * bool(self.unchecked)

    def retuned(self, tunings: int) -> Saved:
        """Replicates of any tuning are unbiased, so these are pooled with those of a later one."""
        if tunings <= self.tunings:
            return self
        own = {self.tunings: Tally(1, 1).followed_by(self.state.tally())} if self.state else {}
        return replace(
            self,
            tunings=tunings,
            state=None,
            failures=[],
            earlier=self.earlier | own,
            earlier_failures=list(dict.fromkeys(self.earlier_failures + self.failures)),
        )

    def merged(self, other: Saved) -> Saved:
        """Two runs of one stream share their random numbers, so the longer stands for both."""
        both = self.retuned(other.tunings), other.retuned(self.tunings)
        pairs = (pair for each in both for pair in each.earlier.items())
        return replace(
            max(both, key=lambda each: each.state.n if each.state else 0),
            result=max(self.result, other.result, key=lambda result: result.n_replicates),
            earlier=dict(sorted(pairs, key=lambda pair: pair[1].n)),
            earlier_failures=list(dict.fromkeys(f for each in both for f in each.earlier_failures)),
            unchecked=self.unchecked,
        )

    def to_record(self) -> dict[str, Any]:
        state, pooled = self.state, self.start.earlier
        logs, counts = state.rows() if state and state.pending else (np.empty(0), np.empty(0))
        return {
            "problem": self.problem,
            "unchecked": self.unchecked,
            "pilot_seed": str(self.pilot_seed),
            "seed": str(self.seed),
            "tally": state.settled.to_record() if state else None,
            "pending": {"logs": logs.tolist(), "counts": counts.tolist()},
            "doubts": self.failures,  # the format's word
            "earlier": {
                "tunings": self.tunings,
                "tally": pooled.to_record() if pooled else None,
                "streams": {str(stream): each.to_record() for stream, each in self.earlier.items()},
                "doubts": self.earlier_failures,
            },
            "result": _json.loads(self.result.to_json()),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Saved:
        earlier, state = record["earlier"], None
        if record["tally"] is not None:
            logs, counts = (np.array(record["pending"][k], dtype=float) for k in ("logs", "counts"))
            state = State(Tally.from_record(record["tally"]), ((logs, counts),) * bool(len(logs)))
        streams = earlier.get("streams", {0: earlier["tally"]})  # version 1 has only their sum
        return cls(
            dict(record["problem"]),
            int(record["pilot_seed"]),
            int(record["seed"]),
            Estimate.from_json(_json.dumps(record["result"])),
            int(earlier["tunings"]),
            state,
            list(record["doubts"]),
            {int(stream): Tally.from_record(each) for stream, each in streams.items() if each},
            list(earlier["doubts"]),
            tuple(record.get("unchecked", ())),
        )
