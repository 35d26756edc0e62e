"""The records that estimators return."""

from __future__ import annotations

import dataclasses
import decimal
import math
import re
import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning

from rarefit import _display, _json, _validation

__all__ = ["ChainMean", "Estimate", "FailureMode", "Mean", "WeightedPaths"]

_FORMAT, _VERSION = "rarefit.Estimate", 1


@dataclass(frozen=True, repr=False, kw_only=True)
class Estimate:
    """A probability with its error.

    Attributes
    ----------
    log_value : float
        The natural logarithm of the estimate; right where `value` underflows.
    rel_error : float
        The standard error over the estimate. It is infinite when there was no hit, and 0 only for
        an answer known exactly.
    skewness : float
        Of the estimate's sampling law, as the replicates show it. It shapes the interval.
    n_replicates, n_steps : int
        Independent replicates, and the model steps that they took. The pilot is not counted.
    converged : bool
        True only if `rel_error` met the target and the diagnostics trust it.
    warnings : tuple of str
        Why it did not converge, and what the pilot warned of.
    diagnostics : dict
        What the method learned and measured, as plain numbers, strings, lists and dicts.
    """

    log_value: float
    rel_error: float
    skewness: float = 0.0
    n_replicates: int
    n_steps: int
    converged: bool
    warnings: tuple[str, ...] = ()
    diagnostics: dict[str, Any] = field(default_factory=dict, hash=False)

    @property
    def value(self) -> float:
        """The estimate. It underflows to 0 below about 1e-308: use `log_value` there."""
        return math.exp(self.log_value)

    @property
    def std_error(self) -> float:
        """The standard error of `value`."""
        return math.inf if math.isinf(self.rel_error) else self.value * self.rel_error

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        """As `value`; with "e" or "g", right where that underflows."""
        parts = re.fullmatch(r"(.*?)(\.\d+)?([eEgG]?)", spec)
        if parts and (parts[2] or parts[3]) and -math.inf < self.log_value < -700:
            exact = decimal.Context(Emin=decimal.MIN_EMIN).exp(decimal.Decimal(self.log_value))
            layout = re.sub("[#_]", "", parts[1])
            return format(exact, f"{layout}{parts[2] or '.6'}{parts[3] or 'g'}")
        return format(self.value, spec) if spec else str(self)

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[float, float]:
        """An interval for the probability, longer above than below; (0, 1) if there was no hit."""
        low, high = self.log_confidence_interval(confidence_level)
        return math.exp(low), math.exp(high)

    def log_confidence_interval(self, confidence_level: float = 0.95) -> tuple[float, float]:
        """The natural logarithms of the ends of `confidence_interval`."""
        t, error = student(self.n_replicates, confidence_level), self.rel_error
        # A run stops when its replicates look precise and even, which favours those whose spread
        # came out low. So the error is raised by half of its own standard error.
        error *= 1 + 0.5 / math.sqrt(2 * max(self.n_replicates, 1))
        if error == 0:
            return self.log_value, self.log_value
        if math.isinf(error):
            return -math.inf, 0.0
        # Student's interval on the log scale. Skewed replicates that come out low also look
        # precise, so the upper end goes as far as Hall's (1992) transformation does, if further.
        above = t * error
        if self.skewness > 1e-6:
            reach = 3 * (1 - math.cbrt(1 - self.skewness * (t + self.skewness / 6))) / self.skewness
            above = max(above, math.log1p(reach * error))
        return self.log_value - t * error, min(0.0, self.log_value + above)

    def to_json(self) -> str:
        """Strict JSON that `from_json` reads back exactly, in this and every later release."""
        record = {"format": _FORMAT, "version": _VERSION, "value": self.value}
        record |= {"std_error": self.std_error, **dataclasses.asdict(self)}
        return _json.dumps(record)

    @classmethod
    def from_json(cls, text: str | bytes) -> Estimate:
        """Read the text that `to_json` wrote."""
        try:
            record = _json.loads(text)
        except (TypeError, ValueError, RecursionError) as error:
            raise _unreadable(str(error)) from None
        if not isinstance(record, dict) or record.get("format") != _FORMAT:
            raise _unreadable(f'it lacks "{_FORMAT}"')
        if record.get("version") != _VERSION:
            raise ValueError(
                f"text has format version {record.get('version')!r}, and this release reads only"
                f" version {_VERSION}. Upgrade rarefit."
            )
        for name, kinds in _FIELD_TYPES.items():
            if type(record.get(name)) not in kinds or record[name] != record[name]:
                raise _unreadable(f"it is damaged, and {name!r} is missing or of the wrong type")
        if record["log_value"] > 0 or record["rel_error"] < 0:
            raise _unreadable("it is damaged, and 'log_value' or 'rel_error' is out of range")
        record["warnings"] = tuple(map(str, record["warnings"]))
        return cls(**{name: record[name] for name in _FIELD_TYPES})

    @classmethod
    def _unknown(cls, *reasons: str) -> Estimate:
        return cls(
            log_value=-math.inf,
            rel_error=math.inf,
            n_replicates=0,
            n_steps=0,
            converged=False,
            warnings=reasons,
        )

    def _row(self) -> dict[str, str]:
        """For a table of estimates."""
        summary = {"95% interval": "", "converged": "yes"} | self._summary()
        return {name: summary[name] for name in ("estimate", "95% interval", "converged")}

    def __repr__(self) -> str:
        return _display.as_text("Estimate", self._summary(), self.warnings)

    def _repr_html_(self) -> str:
        return _display.as_html("Estimate", self._summary(), self.warnings, self.diagnostics)

    def _summary(self) -> dict[str, str]:
        value = _display.from_log(self.log_value)
        asked = {"event": str(self.diagnostics["event"])} if "event" in self.diagnostics else {}
        chosen = {}
        if "reason" in self.diagnostics:
            chosen["method"] = f"{self.diagnostics.get('estimator')}. {self.diagnostics['reason']}"
        if self.rel_error == 0:
            return asked | {"estimate": f"{value}, exactly"} | chosen
        if math.isinf(self.rel_error):
            value = "unknown (no hit)" if self.log_value == -math.inf else f"{value}, error unknown"
        else:
            value += f" +- {100 * self.rel_error:.2g}%" if self.rel_error < 0.99 else " +- 100%"
        low, high = map(_display.from_log, self.log_confidence_interval())
        return {
            **asked,
            "estimate": value,
            "95% interval": f"{low} to {high}",
            "converged": "yes" if self.converged else "NO",
            "work": f"{self.n_replicates:,} replicates, {self.n_steps:,} steps",
        } | chosen


