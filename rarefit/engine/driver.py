"""The one driver: from a plan and a seed to an Estimate."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from rarefit import _display, _validation
from rarefit._errors import PerformanceWarning, warn
from rarefit._problems.base import Exact, Key
from rarefit._stats.agreement import differs, widened
from rarefit._stats.tally import Tally
from rarefit.results import Estimate
from .executors.replicates import Executor
from .plan import Plan
from .progress import Progress
from .run import Run, State
from .stopping.rule import MIN_REPLICATES, Verdict


@dataclass(frozen=True)
class Target:
    rtol: float
    n_replicates: int | None
    max_time: float
    spare_steps: float = 0.0  # see Verdict.stops

    @classmethod
    def checked(cls, rtol: Any, max_time: Any, count: Any = None) -> Target:
        return cls(
            _validation.real("rtol", rtol, positive=True),
            None if count is None else _validation.whole("n_replicates", count, 1),
            _validation.seconds("max_time", max_time),
        )


@dataclass(frozen=True)
class Start:
    """The work that a run begins with. `earlier` was done under another tuning."""

    state: State | None = None
    earlier: Tally | None = None
    failures: list[str] = field(default_factory=list)  # that its plans had


class Driver:
    def __init__(
        self,
        plan: Plan[Any],
        executor: Executor,
        key: Key,
        target: Target,
        start: Start | None = None,
    ) -> None:
        self.plan, self.start = plan, start or Start()
        self.solution: Exact | None = None  # against which the estimate is checked
        self._executor, self._target = executor, target
        kernel, earlier = executor.kernel, self.start.earlier
        state = self.start.state or State(Tally(kernel.n_logs, kernel.n_counts, plan.n_points()))
        limit = (target.n_replicates or math.inf) - (earlier.n if earlier else 0)
        self._run = Run(executor, key, state, limit, self._stops)
        self._inherited = self._weakest(state.tally()).tally.n
        self._cut_short: list[str] = []

    @property
    def state(self) -> State:
        return self._run.state

    def run(self, progress: Progress, on_poll: Callable[[], None] = lambda: None) -> None:
        """Whatever this raises, `result` then gives the estimate so far."""
        start = time.monotonic()

        def report(elapsed: float) -> None:
            on_poll()
            if progress.due(elapsed):
                self._show(progress, elapsed)

        self._cut_short = ["The run had not finished."]
        with progress:
            try:
                self._run.execute(self._target.max_time, report)
            except BaseException as error:
                cause = "Ctrl-C" if isinstance(error, KeyboardInterrupt) else type(error).__name__
                self._cut_short = [f"The run was interrupted by {cause}."]
                raise
            self._cut_short = [] if self._run.complete or self._met() else [self._out_of_time()]
            report(time.monotonic() - start)

    def warn_if_not_spread(self) -> None:
        if trouble := self._executor.trouble:
            message = f"The replicates ran in this process alone, since {trouble}."
            warn(message, PerformanceWarning)

    def verdict(self, state: State | None = None) -> Verdict:
        return self._verdicts((state or self.state).tally())[0]

    def alarms(self) -> list[str]:
        verdict = self.verdict()
        return verdict.alarms(self._failures(verdict))

    def result(
        self, notes: tuple[str, ...], context: dict[str, Any], state: State | None = None
    ) -> Estimate:
        verdict = self.verdict(state)
        details = context | self.plan.diagnostics(verdict.own)
        return verdict.result(self._failures(verdict), notes, details)

    def points(self, notes: tuple[str, ...], context: dict[str, Any]) -> list[Estimate]:
        """The plan's further estimates. Each has converged or not on its own."""
        verdicts = self._verdicts(self.state.tally())[1:]
        return [v.result([] if v.met else self._cut_short, notes, context) for v in verdicts]

    def _failures(self, verdict: Verdict) -> list[str]:
        """Those that the tally itself does not show."""
        failures = self._cut_short + self.start.failures
        earlier, own, exact = self.start.earlier, verdict.own, self.solution
        if exact and not self.plan.n_points() and own.hits:
            failures += refuted(verdict.log_value, verdict.error, exact)
        if earlier and min(earlier.hits, own.hits) >= 8:
            errors = (widened(t.rel_error, t.hits) for t in (earlier, own))
            gap = float(earlier.log_means[0] - own.log_means[0]) / self.plan.error_inflation
            if differs(gap, *errors, self.plan.floor()):
                failures.append(
                    "The checkpoint's replicates disagree with the new ones, so the model may have"
                    " changed. Start a new checkpoint."
                )
        return failures

    def _verdicts(self, own: Tally) -> list[Verdict]:
        whole = self.start.earlier.followed_by(own) if self.start.earlier else own
        return [Verdict(self.plan, self._target.rtol, t, own) for t in (whole, *own.points)]

    def _wanted(self, own: Tally) -> list[Verdict]:
        first, *points = self._verdicts(own)
        return points or [first]

    def _stops(self, own: Tally) -> bool:
        spare_steps = self._target.spare_steps
        return all(verdict.stops(spare_steps) for verdict in reversed(self._wanted(own)))

    def _met(self) -> bool:
        wanted = self._wanted(self.state.tally())
        return not self._target.n_replicates and all(verdict.met for verdict in wanted)

    def _weakest(self, own: Tally) -> Verdict:
        return max(self._wanted(own), key=lambda verdict: verdict.error)

    def _share_done(self, verdict: Verdict) -> float:
        if self._target.n_replicates:
            return verdict.tally.n / self._target.n_replicates
        return min(self._target.rtol / verdict.error, 1) ** 2

    def _out_of_time(self) -> str:
        verdict, target = self._weakest(self.state.tally()), self._target
        count, n = target.n_replicates, verdict.tally.n
        wanted = f"{count:,} replicates" if count else f"rtol={target.rtol:g}"
        message = f"The time limit (max_time={target.max_time:g} s) came before {wanted}"
        share = min(self._share_done(verdict), 1 if count else n / MIN_REPLICATES)
        if 0 < share < 1 and n > self._inherited:
            seconds = target.max_time * (n / share - self._inherited) / (n - self._inherited)
            return f"{message}, which would need about {_duration(seconds)}."
        return f"{message} was reached with a trusted error bar; raise max_time."

    def _show(self, progress: Progress, elapsed: float) -> None:
        verdict, status = self._weakest(self.state.tally()), "no hit yet"
        if math.isfinite(verdict.error):
            status = f"{_display.from_log(verdict.log_value)} +- {verdict.error:.1%}"
        progress.show(max(self._share_done(verdict), elapsed / self._target.max_time), status)


def refuted(log_value: float, error: float, exact: Exact) -> list[str]:
    """The failed diagnostic, if there is one, of an estimate whose answer is known."""
    finding = (
        f"Solving the chain's equations gives {_display.from_log(exact.log_value)}, which is"
        " further from this estimate than its error allows. rarefit.estimate returns that answer."
    )
    return [finding] if differs(log_value - exact.log_value, error) else []


def _duration(seconds: float) -> str:
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3600)):
        if seconds >= 2 * length:
            return f"{seconds:.2g} s ({seconds / length:.3g} {unit})"
    return f"{float(f'{seconds:.2g}'):g} s"
