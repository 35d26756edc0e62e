"""What a tally amounts to: its value, its error, and whether to believe them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from rarefit._stats.tally import Tally
from rarefit.engine.plan import Plan
from rarefit.engine.stopping import trust
from rarefit.results import Estimate


@dataclass(frozen=True)
class Verdict:
    """`tally` is of the estimate that is judged, and `own` of all the rows of the plan's kernel."""

    plan: Plan[Any]
    rtol: float
    tally: Tally
    own: Tally

    @property
    def log_value(self) -> float:
        return self._as_probability(float(self.tally.log_means[0]))

    @property
    def error(self) -> float:
        return max(self._noise, self.plan.resolution(self.own), self.plan.floor())

    @property
    def met(self) -> bool:
        # More replicates cure the general failures, but seldom the method's own.
        precise = self.error <= max(self.rtol, self.plan.floor()) and not self.general_failures()
        return precise or self.plan.hopeless(self.own)

    def general_failures(self) -> list[str]:
        skewness = self._skewness
        return trust.failed_diagnostics(
            self.tally, abs(skewness) if self.plan.reciprocal else skewness
        )

    def alarms(self, given: list[str]) -> list[str]:
        """What the user must be told. Missing rtol on a budget of their own is no surprise."""
        reasons = [*given, *self.general_failures(), *self.plan.failed_diagnostics(self.own)]
        if self.plan.floor() > self.rtol:
            reasons.append(f"This method cannot get below rtol={self.plan.floor():g} here.")
        return list(dict.fromkeys(reasons)) + self.plan.advice(self.own) if reasons else []

    def result(self, given: list[str], notes: tuple[str, ...], context: dict[str, Any]) -> Estimate:
        """`given` are further reasons to withhold `converged`; `notes` are only passed on."""
        tally, error, reasons = self.tally, self.error, self.alarms(given)
        if not reasons and error > self.rtol:
            reasons = [f"The relative error is {error:.2g}, above rtol={self.rtol:g}."]
        checks = {
            "hits": tally.hits,
            "effective_replicates": tally.effective_size,
            "largest_share": tally.largest_share,
            "error_widened_by": self.plan.error_inflation,
        }
        return Estimate(
            log_value=self.log_value,
            rel_error=error,
            skewness=self._skewness,
            n_replicates=tally.n,
            n_steps=tally.steps,
            converged=not reasons,
            warnings=(*reasons, *notes),
            diagnostics=context | checks | {"history": self._history()},
        )

    @property
    def _noise(self) -> float:
        return self.plan.error_inflation * self.tally.rel_error

    @property
    def _skewness(self) -> float:
        """Of the estimate. Noise that is a small part of the error has little say in its shape."""
        if skewness := self.tally.skewness:
            skewness *= (self._noise / self.error) ** 3
        return -skewness if self.plan.reciprocal else skewness

    def _as_probability(self, log_mean: float) -> float:
        flipped = self.plan.reciprocal and log_mean > float("-inf")
        return min(0.0, -log_mean if flipped else log_mean)

    def _history(self) -> list[dict[str, float]]:
        plan, n = self.plan, self.tally.n
        entries = [
            (count, self._as_probability(log_mean), max(plan.error_inflation * error, plan.floor()))
            for count, log_mean, error in self.tally.history
            if count < n
        ]
        names = "n_replicates", "log_value", "rel_error"
        entries.append((n, self.log_value, self.error))
        return [dict(zip(names, entry, strict=True)) for entry in entries]
