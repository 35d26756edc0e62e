"""A random vector: marginals joined by a copula. Kernels get it as tables of normal scores."""

from __future__ import annotations

import functools
import math
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from rarefit import _core
from rarefit._validation import Array, shown
from .adapters import Clock, Marginal, is_law, refuse_labelled
from .copula import Copula
from .scores import ScoreTable, bernoulli_table, score_table, student_tables

MAX_INPUTS = 10_000
_FEW = 30  # distinct laws, which are all worth tabulating from their densities
_KEPT = 256  # tables of SciPy's own families
_tables: dict[tuple[Any, ...], ScoreTable] = {}


@dataclass(frozen=True)
class Tables:
    """Plain data; see Inputs in cpp/subset/inputs.hpp."""

    splines: list[ScoreTable]
    marginals: Array  # for each input: its spline or -1, a lognormal's shape, its loc and its scale
    copula: Copula

    @classmethod
    def normal(cls, size: int) -> Tables:
        return cls([], np.tile([-1.0, 0, 0, 1], (size, 1)), Copula(size))

    @property
    def error(self) -> float:
        return max((table.error for table in self.splines), default=0.0)

    def core(self) -> _core.Inputs:
        root, splines = self.copula.root, [table.core() for table in self.splines]
        terms: tuple[Any, Any, Any] = (
            ((), (), ()) if root is None else (root.indptr, root.indices, root.data)
        )
        divisor = len(splines) - 2 if self.copula.df else -1
        return _core.Inputs(splines, self.marginals, self.copula.dim, *terms, divisor)

    def beyond(self, points: Array) -> Array:
        """For each point and input, whether its score is about as far out as its table goes."""
        reaches = np.array([*(table.reach for table in self.splines), (-math.inf, math.inf)])
        low, high = reaches[self.marginals[:, 0].astype(int)].T
        scores = self.core().scores(points)
        return np.asarray((scores < low + 0.01) | (scores > high - 0.01))


@dataclass(frozen=True)
class RandomVector:
    marginals: tuple[Marginal, ...]  # a law that is given several times has one
    shape: tuple[int, ...]
    copula: Copula

    @classmethod
    def joined(cls, name: str, laws: Any, correlation: Any = None, df: Any = None) -> RandomVector:
        refuse_labelled(name, laws)
        if (
            not isinstance(laws, Sequence | np.ndarray)
            or not len(laws)
            or not all(map(is_law, laws))
        ):
            raise TypeError(
                f"{name} must be a list of SciPy distributions, one for each input, such as"
                f" [stats.norm(200, 16), stats.gumbel_r(90, 8)]; got {shown(laws)}. A constant"
                " belongs inside `of`."
            )
        if len(laws) > MAX_INPUTS:
            raise ValueError(
                f"{name} may have up to {MAX_INPUTS:,} inputs; got {len(laws):,}. Give a group of"
                " inputs that only counts by its sum the law of that sum."
            )
        made: dict[int, Marginal] = {}
        for j, law in enumerate(laws):
            if id(law) not in made:
                made[id(law)] = Marginal(f"{name}[{j}]", law)
        marginals = tuple(made[id(law)] for law in laws)
        return cls(marginals, (len(laws),), Copula.of(len(laws), correlation, df))

    @classmethod
    def of(cls, model: Any) -> RandomVector:
        """Of a law, a list of them, a multivariate_normal or a multivariate_t."""
        if is_law(model):
            return cls((Marginal("model", model),), (), Copula(1))
        if not is_elliptical(model):
            return cls.joined("model", model)
        df = getattr(model, "df", math.inf)
        centre, spread = (
            (model.loc, model.shape) if hasattr(model, "df") else (model.mean, model.cov)
        )
        sds = np.sqrt(np.diag(spread).clip(1e-300))
        family = stats.norm if math.isinf(df) else functools.partial(stats.t, df)
        pairs = list(zip(centre.tolist(), sds.tolist(), strict=True))
        laws = {pair: family(*pair) for pair in set(pairs)}
        correlation = spread / np.outer(sds, sds)
        np.fill_diagonal(correlation, 1.0)
        return cls.joined("model", [laws[pair] for pair in pairs], correlation, df)

    @property
    def discrete(self) -> bool:
        """Whether any input is."""
        return any(marginal.discrete for marginal in self.marginals)

    @functools.cached_property
    def _places(self) -> dict[Marginal, list[int]]:
        places = defaultdict(list)
        for j, marginal in enumerate(self.marginals):
            places[marginal].append(j)
        return places

    def medians(self) -> Array:
        """Each of SciPy's families is asked once."""
        found, families = np.empty(len(self.marginals)), defaultdict[str, list[int]](list)
        for marginal, places in self._places.items():
            if len(self._places) > _FEW and (name := _family(marginal)):
                families[name] += places
            else:
                found[places] = marginal.quantile(0.5)
        for name, places in families.items():
            parameters = np.array([self.marginals[j].parameters for j in places], dtype=float)
            found[places] = getattr(stats, name).ppf(0.5, *parameters.T)
        return found

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """By SciPy's own samplers or quantiles, which share nothing with the tables."""
        x = np.empty((count, len(self.marginals)))
        tails = None if self.copula.independent else self.copula.tails(count, rng)
        for marginal, places in self._places.items():
            if tails is None:
                x[:, places] = marginal.draw(count * len(places), rng).reshape(count, -1)
            else:
                x[:, places] = _at_tails(marginal, tails[:, places])
        return x

    def tabulated(self, clock: Clock) -> Tables:
        rows, splines = np.empty((len(self.marginals), 4)), list[ScoreTable]()
        forms = {marginal: _standard(marginal) for marginal in self._places}
        hurried = len({form[0] for form in forms.values()}) > _FEW
        numbers: dict[Any, int] = {}
        for marginal, (key, loc, scale) in forms.items():
            clock.check()
            if isinstance(key, tuple) and key[0] in ("norm", "lognorm"):
                rows[self._places[marginal]] = -1, (*key[1:], 0.0)[0], loc, scale
                continue
            if key not in numbers:
                numbers[key] = len(splines)
                splines.append(_table(key, marginal.name, clock, hurried, self.copula.independent))
            loc += splines[numbers[key]].origin or 0.0
            rows[self._places[marginal]] = numbers[key], 0, loc, scale
        student = _student_tables(self.copula.df) if self.copula.df else []
        return Tables([*splines, *student], rows, self.copula)


