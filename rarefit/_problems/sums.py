"""A model and a SumTail, checked and bound."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from rarefit import _core, _validation
from rarefit._compile.signature import Shape
from rarefit._compile.space import Bound, Space
from rarefit._compile.ways import Way
from rarefit._errors import ModelError
from rarefit._finite.linear import Effort, log_sum
from rarefit._finite.sums import sum_law
from rarefit._lattice import TIES
from rarefit._laws.adapters import Marginal, Steps, is_law
from rarefit._validation import Array
from rarefit.events import SumTail
from rarefit.models.chains import Chain
from .base import ChainProblem, Exact, Key, Outline, Problem, Streams, block_of

MAX_COUNT = 10**6
_MAX_SIZE = 32  # of a vector observable
_CHUNK = 2**15  # steps drawn at once
_MAX_DRAWN_COUNT = 1e12
_MAX_TERM = 1e70
_NO_EVENT = None, math.inf, -math.inf

_Stream = tuple[Key, int, _core.Token]


class Rounding(NamedTuple):
    """What may hide a tie between a threshold and the value that is held against it."""

    size: float = 0.0  # whose last digits that value may lose
    most: float = math.inf  # the furthest that a threshold is moved
    sign: int = 0  # that all usual values share; then one near 0 may be as small as it seems


@dataclass(frozen=True)
class Sum(Problem):
    """The event outer(S) > above or outer(S) < below, for S the sum of `of` over `count` steps."""

    of: Bound | None  # None: the step itself, or a chain's first coordinate
    shape: tuple[int, ...]  # of S
    count: int | Marginal
    sum_space: Space
    outer: Bound | None
    above: float
    below: float

    fewest_paths: ClassVar[int] = 1  # that are worth drawing at once

    @property
    def needs_gil(self) -> bool:
        return self.space.needs_gil or self.sum_space.needs_gil

    @property
    def ways(self) -> dict[str, Way]:
        return self.space.ways | self.sum_space.ways

    @property
    def cautions(self) -> list[str]:
        return list(dict.fromkeys(self.space.cautions + self.sum_space.cautions))

    @property
    def sides(self) -> list[tuple[int, float]]:
        """1 with a finite `above`, and -1 with a finite `below`."""
        return [(s, b) for s, b in ((1, self.above), (-1, self.below)) if math.isfinite(b)]

    @property
    def fixed(self) -> bool:
        return isinstance(self.count, int)

    @property
    def mean_count(self) -> float:
        """Or the median, which is as good for sizing work and is always finite."""
        count = self.count
        return max(1.0, count if isinstance(count, int) else float(count.quantile(0.5)))

    def observed(self, steps: Array, token: _core.Token) -> Array:
        """`of` for each row; kept finite, so that moments of a heavy tail do not overflow."""
        return np.asarray(np.clip(self.space.applied(self.of)(steps, token), -_MAX_TERM, _MAX_TERM))

    def terms(self, x: Array, token: _core.Token) -> Array:
        """`observed`, for scalar steps in an array of any shape."""
        return self.observed(x.reshape(-1, 1), token).reshape(x.shape)

    def compared(self, sums: Array, token: _core.Token) -> Array:
        """For each row, the number that is held against the thresholds."""
        return np.asarray(
            np.clip(self.sum_space.applied(self.outer)(sums, token)[:, 0], -1e300, 1e300)
        )

    def margin(self, sums: Array, token: _core.Token) -> Array:
        """For each row, above 0 exactly where the event holds."""
        return self.excess(self.compared(sums, token))

    def excess(self, values: Array) -> Array:
        return np.asarray(np.maximum(values - self.above, self.below - values))

    def known(self) -> Exact | None:
        return self._settled(-math.inf, math.inf)

    def draw(self, paths: int, key: Key, index: int, token: _core.Token) -> tuple[Array, float]:
        """Plain sums, a row each; and the steps that they took."""
        rng, n = np.random.default_rng([*key, index]), self.count
        drawn = np.full(paths, n) if isinstance(n, int) else n.draw(paths, rng)
        counts = np.sort(np.minimum(drawn, _MAX_DRAWN_COUNT).astype(np.int64))[::-1]
        with np.errstate(invalid="ignore"):
            sums = self._sums(counts, rng, (key, index, token))
        if np.isnan(sums).any():
            raise ModelError(
                "A sum is NaN: the model drew NaN, or `of` gave both infinities. Keep the terms"
                " finite, as with min and max."
            )
        return sums, float(counts.sum())

    def _sums(self, counts: NDArray[np.int64], rng: np.random.Generator, stream: _Stream) -> Array:
        raise NotImplementedError

    def _rounding(self) -> Rounding:
        raise NotImplementedError

    def _outer_rounding(self, terms: Array) -> Rounding:
        """In the unit of `outer`, from its slopes on the way from the first term to each other.

        Only one that is made of straight pieces has the same slopes at the thresholds.
        """
        n, token = self.mean_count, _core.Token()
        with suppress(ModelError):  # it may hold only where sums usually are
            ends, near, far = (
                self.compared(n * (terms + back * (terms[0] - terms)), token)
                for back in (0, 1e-3, 2e-3)
            )
            rise = float(np.abs(ends - near).max())
            straight = np.abs(ends - 2 * near + far).max() <= 1e-6 * rise
            most = 1e-7 * float(np.ptp(ends)) / n or math.inf
            return Rounding(1e3 * rise if straight else 0.0, most, _shared_sign(ends))
        return Rounding()

    def _settled(self, least: float, most: float) -> Exact | None:
        above, below = self.above, self.below
        if below > above or least > above or most < below or math.inf in (-above, below):
            return Exact(0.0, "Every possible sum is in the event.")
        if most <= above and least >= below:
            return Exact(-math.inf, "No possible sum is in the event.")
        return None

    def with_event(self, event: SumTail) -> Self:
        """With its `outer` and its thresholds."""
        size = math.prod(self.shape)
        if event.outer is None and size > 1:
            raise ValueError(
                "The sum is a vector, so SumTail needs `outer` to turn it into a number, such as"
                " outer=lambda s: math.hypot(s[0], s[1]); or give an `of` that returns one."
            )
        typical = self.space.x0[:size] if self.of is None else np.nan_to_num(self.of.at_start)
        usual = self.mean_count * typical.clip(-_MAX_TERM, _MAX_TERM)
        sum_space = Space(usual.reshape(self.shape), (event.outer,))
        outer = None if event.outer is None else sum_space.observable("outer", event.outer)
        problem = replace(self, sum_space=sum_space, outer=outer)
        above, below = thresholds_of(event, *problem._rounding())
        return replace(problem, above=above, below=below)


@dataclass(frozen=True)
class ChainSum(Sum, ChainProblem):
    fewest_paths: ClassVar[int] = 32

    def outline(self) -> Outline:
        along = self.outline_of(self.of)
        return along._replace(terms=self.mean_count, fixed=self.fixed, mapped=bool(self.outer))

    def _sums(self, counts: NDArray[np.int64], rng: np.random.Generator, stream: _Stream) -> Array:
        sums = _core.sum_along(self.chain, self.space.x0, block_of(self.of), counts, *stream)
        return sums.reshape(len(counts), -1)

    def _rounding(self) -> Rounding:
        if self.outer is None:
            return sum_rounding(self, self.of, self.mean_count)
        space, streams = self.space, Streams((0, 0, 0))
        with suppress(ModelError):  # the model may hold only for the steps that are summed
            states = space.listed_states()
            if not len(states):
                states = self.trace(space.x0[None].repeat(16, axis=0), [1] * 8, streams)
            terms = self.observed(states.reshape(-1, space.dim), streams.token)
            return self._outer_rounding(terms[:, : math.prod(self.shape)])
        return Rounding()

    def _solve(self, effort: Effort) -> float | None:
        if not isinstance(self.count, int):
            return None
        space = self.finite_space
        terms = space.applied(self.of)(space.listed_states(), effort.token)[:, 0]
        if (law := sum_law(space.matrix, space.start, terms, self.count - 1, effort)) is None:
            return None
        return log_sum(law[1][self.margin(law[0][:, None], effort.token) > 0])


@dataclass(frozen=True)
class IndependentSum(Sum):
    steps: Steps

    quick_to_fit = True

    @property
    def plain(self) -> bool:
        """Whether each step and each term is one number, and the sum itself is compared."""
        return self.outer is None and not self.shape and not self.steps.shape

    @property
    def scalar(self) -> bool:
        return self.plain and self.fixed

    @property
    def count_range(self) -> tuple[float, float]:
        count = self.count
        return (count, count) if isinstance(count, int) else (count.lo, count.hi)

    def known(self, ends: tuple[float, float] | None = None) -> Exact | None:
        """The answer, if the least and greatest values of one term, `ends`, settle it."""
        if self.outer is not None or self.steps.mixing is not None:
            return super().known()
        marginal, (least, most) = self.steps.marginals[0], (-math.inf, math.inf)
        ends = (marginal.lo, marginal.hi) if ends is None and self.of is None else ends
        if ends is not None:
            sums = [n * end if n and end else 0.0 for n in self.count_range for end in ends]
            least, most = min(sums), max(sums)
        if self.of is None and not marginal.discrete and self.count_range[0] > 0:
            # There is no mass at the ends.
            least, most = math.nextafter(least, math.inf), math.nextafter(most, -math.inf)
        return self._settled(least, most)

    def outline(self) -> Outline:
        steps, marginal = self.steps, self.steps.marginals[0]
        if self.outer:
            discrete = all(marginal.discrete for marginal in steps.marginals)
            return Outline(np.empty(0), np.empty(0), mapped=True, discrete=discrete)
        draws, token = steps.draw(2000, np.random.default_rng(0)), _core.Token()
        usual = possible = self.observed(draws, token)[:, 0]
        if not steps.shape:
            far = marginal.listed_points() if marginal.discrete else marginal.outposts()
            if marginal.discrete and not len(far):
                far = np.clip(draws[0] + np.arange(-40, 41), marginal.lo, marginal.hi)
            possible = np.append(usual, self.observed(far[:, None], token))
        return Outline(usual, possible, self.mean_count, self.fixed)

    def _sums(self, counts: NDArray[np.int64], rng: np.random.Generator, stream: _Stream) -> Array:
        """By SciPy's own samplers, which share nothing with the tables of the other methods."""
        ends, of = np.cumsum(counts), self.space.applied(self.of)
        sums = np.zeros((len(counts), math.prod(self.shape)))
        for start in range(0, int(ends[-1]), _CHUNK):
            numbers = np.arange(start, min(start + _CHUNK, ends[-1]))
            values = of(self.steps.draw(len(numbers), rng), stream[2])
            owners = np.searchsorted(ends, numbers, side="right")
            for column, terms in zip(sums.T, values.T, strict=True):
                column += np.bincount(owners, terms, len(counts))
        return sums

    def _rounding(self) -> Rounding:
        steps, token = self.steps, _core.Token()
        discrete = any(marginal.discrete for marginal in steps.marginals)
        if not (discrete or self.of):
            return Rounding(most=0.0)
        ends = steps.quantiles([0.01, 0.99])
        if self.outer:  # the usual step, and then with each coordinate moved in turn
            usual, alone = steps.quantiles([0.5]), np.eye(ends.shape[1], dtype=bool)
            points = np.vstack([usual, *(np.where(alone, end, usual) for end in ends)])
            rounding = self._outer_rounding(self.observed(steps.at(points), token))
            return rounding if discrete else rounding._replace(size=0.0)
        terms = self.observed(steps.at(ends), token)
        size = float(np.abs(terms).max()) if discrete else 0.0
        return Rounding(size, 1e-7 * float(np.ptp(terms)) or math.inf, _shared_sign(terms))


