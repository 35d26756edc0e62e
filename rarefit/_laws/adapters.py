"""SciPy distributions as models of independent steps, behind one interface."""

from __future__ import annotations

import math
import timeit
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
from scipy import stats

from rarefit._validation import Array, shown
from .draws import inherits, inverted, quantiles
from .interpolant import Interpolant
from .poisson_binomial import poisson_binomial
from .stable import Stable

_MAX_SUMMED = 2**20
POLE = 750.0  # stands for a log-density of infinity
HAZARDS = (760.0, 6000.0)  # minus the log of the smallest mass kept: at first, and if need be
_SHALLOW = 30.0  # the same, where a density's far tails are lost
# SciPy finds these densities numerically: the first with noise for tails, and all of them slowly.
_NOISY = "kstwo", "studentized_range"
_SLOW = *_NOISY, "irwinhall", "ksone", "levy_stable"
_TABLE_POINTS = 2e5  # at which a table reads a density, or about
_QUICK = 2e-5  # seconds for a point; a density that takes no more is never interpolated


class Clock(Protocol):
    def can_spare(self, seconds: float = 0.0) -> bool: ...

    def check(self) -> None: ...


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
        if type(getattr(law, "dist", None)).__name__ == "poisson_binom_gen":
            law = poisson_binomial(name, *law_parameters(law).values())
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
            raise ValueError(f"{name} has array parameters; for a vector, give a list of laws.")
        if np.isnan(ends).any():
            raise ValueError(
                f"{name} has parameters that are not valid for its distribution. See its page in"
                " SciPy's manual; a scale must be above 0."
            )
        self.lo, self.hi = float(ends[0]), float(ends[1])
        self.clock: Clock | None = None  # of the pilot that tabulates it
        self._quantiles: dict[str, Array] = {}
        self._interpolant: Interpolant | None = None
        self._stable: Stable | None = None
        if self.is_one_of("levy_stable"):
            self._stable = Stable(self.family.parameterization, *map(float, self.parameters))
            self.lo, self.hi = self._stable.lo, self._stable.hi

    @cached_property
    def parameters(self) -> list[Any]:
        """Of an old-style law: its shapes, its loc and, if it is continuous, its scale."""
        if self.family is self.law:
            return [0] if self.discrete else [0, 1]
        return list(law_parameters(self.law).values())

    def quantile(self, q: Any) -> Array:
        if self._summed is not None:
            return np.asarray(self.lo + np.searchsorted(self._summed[:-1], q), dtype=float)
        if (key := repr(np.asarray(q).tolist())) not in self._quantiles:  # each may take seconds
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                found = self.law.icdf(q) if self.new_style else quantiles(self.name, self.law, q)
            self._quantiles[key] = np.asarray(found, dtype=float)
        return self._quantiles[key].copy()

    def bulk(self) -> Array:
        """Points across the body of a continuous law; of a slow one, from few of its quantiles."""
        if self._interpolant is None:
            return self.quantile(np.r_[1e-3, np.linspace(0, 1, 25)[1:-1], 1 - 1e-3])
        return np.asarray(np.interp(np.linspace(0, 2, 25), [0, 1, 2], self._anchors))

    @cached_property
    def _anchors(self) -> Array:
        if stable := self._stable:
            room = min(stable.scale, stable.centre - self.lo, self.hi - stable.centre)
            return np.asarray(stable.centre + room * np.array([-0.9, 0, 0.9]))
        return np.insert(self.quantile([0.01, 0.99]), 1, self.quantile([0.5]))

    def prepare(self, hazard: float) -> float:
        """For a table that is to reach `hazard`. Returns the log of the least tail to believe.

        A density that would outlast the clock is interpolated, and at first not far out.
        """
        slow = self.is_one_of(*_SLOW)
        hurried = not slow and (self._interpolant is not None or self._outlasts_clock())
        lost = self.differentiated or self.is_one_of(*_NOISY) or (hurried and hazard == HAZARDS[0])
        reach = -_SHALLOW if lost else -hazard
        if slow or hurried:
            reach = reach if self._stable else max(reach, -700.0)  # from there they underflow
            (low, middle, high), ends = self._anchors, (self.lo, self.hi)
            scale = min(middle - low, high - middle)
            self._interpolant = Interpolant(self._log_density, *ends, middle, scale, reach)
        return reach

    def _outlasts_clock(self) -> bool:
        if self.clock is None:
            return False
        x, each = np.linspace(self._anchors[0], self._anchors[2], 32), math.inf
        for _ in range(3):  # the least of several, since the machine may be busy
            each = min(each, timeit.timeit(lambda: self._log_density(x), number=1) / len(x))
            if each < _QUICK:
                return False
        return not self.clock.can_spare(each * _TABLE_POINTS)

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
        with np.errstate(all="ignore"):
            return (self._interpolant or self._log_density)(x)

    def _log_density(self, x: Array) -> Array:
        if self.clock:
            self.clock.check()
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if self._stable:
                logs = self._stable.log_density(x)
            elif self.differentiated:
                logs = np.log(self._slope(x))
            elif not self.discrete:
                logs = self.law.logpdf(x)
            elif len(atoms := self.listed_points()):
                nearest = np.searchsorted(atoms, x).clip(max=len(atoms) - 1)
                logs = np.log(self.family.pk[nearest] * (atoms[nearest] == x))
            elif self.family is self.law:
                logs = self.law.logpmf(x)
            else:  # (k + loc) - loc may not be k
                *shapes, loc = self.parameters
                logs = self.family.logpmf(np.round(x - loc), *shapes)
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
        if self._inverse:
            return self._inverse(rng.random(count))
        if self.discrete and self.family is not self.law:  # SciPy would round off the loc
            *shapes, loc = self.parameters
            return np.asarray(self.family.rvs(*shapes, size=count, random_state=rng) + float(loc))
        return np.asarray(self.law.rvs(size=count, random_state=rng), dtype=float)

    @cached_property
    def _inverse(self) -> Callable[[Array], Array] | None:
        """The quantile function, where SciPy's own draws are slow or may be rounded."""
        if self.discrete and len(atoms := self.listed_points()):
            passed = np.cumsum(self.family.pk)
            return lambda u: atoms[np.searchsorted(passed, u * passed[-1], side="right")]
        if not inherits(self.family, "rvs", "_rvs", "ppf", "_ppf"):
            return None
        if self.differentiated:
            return partial(quantiles, self.name, self.law)
        return inverted(self.name, self.law, self.quantile([0.5]).item())

    def listed_points(self) -> Array:
        """The atoms of a law given by its values, or the edges of a histogram; else none."""
        points = np.asarray(getattr(self.family, "xk", getattr(self.family, "_hbins", [])), float)
        if not len(points):
            return points
        if self.discrete:
            return np.asarray(points + self.parameters[-1])
        return np.asarray(points * self.parameters[-1] + self.parameters[-2])

    def outposts(self) -> Array:
        """Points in the far tails and in a mixture's parts, where mass may lie beyond a gap."""
        levels, points = 0.1 ** np.arange(4, 14), [np.empty(0)]
        for part in getattr(self.law, "components", ()):
            points.append(Marginal(self.name, part).quantile(np.r_[levels, 0.5, 1 - levels]))
        slow = self._interpolant is not None or self.is_one_of(*_SLOW)
        if not (inherits(self.family, "_cdf") or (slow and inherits(self.family, "_ppf"))):
            with suppress(Exception):
                points.append(self.quantile(np.r_[levels, 1 - levels]))
        found = np.concatenate(points)
        found = found[(found > self.lo) & (found < self.hi)]
        return found[self.log_density(found) > -np.inf]

    @property
    def differentiated(self) -> bool:
        """Whether the law has only a cdf, whose differences lose the far tails."""
        return inherits(self.family, "_pdf", "_logpdf")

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
            mixing = _root(np.asarray(model.cov, dtype=float))
            normals = (Marginal("model", stats.norm()),) * mixing.shape[1]
            return cls(normals, model.mean.shape, np.asarray(model.mean, dtype=float), mixing)
        if not isinstance(model, list | tuple):
            refuse_labelled("model", model)
            return None
        if not model or not all(map(is_law, model)):
            raise TypeError(f"model, as a list, must hold SciPy distributions; got {shown(model)}.")
        marginals = tuple(Marginal(f"model[{j}]", law) for j, law in enumerate(model))
        return cls(marginals, (len(model),), np.zeros(len(model)))

    def watch(self, clock: Clock) -> None:
        """Lets it stop the reading of a density, and ask for a coarser one."""
        for marginal in self.marginals:
            marginal.clock = clock

    def at(self, coordinates: Array) -> Array:
        """Steps, shape (count, dim), from their independent coordinates."""
        return coordinates if self.mixing is None else self.shift + coordinates @ self.mixing.T

    def quantiles(self, q: Any) -> Array:
        """Of each coordinate; shape (len(q), coordinates)."""
        return np.column_stack([marginal.quantile(q) for marginal in self.marginals])

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.at(np.column_stack([marginal.draw(count, rng) for marginal in self.marginals]))