_student_tables = functools.lru_cache(maxsize=8)(student_tables)


def is_elliptical(model: Any) -> bool:
    return type(model).__name__ in ("multivariate_normal_frozen", "multivariate_t_frozen")


def _family(marginal: Marginal) -> str:
    """Its name, if it is one of SciPy's that its parameters alone decide."""
    family = marginal.family
    name = getattr(family, "name", None)
    if not isinstance(name, str) or not marginal.is_one_of(name) or marginal.new_style:
        return ""
    stock = getattr(stats, name)
    plain = not hasattr(family, "parameterization") and (family.a, family.b) == (stock.a, stock.b)
    return name if plain and all(np.ndim(each) == 0 for each in marginal.parameters) else ""


def _standard(marginal: Marginal) -> tuple[Any, float, float]:
    """What decides its table; and the loc and the scale to apply to that."""
    if marginal.is_one_of("Normal"):
        return ("norm",), float(marginal.law.mean()), float(marginal.law.standard_deviation())
    if not (name := _family(marginal)):
        return marginal, 0.0, 1.0
    *shapes, loc, scale = *map(float, marginal.parameters), *[1.0] * marginal.discrete
    return (name, *shapes), loc, scale


def _table(key: Any, name: str, clock: Clock, *options: bool) -> ScoreTable:
    if isinstance(key, Marginal):
        key.clock = clock
        return score_table(key, *options)
    if key[0] == "bernoulli":
        return bernoulli_table(key[1])
    if (table := _tables.get((*key, *options))) is None:
        standard = Marginal(name, getattr(stats, key[0])(*key[1:]))
        standard.clock = clock
        if len(_tables) >= _KEPT:
            _tables.clear()
        table = _tables[*key, *options] = score_table(standard, *options)
    return table


def _at_tails(marginal: Marginal, tails: Array) -> Array:
    law, lower, sizes = marginal.law, np.signbit(tails), np.abs(tails)
    below, above = (law.icdf, law.iccdf) if marginal.new_style else (law.ppf, law.isf)
    x = np.empty(tails.shape)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        x[lower], x[~lower] = below(sizes[lower]), above(sizes[~lower])
    return x