def _shared_sign(values: Array) -> int:
    return int((values >= 0).all()) - int((values <= 0).all())


def bind_chain_sum(model: Chain, event: SumTail) -> ChainSum:
    count, (space, chain) = _count(event.n), model._bind((event.of,))
    of, shape = _term(space, event, ())
    return ChainSum(space, chain, of, shape, count, space, *_NO_EVENT).with_event(event)


def bind_steps(model: Any, event: SumTail) -> IndependentSum:
    """Only the event's `n` and `of` are looked at."""
    count, steps = _count(event.n), Steps.of(model)
    assert steps is not None
    space = Space(steps.at(steps.quantiles([0.5])).reshape(steps.shape), (event.of,))
    of, shape = _term(space, event, steps.shape)
    return IndependentSum(space, of, shape, count, space, *_NO_EVENT, steps)


def bind_independent(model: Any, event: SumTail) -> IndependentSum:
    return bind_steps(model, event).with_event(event)


def _term(space: Space, event: SumTail, default: Shape) -> tuple[Bound | None, Shape]:
    of = None if event.of is None else space.observable("of", event.of, shape=None)
    shape = default if of is None else of.shape
    if len(shape) > 1 or not 1 <= math.prod(shape) <= _MAX_SIZE:
        raise ValueError(
            f"of must return a number, or up to {_MAX_SIZE} in a row; got shape {shape}. Return"
            " only what `outer` needs, in one flat array."
        )
    return of, shape


