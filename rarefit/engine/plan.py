"""What a method hands to the driver."""

from __future__ import annotations

import functools
import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

from threadpoolctl import ThreadpoolController

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._stats.tally import Tally
from rarefit._validation import Array
from rarefit.engine.executors.threads import supervise
from rarefit.engine.progress import Progress
from rarefit.engine.streams import Key
from rarefit.results import Estimate


class Kernel(Protocol):
    """As `_core.Kernel`. `run` may return fewer bundles than were asked for."""

    n_logs: int
    n_counts: int
    bundle: int

    def run(
        self, key: Key, first: int, count: int, token: _core.Token, /
    ) -> tuple[Array, Array]: ...


class Bindable(Protocol):
    @property
    def needs_gil(self) -> bool:
        """Whether the kernel calls back into Python, whose code may not be thread-safe."""


Problem = TypeVar("Problem", bound=Bindable)
Result = TypeVar("Result")


class Plan(Generic[Problem]):
    """All that a pilot learned, as plain data that pickles. Pointers live in the Problem."""

    error_inflation: float = (
        1.0  # widens the error bar where the pilot expects heavy-tailed replicates
    )
    reciprocal: bool = False  # whether the replicates' mean estimates 1 / p

    def kernel(self, problem: Problem) -> Kernel:
        raise NotImplementedError

    def n_points(self) -> int:
        """The further estimates that the kernel appends to each row of logs."""
        return 0

    def with_thresholds(self, problem: Problem, thresholds: Array) -> Plan[Problem] | None:
        """A plan with a point for each threshold, if one run can serve them all.

        They ascend to the event's own; for a lower tail they are negated.
        """
        return None

    def trials(self) -> float:
        """Independent paths that a replicate starts."""
        raise NotImplementedError

    def resolution(self, tally: Tally) -> float:
        """The least relative error that so many replicates can claim, however well they agree."""
        return 1 / (max(tally.n, 1) * self.trials())

    def floor(self) -> float:
        """The relative error of the method's own approximations, which no replicate reduces."""
        return 0.0

    def fitted(self) -> dict[str, Any]:
        """The estimator's public fitted attributes."""
        return {}

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        return {}

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        """The method's own reasons to withhold `converged`."""
        return []

    def hopeless(self, tally: Tally) -> bool:
        """Whether more replicates would only waste time. There must then be a doubt to say why."""
        return False

    def advice(self, tally: Tally) -> list[str]:
        """What to try, when a run has not converged."""
        return []


@dataclass(frozen=True)
class Exact:
    """Stands in for a plan when the answer needs no simulation."""

    log_value: float
    reason: str

    def result(self, context: dict[str, Any]) -> Estimate:
        return Estimate(
            log_value=self.log_value,
            rel_error=0.0,
            n_replicates=0,
            n_steps=0,
            converged=True,
            diagnostics=context | {"exact": self.reason},
        )


@dataclass
class Pilot:
    """A pilot's streams, its clock and what it has to say."""

    key: Key
    max_time: float
    token: _core.Token = field(default_factory=_core.Token)
    activity: str = "starting"  # completes "fit ran out of time while ..."
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # for the result, but not worth a warning
    steps: float = 0.0
    _start: float = field(default_factory=time.monotonic)
    _streams: itertools.count[int] = field(default_factory=itertools.count)

    def stream(self) -> tuple[Key, int, _core.Token]:
        """The last three arguments of a call into the kernels."""
        return self.key, next(self._streams), self.token

    def check(self) -> None:
        """Lets the time limit or Ctrl-C stop work that calls no kernel."""
        if self.token.cancelled:
            raise _core.Cancelled

    def replicates(self, kernel: Kernel, count: int) -> Tally:
        """Trial replicates; fewer, but at least one, if time is short."""
        tally = Tally(kernel.n_logs, kernel.n_counts)
        while tally.n < count and (tally.n == 0 or self.can_spare()):
            rows = kernel.run(self.key, next(self._streams), 1, self.token)
            self.check()
            tally.add(*rows)
        self.steps += tally.steps
        return tally

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    def can_spare(self, seconds: float = 0.0) -> bool:
        """Whether there is time for optional work. Else the result says that the clock decided."""
        if self.elapsed + seconds <= self.max_time / 2:
            return True
        note = (
            "The pilot was cut short to keep within max_fit_time. That adds no bias, but the tuning"
            " may be poor and the seed may not repeat it."
        )
        if note not in self.notes:
            self.notes.append(note)
        return False


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def run_pilot(
    pilot_fn: Callable[[Pilot], Result], key: Key, max_time: float, progress: Progress
) -> tuple[Result, Pilot]:
    pilot = Pilot(key, max_time)
    results: list[Result] = []

    def report(elapsed: float) -> None:
        if progress.due(elapsed):
            progress.show(elapsed / max_time, pilot.activity.partition(". ")[0])

    # A pilot's matrices are small: threads would slow them, and change their last bits.
    with progress, _libraries().limit(limits=1, user_api="blas"):
        supervise(lambda: results.append(pilot_fn(pilot)), 1, pilot.token, max_time, report)
    if not results:
        raise ModelError(
            f"fit ran out of time (max_fit_time={max_time:g} s) while {pilot.activity}. If the"
            " model is only slow, raise max_fit_time."
        )
    return results[0], pilot
