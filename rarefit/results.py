"""The records that estimators return."""

from __future__ import annotations

import dataclasses
import decimal
import math
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning

from rarefit import _display, _json, _validation
from rarefit._errors import warn

__all__ = ["ChainMean", "Estimate", "FailureMode", "Mean", "WeightedPaths"]

_FORMAT, _VERSION = "rarefit.Estimate", 1


@dataclass(frozen=True, repr=False, kw_only=True)
class Estimate:
    """A probability with its error.

    Every `estimate` of a probability returns one. Its `value` is the probability and `std_error`
    the standard error. Printing it shows those, the event in words and the 95% interval.
    ``float(result)`` is its value, and a format such as ``f"{result:.2e}"`` works below 1e-308 too.

    Attributes
    ----------
    log_value : float
        The natural logarithm of the estimate. It stays right where `value` underflows to 0.
    rel_error : float
        The standard error over the estimate. It is infinite when there was no hit, and 0 only for
        an answer that is known exactly.
    skewness : float
        The skewness of the estimate's sampling law, as the replicates show it. It shapes the upper
        end of the interval.
    n_replicates : int
        The number of independent replicates.
    n_steps : int
        The model steps that they took. The pilot's are not counted.
    converged : bool
        True only if `rel_error` met the target and every trust check passed.
    warnings : tuple of str
        Why it did not converge, and what the pilot warned of.
    diagnostics : dict
        What the method learned and measured, as plain numbers, strings, lists and dicts. Among the
        keys are "estimator", "event", "seed" and "pilot_steps". The manual lists the others.

    See Also
    --------
    rarefit.estimate : Compute one.
    rarefit.plot.convergence : Plot it as its replicates came in.

    Examples
    --------
    >>> from scipy import stats
    >>> import rarefit as rf
    >>> result = rf.estimate(stats.norm(), rf.SumTail(100, above=50), rtol=0.01, random_state=0)
    >>> print(f"{result.value:.0e}", result.rel_error <= 0.01, result.converged)
    3e-07 True True

    A probability may be too small for a float. Its logarithm is not:

    >>> tiny = rf.estimate(stats.norm(), rf.SumTail(100, above=500), random_state=0)
    >>> tiny.value
    0.0
    >>> print(f"{tiny.log_value:.0f}, exactly {stats.norm(scale=10).logsf(500):.2f}")
    -1255, exactly -1254.83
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
        """Return a confidence interval for the probability.

        It is Student's interval on the log scale, so it reaches further above the estimate than
        below. It is widened a little, since runs stop when they happen to look precise. Its upper
        end also allows for skewed replicates.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The chance that the interval holds the true value, between 0 and 1.

        Returns
        -------
        low : float
            The lower end. It is 0 if there was no hit.
        high : float
            The upper end. It is 1 if there was no hit, and equals `low` for an exact answer.

        Examples
        --------
        >>> from scipy import stats
        >>> import rarefit as rf
        >>> event = rf.SumTail(100, above=50)
        >>> result = rf.estimate(stats.norm(), event, rtol=0.01, random_state=0)
        >>> low, high = result.confidence_interval(0.99)
        >>> print(f"{low:.0e} to {high:.0e}", low < result.value < high)
        3e-07 to 3e-07 True
        """
        low, high = self.log_confidence_interval(confidence_level)
        return math.exp(low), math.exp(high)

    def log_confidence_interval(self, confidence_level: float = 0.95) -> tuple[float, float]:
        """Return the natural logarithms of the ends of `confidence_interval`.

        Use it below about 1e-308, where the ends themselves underflow to 0.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The chance that the interval holds the true value, between 0 and 1.

        Returns
        -------
        low : float
            The logarithm of the lower end.
        high : float
            The logarithm of the upper end.

        Examples
        --------
        >>> from scipy import stats
        >>> import rarefit as rf
        >>> event = rf.SumTail(100, above=500)
        >>> result = rf.estimate(stats.norm(), event, rtol=0.01, random_state=0)
        >>> result.confidence_interval()
        (0.0, 0.0)
        >>> [round(end) for end in result.log_confidence_interval()]
        [-1255, -1255]
        """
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
        """Write the estimate as strict JSON.

        `from_json` reads it back exactly, in this and every later release. A pickle makes no such
        promise.

        Returns
        -------
        str
            One JSON object, with every field and also "value" and "std_error".

        Examples
        --------
        >>> import json
        >>> from scipy import stats
        >>> import rarefit as rf
        >>> result = rf.estimate(stats.norm(), rf.SumTail(100, above=50), random_state=0)
        >>> record = json.loads(result.to_json())
        >>> record["format"], record["value"] == result.value
        ('rarefit.Estimate', True)
        """
        record = {"format": _FORMAT, "version": _VERSION, "value": self.value}
        record |= {"std_error": self.std_error, **dataclasses.asdict(self)}
        return _json.dumps(record)

    @classmethod
    def from_json(cls, text: str | bytes) -> Estimate:
        """Read an estimate from the text that `to_json` wrote.

        Parameters
        ----------
        text : str or bytes
            The JSON, from this or an earlier release.

        Returns
        -------
        Estimate
            Equal to the one that was written.

        Raises
        ------
        ValueError
            If the text is not such a record, is damaged, or is in a newer format.

        Examples
        --------
        >>> from scipy import stats
        >>> import rarefit as rf
        >>> result = rf.estimate(stats.norm(), rf.SumTail(100, above=50), random_state=0)
        >>> rf.Estimate.from_json(result.to_json()) == result
        True
        """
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
            method = self.diagnostics.get("estimator") if self.rel_error else "No simulation"
            chosen["method"] = f"{method}. {self.diagnostics['reason']}"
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

    A fitted `SubsetSimulation` lists them in `modes_`. Each is described in normal scores, which
    are the inputs transformed to standard normal variables.

    Attributes
    ----------
    share : float
        Its part of the probability of failure, as the pilot measured it. It is good to a few
        percentage points.
    point : ndarray of shape (n_inputs,)
        The inputs at its design point, which is its likeliest point in normal scores.
    reliability_index : float
        That point's distance from the inputs' medians, in standard deviations.
    importance : ndarray of shape (n_inputs,)
        Each input's share of the squared normal scores there. They sum to 1, unless the medians
        themselves fail.

    See Also
    --------
    SubsetSimulation : The estimator that finds the modes.

    Examples
    --------
    A part fails when its load exceeds its strength. The margin between them has mean 250 and
    standard deviation 50, and the load makes 64% of its variance:

    >>> from scipy import stats
    >>> import rarefit as rf
    >>> strength, load = stats.norm(500, 30), stats.norm(250, 40)
    >>> failure = rf.Exceedance(0, of=lambda x: x[1] - x[0])
    >>> mode = rf.SubsetSimulation([strength, load], failure, random_state=0).fit().modes_[0]
    >>> print(f"{mode.reliability_index:.1f}", mode.importance.round(1), mode.inputs)
    5.0 [0.4 0.6] [1, 0]
    """

    share: float
    point: _validation.Array
    reliability_index: float
    importance: _validation.Array

    @property
    def inputs(self) -> list[int]:
        """The indices of the inputs that matter, the most important first.

        An input matters if it has over a twentieth of the greatest `importance`.
        """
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
    """Sampled paths, with the weights that make averages over them right.

    The `sample` methods of `ConditionedIS` and the splitting estimators return one. It unpacks as
    ``paths, log_weights``. Weigh every average by ``exp(log_weights)``: a plain one is biased.

    Attributes
    ----------
    paths : ndarray or list of ndarray
        One path in each row; or a list, if their lengths can differ.
    log_weights : ndarray of shape (n_paths,)
        The natural logarithms of weights that sum to 1.
    times : list of ndarray or None
        For a timed model or a `JumpProcess`, the time at which each state of each path began.

    See Also
    --------
    rarefit.plot.paths : Plot the paths.

    Examples
    --------
    Given that 100 normal steps add up to more than 50, their mean is just over 0.5:

    >>> import numpy as np
    >>> from scipy import stats
    >>> import rarefit as rf
    >>> walk = rf.ConditionedIS(stats.norm(), rf.SumTail(100, above=50), random_state=0)
    >>> paths, log_weights = walk.sample(1000)
    >>> paths.shape
    (1000, 100)
    >>> print(f"{np.exp(log_weights) @ paths.mean(axis=1):.2f}")
    0.52
    """

    times: list[_validation.Array] | None = None
    _jumps = False  # whether a path stays in each state until the next

    @property
    def effective_size(self) -> float:
        """The number of equally weighted paths that these are worth (Kish's)."""
        return float(1 / np.exp(2 * self.log_weights).sum())

    def _checked(self) -> WeightedPaths:
        if self.effective_size < min(25, (count := len(self.paths)) / 20):
            warn(
                f"A few paths carry the weight: {count:,} count as {self.effective_size:.1f}, so"
                " averages over them are unreliable. Draw more paths.",
                ConvergenceWarning,
            )
        return self