def refuse_labelled(name: str, model: Any) -> None:
    labels = list(model.keys()) if hasattr(model, "keys") and hasattr(model, "items") else []
    if labels and all(is_law(law) for _, law in model.items()):
        raise TypeError(
            f"{name} has labels, but the coordinates are numbered. Give the laws as a list, in the"
            f" order that your functions expect: [{name}[key] for key in {shown(labels)}]."
        )


def _root(covariance: Array) -> Array:
    """A matrix of full column rank that gives the covariance; diagonal where that is.

    It comes from the correlations, so that each coordinate may have a unit of its own.
    """
    sds = np.sqrt(np.diag(covariance).clip(0))
    if not (random := sds > 0).any():
        raise ValueError(
            "model has a covariance of zero, so its sum is not random. Give it a variance above 0."
        )
    correlation = covariance[np.ix_(random, random)] / np.outer(sds[random], sds[random])
    variances, axes = np.ones(len(correlation)), np.eye(len(correlation))
    if np.count_nonzero(correlation) > len(correlation):
        variances, axes = np.linalg.eigh(correlation)
    kept = variances > 1e-14 * variances.max()
    root = np.zeros((len(sds), kept.sum()))
    root[random] = sds[random, None] * axes[:, kept] * np.sqrt(variances[kept])
    return root
