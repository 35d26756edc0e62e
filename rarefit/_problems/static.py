"""A random vector and an Exceedance, checked and bound."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarefit import _core, _validation
from rarefit._compile.space import Bound, Space
from rarefit._errors import ModelError
from rarefit._lattice import TIES, slack
from rarefit._laws.vector import MAX_INPUTS, RandomVector, Tables
from rarefit._validation import Array
from rarefit.events import Exceedance
from rarefit.models.joint import Joint
from .base import Exact, Key, Outline, Problem, block_of


class _InputSpace(Space):
    """Its x0 is a usual value of the inputs."""

    max_dim, static = MAX_INPUTS, True


@dataclass(frozen=True)
class Static(Problem):
    """The event sign x of(X) > above, for one draw X."""

    vector: RandomVector
    of: Bound | None  # None: the one input
    sign: int
    above: float

    quick_to_fit = True

    def limit_state(self, tables: Tables, function: Any = None) -> _core.LimitState:
        """A block `function` takes the place of `of`."""
        block, space = function or block_of(self.of), self.space
        return _core.LimitState(
            tables.core(), block, self.sign, self.above, space.width, space.stride
        )

    def members(self) -> Bound | None:
        """If the trace of `of` shows a series system: margins, of which any above 0 is failure."""
        return self.space.members("of", self.sign, self.above)

    def values(self, x: Array, token: _core.Token) -> Array:
        """`of` at each row of inputs, or NaN where it raises an error."""
        space, inputs = self.space, Tables.normal(self.space.dim).core()
        plain = _core.LimitState(inputs, block_of(self.of), 1, 0, space.width, space.stride)
        values = plain.margins(x, token)
        return np.where(values == _core.undefined_margin, np.nan, values)

    def known(self) -> Exact | None:
        least, most, marginal = -math.inf, math.inf, self.vector.marginals[0]
        if self.of is None:
            least, most = sorted((self.sign * marginal.lo, self.sign * marginal.hi))
            least = least if marginal.discrete else math.nextafter(least, math.inf)
        if least > self.above or self.above == -math.inf:
            return Exact(0.0, "Every possible value is in the event.")
        return (
            Exact(-math.inf, "No possible value is in the event.") if most <= self.above else None
        )

    def draw(self, count: int, key: Key, index: int, token: _core.Token) -> tuple[Array, float]:
        """Plain draws, a row each; and the evaluations that they will take."""
        return self.vector.draw(count, np.random.default_rng([*key, index])), count

    def compared(self, x: Array, token: _core.Token) -> Array:
        """For each row, the number that is held against `above`."""
        values = self.space.applied(self.of)(x, token)[:, 0]
        return np.asarray(self.sign * values.clip(-1e300, 1e300))

    def excess(self, values: Array) -> Array:
        return values - self.above

    def outline(self) -> Outline:
        count = 100 if self.uncompiled else min(2000, 2 * 10**6 // self.space.dim)
        draws, usual = self.vector.draw(count, np.random.default_rng(0)), [np.empty(0)]
        for some in np.array_split(draws, 10):
            with suppress(ModelError):  # the pilot judges whether that matters
                usual.append(self.sign * self.compared(some, _core.Token()))
        return Outline(values := np.concatenate(usual), values)


def _bound(function: Any, usual: Array) -> tuple[Space, Bound | None]:
    space = _InputSpace(usual, (function,))
    return space, None if function is None else space.observable("of", function)


def bind_static(model: Any, event: Exceedance) -> Static:
    vector = model._vector() if isinstance(model, Joint) else RandomVector.of(model)
    sign = event._sign()
    if callable(event.level):
        raise TypeError(
            "level must be a number. For a predicate that is true on failure, write"
            " Exceedance(0.5, of=predicate); a margin that shows how near failure is serves better."
        )
    level = sign * _validation.real("level", event.level, finite=False)
    if event.of is None and len(vector.marginals) > 1:
        raise ValueError(
            "The model has several inputs, so Exceedance needs `of` to turn them into a number,"
            " such as of=np.sum or of=lambda x: x[0] - x[1]."
        )
    try:
        space, of = _bound(event.of, vector.medians().reshape(vector.shape))
    except ModelError as at_medians:  # as for a t statistic, which is 0 / 0 there
        try:
            space, of = _bound(
                event.of, vector.draw(1, np.random.default_rng(0)).reshape(vector.shape)
            )
        except ModelError:
            raise at_medians from at_medians.__cause__
    if vector.discrete:  # a value that equals the level but for rounding has not passed it
        usual = sign * float(space.x0[0] if of is None else np.nan_to_num(of.at_start[0]))
        level += slack(level, usual, min(TIES * abs(usual), 1e-7 * abs(level - usual), 1e-3))
    return Static(space, vector, of, sign, level)