class Mean(float):
    """A simulated mean: a float that also has a standard error.

    It serves wherever a float does. Arithmetic on it gives a plain float, without the error.

    Attributes
    ----------
    std_error : float
        The standard error of the simulation.

    See Also
    --------
    ConditionedIS.conditional_mean : A method that returns one.
    RegenerativeLD.psi : Another.

    Examples
    --------
    The mean of the first of ten steps, given that they add up to 20:

    >>> from scipy import stats
    >>> import rarefit as rf
    >>> walk = rf.ConditionedIS(stats.norm(), rf.SumTail(10, above=20), random_state=0)
    >>> mean = walk.conditional_mean(lambda steps: steps[0], total=20)
    >>> print(round(mean), isinstance(mean, float), mean.std_error < 0.05)
    2 True True
    """

    std_error: float
    _asked = ""  # in words

    def __new__(cls, value: float, std_error: float = 0.0) -> Self:
        mean = super().__new__(cls, value)
        mean.std_error = std_error
        return mean

    @property
    def value(self) -> float:
        """The number itself, as a plain float."""
        return float(self)


class ChainMean(Mean):
    """A mean over independent chains: a float with an error and checks of convergence.

    `ReScaLE.estimate` returns one.

    Attributes
    ----------
    std_error : float
        The standard error of the simulation, from the spread between the chains. It is not the
        spread of what was averaged.
    converged : bool
        True only if the error met its target and the chains agree.
    warnings : tuple of str
        Why it did not converge, and what the fit warned of.
    r_hat : float
        The R-hat statistic, which is near 1 when the chains agree.
    effective_size : float
        The number of independent draws that would be as precise.

    See Also
    --------
    ReScaLE.estimate : Compute one.

    Examples
    --------
    The mean of a density proportional to ``1 / cosh(x - 3)``:

    >>> import numpy as np
    >>> import rarefit as rf
    >>> target = rf.Density(lambda x: -np.tanh(x - 3), lambda x: -np.cosh(x - 3) ** -2, bound=0.5)
    >>> mean = rf.ReScaLE(target, random_state=0).fit().estimate(rtol=0.01)
    >>> print(round(mean), mean.converged, mean.r_hat < 1.05)
    3 True True
    """

    converged: bool
    warnings: tuple[str, ...]
    n_chains: int
    r_hat: float
    effective_size: float

    @property
    def rel_error(self) -> float:
        """The standard error over the size of the mean; infinite if the mean is 0."""
        return self.std_error / abs(self) if self else math.inf

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[float, float]:
        """Return Student's confidence interval for the mean.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The chance that the interval holds the true value, between 0 and 1.

        Returns
        -------
        low : float
            The lower end.
        high : float
            The upper end.

        Examples
        --------
        >>> import numpy as np
        >>> import rarefit as rf
        >>> target = rf.Density(lambda x: -np.tanh(x - 3), lambda x: -np.cosh(x - 3) ** -2, 0.5)
        >>> mean = rf.ReScaLE(target, random_state=0).fit().estimate(rtol=0.01)
        >>> low, high = mean.confidence_interval()
        >>> 2.7 < low < mean < high < 3.3  # the exact mean is 3
        True
        """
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