def sum_rounding(problem: ChainProblem, of: Bound | None, count: float) -> Rounding:
    """Of a sum along a chain. However large it is, two points of its lattice are never a tie."""
    span, rounding = problem.lattice_of(of)
    return Rounding(rounding / TIES * (count if problem.space.size else 1), span / 8 or math.inf)


def thresholds_of(
    event: SumTail, size: float = 0.0, most: float = math.inf, usual_sign: int = 0
) -> tuple[float, float]:
    """`above` and `below`, moved outward to allow for a `Rounding` with these fields.

    A sum that equals a threshold but for rounding, like 0.1 + 0.2 and 0.3, has not passed it.
    """
    if event.above is None and event.below is None:
        raise ValueError("SumTail needs `above`, `below` or both, as in SumTail(100, above=170).")

    def threshold(name: str, sign: int) -> float:
        given = getattr(event, name)
        value = sign * math.inf if given is None else _validation.real(name, given, finite=False)
        slack = min(TIES * max(size, abs(value)), most) if math.isfinite(value) else 0.0
        return value + sign * (min(slack, 1e-7 * abs(value)) if value * usual_sign > 0 else slack)

    return threshold("above", 1), threshold("below", -1)


def _count(n: Any) -> int | Marginal:
    if not is_law(n):
        return _validation.whole("n", n, 1, MAX_COUNT)
    count = Marginal("n", n)
    points = np.append(count.listed_points(), count.lo)
    if not count.discrete or count.lo < 0 or (points % 1).any():
        raise ValueError("n, as a distribution, must be discrete and on 0, 1, 2, ...")
    if count.mass_above(MAX_COUNT) > 1e-3:
        raise ValueError(
            f"n must seldom exceed {MAX_COUNT:,} steps. Count blocks of steps instead, with the law"
            " of a block's sum as the model."
        )
    if count.mass_above(0) == 0:
        count.hi = 0
    return count
