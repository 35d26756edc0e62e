"""What a tally amounts to: its value, its error, and whether to believe them."""

from dataclasses import dataclass
from typing import Any

from rarefit._stats.tally import Tally
from rarefit.engine.plan import Plan
from rarefit.results import Estimate

MIN_REPLICATES = 32
# The spread of 32 is itself rough. With so many, a run is five errors out a tenth as often.
_AMPLE_REPLICATES = 128
_MIN_EFFECTIVE = 25
_MAX_SKEWNESS = 0.2  # Cochran's rule: n above 25 times the squared skewness of one replicate
_MAX_TAIL_SHAPE = 0.7  # as for Pareto-smoothed importance sampling (Vehtari and others)


def distrust(tally: Tally, skewness: float) -> list[str]:
    """The chief reason to distrust the error bar, if there is one."""
    n, hits = tally.n, tally.hits
    if n == 0:
        return ["No replicate finished, so the probability is unknown."]
    if hits == 0:
        return [f"No hit in {n:,} replicates: the probability is unknown, not zero."]
    if hits < min(n, _MIN_EFFECTIVE):
        return [f"Too few hits to trust the error bar: {hits} of {n:,} replicates had one."]
    if n < MIN_REPLICATES:
        return [f"Too few replicates to trust the error bar: {n}, of {MIN_REPLICATES} needed."]
    if tally.effective_size < _MIN_EFFECTIVE or skewness > _MAX_SKEWNESS:
        return [
            f"A few replicates carry the sum or its variance (the largest of {n:,} is"
            f" {tally.largest_share:.1%} of the sum), so the estimate and its error bar may both be"
            " too small."
        ]
    if (shape := tally.tail_shape) is not None and shape > _MAX_TAIL_SHAPE:
        return [
            f"The replicates are heavy-tailed (tail index {1 / shape:.2f}), so the estimate and its"
            " error bar may both be too small."
        ]
    return []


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
        return max(self._margin * self._noise, self._least_error)

    @property
    def met(self) -> bool:
        # More replicates cure the general failures, but seldom the method's own.
        precise = self.error <= max(self.rtol, self.plan.floor()) and not self.general_failures()
        return (precise and not self.plan.too_short(self.own)) or self.plan.hopeless(self.own)

    def stops(self, spare_steps: float) -> bool:
        """A run that has met its target may use so many steps in all, to firm up its error."""
        ample = self.tally.n >= _AMPLE_REPLICATES or self.tally.steps >= spare_steps
        return self.met and (ample or self.plan.hopeless(self.own))

    def general_failures(self) -> list[str]:
        return distrust(self.tally, self._lean)

    def alarms(self, given: list[str]) -> list[str]:
        """What the user must be told. Missing rtol on a budget of their own is no surprise."""
        # Skewed replicates are no alarm where the error meets rtol even with its margin for them.
        general = distrust(self.tally, 0.0) if self.error <= self.rtol else self.general_failures()
        reasons = [*given, *general, *self.plan.failed_diagnostics(self.own)]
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
            "error_widened_by": self.plan.error_inflation * self._margin,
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
    def _least_error(self) -> float:
        return max(self.plan.resolution(self.own), self.plan.floor())

    @property
    def _lean(self) -> float:
        return abs(self._skewness) if self.plan.reciprocal else self._skewness

    @property
    def _margin(self) -> float:
        """On the error of a run that ends while skewed: 5 if one replicate has all the variance."""
        return max(self._lean / _MAX_SKEWNESS, 1.0)

    @property
    def _skewness(self) -> float:
        """Of the estimate. Noise that is a small part of the error has little say in its shape."""
        if skewness := self.tally.skewness:
            skewness *= (self._noise / max(self._noise, self._least_error)) ** 3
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
