"""A chain with a SumTail or a Survival, checked and bound."""

import copy
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rarefit import _core, _validation
from rarefit._compile.space import Bound, Space
from rarefit._errors import ModelError
from rarefit._finite.linear import Effort, log_sum
from rarefit._finite.passage import log_survival
from rarefit._finite.sums import sum_law
from rarefit._lattice import slack
from rarefit._validation import Array, is_auto, shown
from rarefit.events import SumTail, Survival
from rarefit.models.chains import Chain
from .base import ChainProblem, Exact, Outline, Problem, Streams, block_of
from .first_passage import FirstPassage
from .sums import MAX_COUNT, sum_rounding, thresholds_of

_EVERYTHING = -math.inf, math.inf


class Side(NamedTuple):
    """sign x the terms after X[0] must exceed the threshold. `level` is the event's mean term."""

    sign: int
    threshold: float
    level: float


@dataclass(frozen=True)
class PathEvent(Problem):
    """A sum along a path, or its survival; which has one side, that says nothing."""

    of: Bound | None  # or the predicate; None for the first coordinate
    inside: tuple[float, float] | None  # None for a sum
    sides: list[Side]
    steps: int

    @property
    def survival(self) -> bool:
        return self.inside is not None

    def observed(self, states: Array, token: _core.Token) -> Array:
        """Each state's term; or for survival, 1 if it is inside and 0 if not."""
        values = self.space.applied(self.of)(states, token)[:, 0]
        if self.inside is None:
            return values
        lo, hi = self.inside
        return ((lo < values) & (values < hi) if self.of is None else values != 0).astype(float)

    def listed_values(self) -> Array:
        """`observed`, for every state of a finite chain."""
        return self.observed(self.space.listed_states(), _core.Token())

    def known(self) -> Exact | None:
        thresholds = [side.threshold for side in self.sides]
        overlap = len(thresholds) == 2 and (-math.inf in thresholds or sum(thresholds) < 0)
        pairs = list(zip(self._ranges(), thresholds, strict=True))
        if overlap or any(least > b or b == -math.inf for (least, _), b in pairs):
            return Exact(0.0, "Every path of the chain is in the event.")
        if all(most <= b for (_, most), b in pairs):
            return Exact(-math.inf, "No path of the chain is in the event.")
        return None

    def _ranges(self) -> list[tuple[float, float]]:
        """Of each side's sum. For survival, of one that is above 0 exactly if the path survives."""
        values, greatest = self.listed_values(), partial(self.space.greatest_sum, steps=self.steps)
        if self.survival:
            if self.of is None and self.inside == _EVERYTHING:
                return [(1.0, 1.0)]
            return [(0.5 - greatest(1 - values), 0.5 + greatest(values - 1))]
        if self.steps:
            _check_terms(values, self.space.listed_states(), ValueError)
        least, most = -greatest(-values), greatest(values)
        return [(least, most) if side.sign > 0 else (-most, -least) for side in self.sides]


