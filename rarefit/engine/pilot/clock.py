"""A pilot's streams and clock, and running one."""

import functools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from rarefit._errors import OutOfTime
from rarefit._problems.base import Exact, Key, Streams
from rarefit._stats.tally import Tally
from rarefit._validation import Array
from rarefit.engine.executors.remote import Workers
from rarefit.engine.executors.threads import supervise
from rarefit.engine.plan import Kernel
from rarefit.engine.progress import Progress

Result = TypeVar("Result")


@dataclass
class Pilot(Streams):
    """Its streams, its clock and what it has to say."""

    max_time: float = math.inf
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # for the result, but not worth a warning
    solution: Exact | None = None  # the answer, where it could be computed
    fallback: Any = None  # a result that serves if time runs out; all later work is optional
    workers: Workers | None = None  # processes among which it may share a slow function's points
    _start: float = field(default_factory=time.monotonic)

    def rows(self, kernel: Kernel, count: int, least: int = 1) -> Iterator[tuple[Array, Array]]:
        """Trial replicates, a bundle at a time; fewer, but at least `least`, if time is short."""
        done = 0
        while done < count and (done < least or self.can_spare()):
            key, index, token = self.stream()
            logs, counts = kernel.run(key, index, 1, token)
            self.check()
            done, self.steps = done + len(logs), self.steps + counts[:, 0].sum()
            yield logs, counts

    def replicates(self, kernel: Kernel, count: int, least: int = 1) -> Tally:
        tally = Tally(kernel.n_logs, kernel.n_counts)
        for rows in self.rows(kernel, count, least):
            tally.add(*rows)
        return tally

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    def can_spare(self, seconds: float = 0.0, share: float = 0.5) -> bool:
        """Whether there is time for optional work. Else the result says that the clock decided."""
        if self.elapsed + seconds <= self.max_time * share:
            return True
        self.note_cut_short()
        return False

    def note_cut_short(self) -> None:
        note = (
            "The pilot was cut short to keep within max_fit_time. That adds no bias, but the tuning"
            " may be poor and the seed may not repeat it."
        )
        if note not in self.notes:
            self.notes.append(note)


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def run_pilot(
    pilot_fn: Callable[[Pilot], Result], key: Key, max_time: float, progress: Progress
) -> tuple[Result, Pilot]:
    pilot = Pilot(key, max_time=max_time)
    results: list[Result] = []

    def report(elapsed: float) -> None:
        if progress.due(elapsed):
            progress.show(elapsed / max_time, pilot.activity.partition(". ")[0])

    # A pilot's matrices are small: threads would slow them, and change their last bits.
    with progress, _libraries().limit(limits=1, user_api="blas"):
        supervise(lambda: results.append(pilot_fn(pilot)), 1, pilot.token, max_time, report)
    if not results and pilot.fallback is not None:
        pilot.note_cut_short()
        return pilot.fallback, pilot
    if not results:
        raise OutOfTime(
            f"fit ran out of time (max_fit_time={max_time:g} s) while {pilot.activity}. If the"
            " model is only slow, raise max_fit_time."
        )
    return results[0], pilot
