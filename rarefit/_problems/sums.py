"""A model and a SumTail, checked and bound."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarefit import _core, _validation
from rarefit._compile.space import Bound, Space
from rarefit._laws.adapters import Marginal, Steps, is_law
from rarefit._validation import Array
from rarefit.engine.plan import Exact
from rarefit.events import SumTail
from rarefit.models.chains import Chain

MAX_COUNT = 10**6
_MAX_SIZE = 32  # of a vector observable
TIES = 1e-12


@dataclass(frozen=True)
class Sum:
    """The event outer(S) > above or outer(S) < below, for S the sum of `of` over `count` steps."""

    source: Steps | _core.Chain
    space: Space
    of: Bound | None  # None: the step itself, or a chain's first coordinate
    shape: tuple[int, ...]  # of S
    count: int | Marginal
    sum_space: Space
    outer: Bound | None
    above: float
    below: float

    @property
    def needs_gil(self) -> bool:
        return self.space.needs_gil or self.sum_space.needs_gil

    @property
    def uncompiled(self) -> dict[str, str]:
        return self.space.uncompiled | self.sum_space.uncompiled

    @property
    def steps(self) -> Steps:
        assert isinstance(self.source, Steps)
        return self.source

    @property
    def mean_count(self) -> float:
        """Or the median, which is as good for sizing work and is always finite."""
        count = self.count
        return max(1.0, count if isinstance(count, int) else float(count.quantile(0.5)))

    def observed(self, steps: Array, token: _core.Token) -> Array:
        """`of` for each row; kept finite, so that moments of a heavy tail do not overflow."""
        return np.asarray(np.clip(self.space.applied(self.of)(steps, token), -1e70, 1e70))

    def compared(self, sums: Array, token: _core.Token) -> Array:
        """For each row, the number that is held against the thresholds."""
        return np.asarray(
            np.clip(self.sum_space.applied(self.outer)(sums, token)[:, 0], -1e300, 1e300)
        )

    def margin(self, sums: Array, token: _core.Token) -> Array:
        """For each row, above 0 exactly where the event holds."""
        values = self.compared(sums, token)
        return np.asarray(np.maximum(values - self.above, self.below - values))


def bind_sum(model: Any, event: SumTail, *, thresholds: bool = True) -> Sum:
    """Without `thresholds`, only the event's `n` and `of` are looked at."""
    count = _count(event.n)
    source: Steps | _core.Chain
    if isinstance(model, Chain):
        space, source = model._bind((event.of,))
        shape: tuple[int, ...] = ()
    else:
        steps = Steps.of(model)
        assert steps is not None
        source, shape = steps, steps.shape
        space = Space(steps.at(steps.quantiles([0.5])).reshape(shape), (event.of,))
    of = None if event.of is None else space.observable("of", event.of, shape=None)
    shape = shape if of is None else of.shape
    if len(shape) > 1 or not 1 <= math.prod(shape) <= _MAX_SIZE:
        raise ValueError(
            f"of must return a number, or up to {_MAX_SIZE} in a row; got shape {shape}."
        )

    problem = Sum(source, space, of, shape, count, space, None, math.inf, -math.inf)
    if not thresholds:
        return problem
    if event.outer is None and math.prod(shape) > 1:
        raise ValueError(
            "The sum is a vector, so SumTail needs `outer` to turn it into a number, such as"
            " outer=lambda s: math.hypot(s[0], s[1]); or give an `of` that returns one."
        )
    typical = space.x0[: math.prod(shape)] if of is None else np.nan_to_num(of.at_start)
    sum_space = Space((problem.mean_count * typical).reshape(shape), (event.outer,))
    outer = None if event.outer is None else sum_space.observable("outer", event.outer)

    size, most = 0.0, math.inf
    if isinstance(source, Steps):
        spread = problem.observed(source.at(source.quantiles([0.01, 0.99])), _core.Token())
        discrete = any(marginal.discrete for marginal in source.marginals)
        size = float(np.abs(spread).max()) if discrete and outer is None else 0.0
        most = (1e-7 * float(np.ptp(spread)) or math.inf) if discrete or of is not None else 0.0
    above, below = thresholds_of(event, size, most)
    return replace(problem, sum_space=sum_space, outer=outer, above=above, below=below)


def thresholds_of(event: SumTail, size: float = 0.0, most: float = math.inf) -> tuple[float, float]:
    """`above` and `below`, moved outward by at most `most`, for terms of this size.

    A sum that equals a threshold but for rounding, like 0.1 + 0.2 and 0.3, has not passed it.
    """
    if event.above is None and event.below is None:
        raise ValueError("SumTail needs `above`, `below` or both, as in SumTail(100, above=170).")

    def threshold(name: str, sign: int) -> float:
        given = getattr(event, name)
        value = sign * math.inf if given is None else _validation.real(name, given, finite=False)
        return (
            value + sign * min(TIES * max(size, abs(value)), most)
            if math.isfinite(value)
            else value
        )

    return threshold("above", 1), threshold("below", -1)


def known_sum(problem: Sum, ends: tuple[float, float] | None = None) -> Exact | None:
    """The answer, if the least and greatest values of one term, `ends`, settle it."""
    above, below, source = problem.above, problem.below, problem.source
    least, most = -math.inf, math.inf
    if isinstance(source, Steps) and problem.outer is None and source.mixing is None:
        marginal = source.marginals[0]
        ends = (marginal.lo, marginal.hi) if ends is None and problem.of is None else ends
        count = problem.count
        counts = (count, count) if isinstance(count, int) else (count.lo, count.hi)
        if ends is not None:
            sums = [n * end if n and end else 0.0 for n in counts for end in ends]
            least, most = min(sums), max(sums)
        if problem.of is None and not marginal.discrete and counts[0] > 0:  # no mass at the ends
            least, most = math.nextafter(least, math.inf), math.nextafter(most, -math.inf)
    if below > above or least > above or most < below or math.inf in (-above, below):
        return Exact(0.0, "Every possible sum is in the event.")
    if most <= above and least >= below:
        return Exact(-math.inf, "No possible sum is in the event.")
    return None


def _count(n: Any) -> int | Marginal:
    if not is_law(n):
        return _validation.whole("n", n, 1, MAX_COUNT)
    count = Marginal("n", n)
    points = np.append(count.listed_points(), count.lo)
    if not count.discrete or count.lo < 0 or (points % 1).any():
        raise ValueError("n, as a distribution, must be discrete and on 0, 1, 2, ...")
    if count.mass_above(MAX_COUNT) > 1e-3:
        raise ValueError(f"n must seldom exceed {MAX_COUNT:,} steps.")
    if count.mass_above(0) == 0:
        count.hi = 0
    return count
