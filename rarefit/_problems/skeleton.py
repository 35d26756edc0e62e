"""A jump process that is to stay inside a set, as the chain of its states at equal times.

A path that leaves stays outside, so the two have the same quasi-stationary law.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rarefit._compile.jumps import LEFT, GeneratorSpace
from rarefit._finite.linear import Effort
from rarefit._finite.rates import RateChain
from rarefit._validation import Array
from rarefit.events import Survival
from rarefit.models.jumps import JumpProcess
from .additive import AdditiveFunctional, Side
from .base import Streams
from .jumps import JumpPassage, bind_jump_lasting


class Exits(NamedTuple):
    """Bounds on the share of the steps that leave in the end; and the law then, if it is known."""

    least: float = 0.0
    most: float = 1.0
    states: Array | None = None
    law: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Skeleton(AdditiveFunctional):
    tick: float
    process: JumpPassage

    def exits(self, streams: Streams) -> Exits:
        """Paths leave in the end no faster than from any list of states."""
        effort, found = Effort.of(streams.token, quick=True), Exits()
        for listed in self.process.listings(streams, 0.1):
            if (decay := listed.chain.decay(effort)) is None:
                break
            least, most = (-math.expm1(-rate * self.tick) for rate in (decay.least, decay.most))
            found = Exits(0.0, min(most, found.most))
            if listed.chain.closed:
                return Exits(least, most, listed.states, decay.law)
        return found


def bind_skeleton(model: JumpProcess, event: Survival) -> Skeleton:
    """A step takes a few jumps, but not so many that most paths leave in it."""
    problem = bind_jump_lasting(model, event)
    space, jumps = problem.space, 16 if problem.uncompiled else 256
    ends = replace(problem, limited=False).follow(problem.starts(16), Streams((0, 0, 0)), jumps)
    times = space.x0[LEFT] - ends.paths[:, LEFT]
    tick = float(min(4 * times.sum() / max(ends.jumps.sum(), 1), times.mean() / 4)) or 1.0
    if isinstance(space, GeneratorSpace):
        space = space.with_matrix(RateChain(space.matrix, *np.zeros((3, space.size))).uniformised)
    chain, anywhere, side = problem.ticking(tick).chain, (-math.inf, math.inf), Side(1, 0.0, 0.0)
    return Skeleton(
        space=space,
        chain=chain,
        of=problem.gauge,
        inside=anywhere,
        sides=[side],
        steps=1,
        tick=tick,
        process=problem,
    )
