"""A chain with a SumTail or a Survival, checked and bound."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from rarefit import _core, _validation
from rarefit._compile.space import Bound, Space
from rarefit._errors import ModelError
from rarefit._problems.first_passage import Pace
from rarefit._problems.sums import MAX_COUNT, thresholds_of
from rarefit._validation import Array, shown
from rarefit.engine.plan import Exact, Pilot
from rarefit.events import SumTail, Survival
from rarefit.models.chains import Chain
from rarefit.models.finite import FiniteSpace

_MAX_WORK = 2e7  # transitions looked at, to settle a finite chain's event


class Side(NamedTuple):
    """sign x the terms after X[0] must exceed the threshold. `level` is the event's mean term."""

    sign: int
    threshold: float
    level: float


@dataclass(frozen=True)
class Goal:
    """An event, bound to a space of states. Survival has one side, which says nothing."""

    space: Space
    of: Bound | None  # or the predicate; None for the first coordinate
    inside: tuple[float, float] | None  # None for a sum
    sides: list[Side]
    steps: int

    @property
    def survival(self) -> bool:
        return self.inside is not None

    @property
    def needs_gil(self) -> bool:
        return self.space.needs_gil

    def observed(self, states: Array, token: _core.Token) -> Array:
        """Each state's term; or for survival, 1 if it is inside and 0 if not."""
        values = self.space.applied(self.of)(states, token)[:, 0]
        if self.inside is None:
            return values
        lo, hi = self.inside
        return ((lo < values) & (values < hi) if self.of is None else values != 0).astype(float)


@dataclass(frozen=True)
class AdditiveFunctional(Goal):
    chain: _core.Chain
    minorisation: Bound | None = None

    @property
    def pace(self) -> Pace:
        return Pace.of(self.space)

    def core(
        self, side: Side, steps: int | None = None, x0: Array | None = None
    ) -> _core.AdditiveFunctional:
        return _core.AdditiveFunctional(
            self.chain,
            self.space.x0 if x0 is None else x0,
            None if self.of is None else self.of.block,
            self.survival,
            *(self.inside or (0.0, 0.0)),
            side.sign,
            side.threshold,
            self.steps if steps is None else steps,
        )

    def probe(
        self,
        states: Array,
        pilot: Pilot,
        noise: Array | None = None,
        regeneration: _core.Regeneration | None = None,
    ) -> tuple[Array, Array, Array]:
        """One step from each: the states reached, their terms, and the chances to regenerate."""
        pilot.steps += len(states)
        noise = np.empty(0) if noise is None else noise
        found = _core.probe(self.core(self.sides[0]), states, noise, regeneration, *pilot.stream())
        if not np.isfinite(found[1]).all():
            state = found[0][~np.isfinite(found[1])][0]
            raise ModelError(f"of must be finite, but is not at x = {shown(state)}.")
        return found


def bind_goal(space: Space, event: SumTail | Survival) -> Goal:
    n = _validation.whole("n", event.n, 1, MAX_COUNT)
    if isinstance(event, Survival):
        return Goal(space, *_inside(space, event.inside), [Side(1, 0.0, 0.0)], n)
    above, below = thresholds_of(event)
    of = None if event.of is None else space.observable("of", event.of)
    first = float(space.x0[0] if of is None else of.at_start[0])
    if not math.isfinite(first):
        raise ModelError(f"of must be finite, but is not at x = {shown(space.x0)}.")
    pairs = (1, above), (-1, below)
    sides = [Side(sign, sign * (b - first), b / n) for sign, b in pairs if sign * b < math.inf]
    return Goal(space, of, None, sides, n - 1)


def bind_additive(
    model: Chain, event: SumTail | Survival, minorisation: Any = None
) -> AdditiveFunctional:
    space, chain = model._bind((function_of(event), minorisation))
    problem = AdditiveFunctional(**vars(bind_goal(space, event)), chain=chain)
    if minorisation is None:
        return problem
    # The landing state takes the place of the noise.
    chance = space.bind(
        "regeneration", minorisation, (), result=(), noise="uniform", noise_dim=space.dim
    )
    return replace(problem, minorisation=chance)