@dataclass(frozen=True, repr=False, eq=False)
class FailureMode:
    """One way in which a function of a random vector fails.

    Attributes
    ----------
    share : float
        Of the probability of failure, as the pilot measured it.
    point : ndarray
        The inputs at its likeliest point in normal scores: its design point.
    reliability_index : float
        That point's distance from the inputs' medians, in standard deviations.
    importance : ndarray
        For each input, its share of the squared normal scores there. They sum to 1, unless the
        medians themselves fail.
    """

    share: float
    point: _validation.Array
    reliability_index: float
    importance: _validation.Array

    @property
    def inputs(self) -> list[int]:
        """Those that matter, the most important first: at least a twentieth as much as that."""
        order = np.argsort(-self.importance, kind="stable")
        return [int(j) for j in order if self.importance[j] > self.importance[order[0]] / 20]

    def __repr__(self) -> str:
        inputs = self.inputs
        shown = [f"x[{j}] = {self.point[j]:.4g}" for j in inputs[:6]] or ["the medians"]
        more = f" and {len(inputs) - 6:,} more" * (len(inputs) > 6)
        return (
            f"FailureMode({self.share:.1%} of failures, likeliest at {', '.join(shown)}{more};"
            f" reliability index {self.reliability_index:.2f})"
        )


class _Pair(NamedTuple):
    paths: Any
    log_weights: _validation.Array


class WeightedPaths(_Pair):
    """Paths, in an array or if their lengths differ a list; and logs of weights that sum to 1.

    It unpacks as those two. For a timed model or a JumpProcess, `times` has the time at which each
    state of each path began.
    """

    times: list[_validation.Array] | None = None
    _jumps = False  # whether a path stays in each state until the next

    @property
    def effective_size(self) -> float:
        """The number of equally weighted paths that these are worth (Kish's)."""
        return float(1 / np.exp(2 * self.log_weights).sum())

    def _checked(self) -> WeightedPaths:
        if self.effective_size < min(25, (count := len(self.paths)) / 20):
            warnings.warn(
                f"A few paths carry the weight: {count:,} count as {self.effective_size:.1f}, so"
                " averages over them are unreliable. Draw more paths.",
                ConvergenceWarning,
                stacklevel=3,
            )
        return self


class Mean(float):
    """A simulated mean: a float that also has `value` and `std_error`."""

    std_error: float
    _asked = ""  # in words

    def __new__(cls, value: float, std_error: float = 0.0) -> Self:
        mean = super().__new__(cls, value)
        mean.std_error = std_error
        return mean

    @property
    def value(self) -> float:
        return float(self)


class ChainMean(Mean):
    """A mean over independent chains, whose spread gives its `std_error`.

    `converged` is true only if the target was met and the chains agree; `warnings` says why not.
    `effective_size` is the number of independent draws that would be as precise.
    """

    converged: bool
    warnings: tuple[str, ...]
    n_chains: int
    r_hat: float
    effective_size: float

    @property
    def rel_error(self) -> float:
        return self.std_error / abs(self) if self else math.inf

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[float, float]:
        """Student's interval."""
        reach = student(self.n_chains, confidence_level) * self.std_error
        return self - reach, self + reach

    def __repr__(self) -> str:
        doubt = "" if self.converged else " (not converged)"
        return f"{self.value:.6g} +- {self.std_error:.2g}{doubt}{self._asked and ', '}{self._asked}"

    __str__ = __repr__


def student(count: int, confidence_level: float) -> float:
    """Half the width of an interval from so many replicates, in standard errors."""
    level = _validation.confidence(confidence_level)
    return -float(special.stdtrit(max(count - 1, 1), (1 - level) / 2))


_FIELD_TYPES: dict[str, tuple[type, ...]] = {
    "log_value": (float, int),
    "rel_error": (float, int),
    "skewness": (float, int),
    "n_replicates": (int,),
    "n_steps": (int,),
    "converged": (bool,),
    "warnings": (list,),
    "diagnostics": (dict,),
}


def _unreadable(reason: str) -> ValueError:
    return ValueError(f"text must be the JSON that to_json() wrote, unchanged: {reason}.")
