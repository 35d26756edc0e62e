"""The one driver: from a plan and a seed to an Estimate."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Any, Generic

from rarefit import _display
from rarefit.engine import _trust
from rarefit.engine._plan import Plan, Problem
from rarefit.engine._progress import Progress
from rarefit.engine._run import Run
from rarefit.engine._streams import Key
from rarefit.engine._tally import Tally
from rarefit.results import Estimate


@dataclass(frozen=True)
class Target:
    rtol: float
    n_replicates: int | None
    max_time: float


class Driver(Generic[Problem]):
    def __init__(self, plan: Plan[Problem], problem: Problem, key: Key, target: Target) -> None:
        self._plan, self._target = plan, target
        self._run = Run(plan.kernel(problem), key, target.n_replicates or math.inf, self._met)
        self._cut_short: str | None = None
        self._one_thread = problem.needs_gil

    def run(self, n_threads: int, progress: Progress) -> None:
        """Whatever this raises, `result` then gives the estimate so far."""
        start = time.monotonic()
        n_threads = 1 if self._one_thread else n_threads

        def report(elapsed: float) -> None:
            if progress.due(elapsed):
                self._show(progress, elapsed)

        with progress:
            try:
                self._run.execute(n_threads, self._target.max_time, report)
            except BaseException as error:
                cause = "Ctrl-C" if isinstance(error, KeyboardInterrupt) else type(error).__name__
                self._cut_short = f"The run was interrupted by {cause}."
                raise
            report(time.monotonic() - start)
        if not self._run.complete:
            self._cut_short = self._out_of_time()

    def alarms(self) -> list[str]:
        """What the user must be told. Missing rtol on a budget of their own is no surprise."""
        tally = self._run.tally
        reasons = [*filter(None, [self._cut_short]), *self._doubts(tally)]
        if self._plan.floor() > self._target.rtol:
            reasons.append(f"This method cannot get below rtol={self._plan.floor():g} here.")
        return reasons + self._plan.advice(tally) if reasons else []

    def result(self, notes: tuple[str, ...], context: dict[str, Any]) -> Estimate:
        tally, rtol = self._run.tally, self._target.rtol
        error, reasons = self._error(tally), self.alarms()
        if not reasons and error > rtol:
            reasons = [f"The relative error is {error:.2g}, above rtol={rtol:g}."]
        trust = {
            "hits": tally.hits,
            "effective_replicates": tally.effective_size,
            "largest_share": tally.largest_share,
            "error_widened_by": self._plan.caution,
        }
        return Estimate(
            log_value=self._log_value(tally),
            rel_error=error,
            skewness=self._skewness(tally),
            n_replicates=tally.n,
            n_steps=tally.steps,
            converged=not reasons,
            warnings=(*reasons, *notes),
            diagnostics=context | trust | self._plan.diagnostics(tally),
        )

    def _log_value(self, tally: Tally) -> float:
        log_mean = float(tally.log_means[0])
        return min(0.0, -log_mean if self._plan.reciprocal and tally.hits else log_mean)

    def _error(self, tally: Tally) -> float:
        plan = self._plan
        return max(plan.caution * tally.rel_error, plan.resolution(tally), plan.floor())

    def _skewness(self, tally: Tally) -> float:
        """Of the estimate. Noise that is a small part of the error has little say in its shape."""
        plan, skewness = self._plan, tally.skewness
        if skewness:
            skewness *= (plan.caution * tally.rel_error / self._error(tally)) ** 3
        return -skewness if plan.reciprocal else skewness

    def _general_doubts(self, tally: Tally) -> list[str]:
        skewness = self._skewness(tally)
        return _trust.doubts(tally, abs(skewness) if self._plan.reciprocal else skewness)

    def _doubts(self, tally: Tally) -> list[str]:
        return self._general_doubts(tally) + self._plan.doubts(tally)

    def _met(self, tally: Tally) -> bool:
        # More replicates cure the general doubts, but seldom the method's own.
        rtol = max(self._target.rtol, self._plan.floor())
        precise = self._error(tally) <= rtol and not self._general_doubts(tally)
        return precise or self._plan.hopeless(tally)

    def _share_done(self) -> float:
        tally, target = self._run.tally, self._target
        if target.n_replicates:
            return tally.n / target.n_replicates
        return min(target.rtol / self._error(tally), 1) ** 2

    def _out_of_time(self) -> str:
        tally, target = self._run.tally, self._target
        wanted = (
            f"{target.n_replicates:,} replicates"
            if target.n_replicates
            else f"rtol={target.rtol:g}"
        )
        message = f"The time limit (max_time={target.max_time:g} s) came before {wanted}"
        share = min(
            self._share_done(), 1 if target.n_replicates else tally.n / _trust.MIN_REPLICATES
        )
        if 0 < share < 1:
            return f"{message}, which would need about {_duration(target.max_time / share)}."
        return f"{message} was reached with a trusted error bar; raise max_time."

    def _show(self, progress: Progress, elapsed: float) -> None:
        tally = self._run.tally
        status = "no hit yet"
        if math.isfinite(error := self._error(tally)):
            status = f"{_display.from_log(self._log_value(tally))} +- {error:.1%}"
        progress.show(max(self._share_done(), elapsed / self._target.max_time), status)


def _duration(seconds: float) -> str:
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3600)):
        if seconds >= 2 * length:
            return f"{seconds:.2g} s ({seconds / length:.3g} {unit})"
    return f"{float(f'{seconds:.2g}'):g} s"
