"""SciPy distributions as models of independent steps, behind one interface."""

from __future__ import annotations

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from rarefit._validation import Array, shown

MAX_COORDINATES = 32
_MAX_SUMMED = 2**20
POLE = 750.0  # stands for a log-density of infinity


def is_law(value: Any) -> bool:
    """Whether it is a distribution of one variable: frozen, without shapes, or new-style."""
    return not isinstance(value, type) and hasattr(value, "support") and hasattr(value, "cdf")


def law_parameters(frozen: Any) -> dict[str, Any]:
    """Of a frozen SciPy distribution, by name."""
    shapes = (frozen.dist.shapes or "").replace(",", " ").split()
    rest = {"loc": 0} if isinstance(frozen.dist, stats.rv_discrete) else {"loc": 0, "scale": 1}
    named: dict[str, Any] = dict.fromkeys(shapes) | rest
    return named | dict(zip(named, frozen.args, strict=False)) | dict(frozen.kwds)


def with_parameters(law: Any, values: dict[str, Any]) -> Any:
    """A distribution of the same family, with some of its parameters changed."""
    if isinstance(law, stats.distributions.rv_frozen):
        family, known = law.dist, law_parameters(law)
    elif isinstance(law, stats.rv_continuous | stats.rv_discrete) and not law.shapes:
        family, known = law, law_parameters(law())
    elif type(law).__name__ == "multivariate_normal_frozen":
        family, known = stats.multivariate_normal, {"mean": law.mean, "cov": law.cov}
    elif type(law).__name__ == "StandardNormal":
        family, known = stats.Normal, {"mu": 0.0, "sigma": 1.0}
    else:  # new-style, unless it is transformed or no distribution at all
        family = type(law)
        known = {} if hasattr(law, "_dist") else dict(getattr(law, "_original_parameters", {}))
    if unknown := sorted(values.keys() - known.keys()):
        raise ValueError(
            f"model__{unknown[0]} is not a parameter of this model, which has"
            f" {', '.join(known) or 'none'}. Or set `model` itself."
        )
    return family(**known | values)