def function_of(event: SumTail | Survival) -> Any:
    return event.inside if isinstance(event, Survival) else event.of


def _inside(space: Space, given: Any) -> tuple[Bound | None, tuple[float, float]]:
    everything = -math.inf, math.inf
    if callable(given):
        return space.predicate("inside", given), everything
    ends = _validation.floats("inside", given, finite=False)
    flags = np.asarray(given).dtype == bool or ends.shape != (2,)
    if isinstance(space, FiniteSpace) and flags:
        return space.predicate("inside", ends), everything
    if isinstance(space, FiniteSpace) and space.size == 2 and set(ends) == {0, 1}:
        raise ValueError(
            f"inside={shown(given)} could be an interval or a flag for each state. Give booleans,"
            " or an interval such as (0.5, 1.5)."
        )
    if flags or not ends[0] < ends[1]:
        raise ValueError(
            "inside must be an interval (lo, hi) with lo < hi, or a predicate such as"
            f" `lambda x: x[0] > 0`; got {shown(given)}."
        )
    return None, (float(ends[0]), float(ends[1]))


def known_additive(goal: Goal) -> Exact | None:
    """The answer, if the thresholds or a finite chain's graph settle it."""
    thresholds = [side.threshold for side in goal.sides]
    if goal.survival:
        ranges = _survival_range(goal)
    else:
        least, most = _sum_range(goal)
        ranges = [(least, most) if side.sign > 0 else (-most, -least) for side in goal.sides]
    overlap = len(thresholds) == 2 and (-math.inf in thresholds or sum(thresholds) < 0)
    pairs = list(zip(ranges, thresholds, strict=True))
    if overlap or any(least > b or b == -math.inf for (least, _), b in pairs):
        return Exact(0.0, "Every path of the chain is in the event.")
    if all(most <= b for (_, most), b in pairs):
        return Exact(-math.inf, "No path of the chain is in the event.")
    return None


def state_values(goal: Goal) -> Array:
    """`observed`, for every state of a finite chain."""
    assert isinstance(goal.space, FiniteSpace)
    return goal.observed(np.arange(goal.space.size, dtype=float)[:, None], _core.Token())


def reachable(matrix: Any, start: int) -> NDArray[np.intp]:
    return np.sort(csgraph.breadth_first_order(matrix, start, return_predecessors=False))


def _sum_range(goal: Goal) -> tuple[float, float]:
    space = goal.space
    if goal.steps == 0 or not isinstance(space, FiniteSpace):
        return (0.0, 0.0) if goal.steps == 0 else (-math.inf, math.inf)
    values = state_values(goal)
    if not np.isfinite(values).all():
        raise ValueError("of must be finite at every state.")
    return -_most(space, -values, goal.steps), _most(space, values, goal.steps)


def _survival_range(goal: Goal) -> list[tuple[float, float]]:
    """That of a sum which is above 0 exactly if the path survives."""
    if goal.of is None and goal.inside == (-math.inf, math.inf):
        return [(1.0, 1.0)]
    if not isinstance(goal.space, FiniteSpace):
        return [(-math.inf, math.inf)]
    exits, space = 1 - state_values(goal), goal.space
    return [(0.5 - _most(space, exits, goal.steps), 0.5 + _most(space, -exits, goal.steps))]


def _most(space: FiniteSpace, values: Array, steps: int) -> float:
    """The greatest sum of the values that a path lands on; or if that is slow to find, a bound."""
    matrix, best = space.matrix, np.zeros(space.size)
    states = reachable(matrix, space.start)
    for done in range(1, steps + 1):
        before, best = (
            best,
            np.maximum.reduceat((values + best)[matrix.indices], matrix.indptr[:-1]),
        )
        gain = (best - before)[states]  # its largest never grows
        if done * max(matrix.nnz, 20_000) > _MAX_WORK or gain.min() == gain.max():
            break
    return float(best[space.start] + (steps - done) * gain.max())