@dataclass(frozen=True)
class AdditiveFunctional(PathEvent, ChainProblem):
    # Where the user says that the chain regenerates.
    atom: Array | None = None
    minorisation: Bound | None = None

    def core(
        self, side: Side, steps: int | None = None, x0: Array | None = None
    ) -> _core.AdditiveFunctional:
        start, steps = self.space.x0 if x0 is None else x0, self.steps if steps is None else steps
        term = block_of(self.of), self.survival, *(self.inside or (0.0, 0.0))
        return _core.AdditiveFunctional(self.chain, start, *term, side.sign, side.threshold, steps)

    def as_passage(self) -> FirstPassage:
        """With the sum and its count as further coordinates, and a target at the last step.

        Survival sums the steps inside, and stops at the first that is not.
        """
        space = copy.copy(self.space)
        space.x0, space.dim = np.append(space.x0, [0, 0]), space.dim + 2
        ends = {side.sign: side.sign * side.threshold for side in self.sides}
        low, high = ends.get(-1, -math.inf), ends.get(1, math.inf)
        term, left = block_of(self.of), None
        if self.inside is not None:
            term, high = _core.inside_term(term, *self.inside), self.steps - 0.5
            left = Bound(_core.misses_reading(), (), np.zeros(1))
        met, total = (
            Bound(_core.sum_reading(n, low, high), (), np.zeros(1)) for n in (self.steps, 0)
        )
        chain = _core.summed(self.chain, term)
        return FirstPassage(
            space, chain, met, total, 1, 0.5, 0.5, stop_set=left, horizon=self.steps
        )

    def probe(
        self, states: Array, streams: Streams, noise: Array | None = None
    ) -> tuple[Array, Array]:
        """One step from each: the states reached, and their terms."""
        if self.space.ages and (clock := self.space.clock):  # the model may end with the event
            states = clock.set_on(
                states[:, :-1], states[:, -1].clip(0, clock.after(self.steps - 1))
            )
        reached, _ = self.step(states, streams, noise)
        values = self.observed(reached, streams.token)
        _check_terms(values, reached)
        return reached, values

    def _solve(self, effort: Effort) -> float | None:
        space, values = self.finite_space, self.listed_values()
        if self.survival:
            return log_survival(space.matrix, space.log_first, values != 0, self.steps, effort)
        if (law := sum_law(space.matrix, space.start, values, self.steps, effort)) is None:
            return None
        later = law[0] - values[space.start]
        return log_sum(law[1][np.any([s.sign * later > s.threshold for s in self.sides], axis=0)])

    def outline(self) -> Outline | None:
        return None if self.survival else self.outline_of(self.of)._replace(terms=self.steps + 1)


def _check_terms(terms: Array, states: Array, error: type[Exception] = ModelError) -> None:
    if not (finite := np.isfinite(terms)).all():
        raise error(
            f"of must be finite at every state, but is not at x = {shown(states[~finite][0])}. Give"
            " it a finite value there, as by clipping."
        )


def function_of(event: Any) -> Any:
    return event.inside if event._kind() == "survival" else event.of


def bind_path_event(space: Space, event: Any, model: ChainProblem | None = None) -> PathEvent:
    """With a `model` on that space, its values show whether they lie on a lattice."""
    n = _validation.whole("n", event.n, 1, MAX_COUNT)
    if event._kind() == "survival":
        given = space.interval_or_set("inside", event.inside)
        if isinstance(given, Bound):
            return PathEvent(space, given, _EVERYTHING, [Side(1, 0.0, 0.0)], n)
        rounding = model.lattice_of(None).rounding if model else 0.0
        low, high = (slack(end, space.x0[0], rounding) for end in given)
        return PathEvent(space, None, (given[0] + low, given[1] - high), [Side(1, 0.0, 0.0)], n)
    of = None if event.of is None else space.observable("of", event.of)
    above, below = thresholds_of(event, *(sum_rounding(model, of, n) if model else ()))
    first = float(space.x0[0] if of is None else of.at_start[0])
    _check_terms(np.array([first]), space.x0[None])
    pairs = (1, above), (-1, below)
    sides = [Side(sign, sign * (b - first), b / n) for sign, b in pairs if sign * b < math.inf]
    return PathEvent(space, of, None, sides, n - 1)


def bind_additive(
    model: Chain, event: SumTail | Survival, regeneration: Any = "auto"
) -> AdditiveFunctional:
    space, chain = model._bind((function_of(event), regeneration))
    bound = bind_path_event(space, event, ChainProblem(space, chain))
    problem = AdditiveFunctional(**vars(bound), chain=chain)
    if is_auto(regeneration):
        return problem
    given = space.state_or_function("regeneration", regeneration)
    if isinstance(given, Bound):
        return replace(problem, minorisation=given)
    return replace(problem, atom=given)