class Marginal:
    """A law of one variable. Its own generator is never drawn from, as clones would share it."""

    def __init__(self, name: str, law: Any) -> None:
        self.name, self.law = name, law
        self.family = getattr(law, "dist", law)
        self.new_style = not hasattr(law, "ppf")
        bases = {kind.__name__ for kind in type(self.family).__mro__}
        self.discrete = bool(bases & {"rv_discrete", "DiscreteDistribution"})
        try:
            ends = np.asarray(law.support(), dtype=float)
        except TypeError:
            raise TypeError(f"{name} needs its shape parameters, as in stats.gamma(2).") from None
        if ends.shape != (2,):
            raise ValueError(f"{name} has array parameters; for vector steps, give a list of laws.")
        if np.isnan(ends).any():
            raise ValueError(f"{name} has parameters that are not valid for its distribution.")
        self.lo, self.hi = float(ends[0]), float(ends[1])

    def quantile(self, q: Any) -> Array:
        if self._summed is not None:
            return np.asarray(self.lo + np.searchsorted(self._summed[:-1], q), dtype=float)
        return np.asarray(self.law.icdf(q) if self.new_style else self.law.ppf(q), dtype=float)

    @cached_property
    def _summed(self) -> Array | None:
        """The start of a long tail's cdf, where SciPy would add up masses until memory ran out."""
        generic = getattr(type(self.family), "_cdf", None) is stats.rv_discrete._cdf
        if not (generic and self.lo > -math.inf and self.hi - self.lo > _MAX_SUMMED):
            return None
        for size in (_MAX_SUMMED // 256, _MAX_SUMMED):
            masses = np.exp(self.log_density(self.lo + np.arange(size, dtype=float)))
            if masses.sum() > 0.9995:
                break
        return np.cumsum(masses) if masses[-1] < masses.max() else None

    def mass_above(self, x: float) -> float:
        return float(self.law.ccdf(x) if self.new_style else self.law.sf(x))

    def log_density(self, x: Array) -> Array:
        """Of the pdf or the pmf; -inf where SciPy gives NaN, as it may far out in a tail."""
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if self.differentiated:
                logs = np.log(self._slope(x))
            elif self.discrete and self.family is not self.law:
                shapes, loc, _ = self.family._parse_args(*self.law.args, **self.law.kwds)
                logs = self.family.logpmf(
                    np.round(x - loc), *shapes
                )  # (k + loc) - loc may not be k
            else:
                logs = self.law.logpmf(x) if self.discrete else self.law.logpdf(x)
        return np.asarray(np.nan_to_num(logs, nan=-np.inf, posinf=POLE, neginf=-np.inf))

    def _slope(self, x: Array) -> Array:
        """Unlike SciPy's, this difference stays in the support and is 0 where the cdf is flat."""
        low, middle, high = self._quartiles
        half = np.minimum(1e-4 * (high - low), 1e-2 * np.minimum(x - self.lo, self.hi - x))
        left, right, law = x - half, x + half, self.law
        mass = np.where(x < middle, law.cdf(right) - law.cdf(left), law.sf(left) - law.sf(right))
        return np.asarray(mass / (right - left))

    @cached_property
    def _quartiles(self) -> Array:
        return self.quantile([0.25, 0.5, 0.75])

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        if self.new_style:
            return np.asarray(self.law.sample(count, rng=rng), dtype=float)
        return np.asarray(self.law.rvs(size=count, random_state=rng), dtype=float)

    def listed_points(self) -> Array:
        """The atoms of a law given by its values, or the edges of a histogram; else none."""
        points = np.asarray(getattr(self.family, "xk", getattr(self.family, "_hbins", [])), float)
        if len(points) < 2 or (points[0], points[-1]) == (self.lo, self.hi):
            return points - points[:1] + self.lo if len(points) == 1 else points
        return np.asarray(np.interp(points, points[[0, -1]], [self.lo, self.hi]))

    def outposts(self) -> Array:
        """Points in the far tails and in a mixture's parts, where mass may lie beyond a gap."""
        levels, points = 0.1 ** np.arange(4, 14), [np.empty(0)]
        for part in getattr(self.law, "components", ()):
            points.append(Marginal(self.name, part).quantile(np.r_[levels, 0.5, 1 - levels]))
        if getattr(type(self.family), "_cdf", None) is not stats.rv_continuous._cdf:  # else slow
            with np.errstate(all="ignore"), warnings.catch_warnings(), suppress(Exception):
                warnings.simplefilter("ignore")
                points.append(self.quantile(np.r_[levels, 1 - levels]))
        found = np.concatenate(points)
        found = found[(found > self.lo) & (found < self.hi)]
        return found[self.log_density(found) > -np.inf]

    @property
    def differentiated(self) -> bool:
        """Whether the law has only a cdf, whose differences lose the far tails."""
        kind, base = type(self.family), stats.rv_continuous
        return issubclass(kind, base) and (kind._pdf, kind._logpdf) == (base._pdf, base._logpdf)

    def is_one_of(self, *names: str) -> bool:
        """Whether it is of a SciPy family itself, and not a subclass that may differ."""
        known = (getattr(stats, name, None) for name in names)
        kinds = tuple(kind if isinstance(kind, type) else type(kind) for kind in known)
        standard = "Normal" in names and type(self.family).__name__ == "StandardNormal"
        return standard or type(self.family) in kinds


@dataclass(frozen=True)
class Steps:
    """A step is `shift + mixing @ u`, for independent coordinates u; or u, if `mixing` is None."""

    marginals: tuple[Marginal, ...]
    shape: tuple[int, ...]
    shift: Array
    mixing: Array | None = None

    @classmethod
    def of(cls, model: Any) -> Steps | None:
        """None if the model is no distribution."""
        if is_law(model):
            return cls((Marginal("model", model),), (), np.zeros(1))
        if type(model).__name__ == "multivariate_normal_frozen":
            _check_size(len(model.mean))
            mixing = _root(np.asarray(model.cov, dtype=float))
            normals = (Marginal("model", stats.norm()),) * mixing.shape[1]
            return cls(normals, model.mean.shape, np.asarray(model.mean, dtype=float), mixing)
        if not isinstance(model, list | tuple):
            return None
        if not all(map(is_law, model)):
            raise TypeError(f"model, as a list, must hold SciPy distributions; got {shown(model)}.")
        _check_size(len(model))
        marginals = tuple(Marginal(f"model[{j}]", law) for j, law in enumerate(model))
        return cls(marginals, (len(model),), np.zeros(len(model)))

    def at(self, coordinates: Array) -> Array:
        """Steps, shape (count, dim), from their independent coordinates."""
        return coordinates if self.mixing is None else self.shift + coordinates @ self.mixing.T

    def quantiles(self, q: Any) -> Array:
        """Of each coordinate; shape (len(q), coordinates)."""
        return np.column_stack([marginal.quantile(q) for marginal in self.marginals])

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.at(np.column_stack([marginal.draw(count, rng) for marginal in self.marginals]))


def _check_size(size: int) -> None:
    if not 1 <= size <= MAX_COORDINATES:
        raise ValueError(f"model must have 1 to {MAX_COORDINATES} coordinates; got {size}.")


def _root(covariance: Array) -> Array:
    """A matrix of full column rank that gives the covariance; diagonal where that is."""
    variances, axes = np.diag(covariance), np.eye(len(covariance))
    if np.count_nonzero(covariance - np.diag(variances)):
        variances, axes = np.linalg.eigh(covariance)
        variances[variances < 1e-14 * variances.max()] = 0
    if not variances.max() > 0:
        raise ValueError("model has a covariance of zero, so its sum is not random.")
    return np.asarray((axes * np.sqrt(variances))[:, variances > 0])
