"""A chain that starts afresh whenever it reaches a target.

Its share of time there is one over the mean steps from its start to the target: Hill's relation.
"""

import math
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import sparse

from rarefit import _core
from rarefit._compile.finite import FiniteSpace
from rarefit._finite.linear import distances, narrowed
from rarefit._finite.stationary import reachable
from rarefit.events import Hitting
from rarefit.models.chains import Chain
from .base import Exact, block_of
from .first_passage import FirstPassage, Stationary, warn_if_beyond


@dataclass(frozen=True, kw_only=True)
class Restarted(Stationary):
    once: FirstPassage  # whose paths end in the target, and nowhere else
    unit: float  # the time that a step takes

    @property
    def explored(self) -> FirstPassage:
        """A restart would put a cliff in h."""
        return self.once

    def known(self) -> Exact | None:
        if not self.space.size or self.starts_there:
            return None
        matrix, target = self.finite_space.matrix, self.listed_sets()[0]
        lost = np.isinf(distances(narrowed(matrix.T), target, np.ones_like(target)))
        if lost[reachable(matrix, self.finite_space.start)].any():
            return Exact(-math.inf, "Some paths of the chain never reach the target.")
        return None


def bind_restarted(model: Chain, event: Hitting) -> Restarted:
    once = FirstPassage._of(model, event, "auto", None)
    warn_if_beyond(once, model, event, "the time is 0")
    space = once.space
    if isinstance(space, FiniteSpace):
        rows = np.where(once.listed_sets()[0], space.start, np.arange(space.size))
        space = space.with_matrix(matrix := sparse.csr_array(space.matrix[rows]))
        step = _core.finite_step(matrix.indptr, matrix.indices, matrix.data)
        chain = space.chain(step, "uniform", 1)
    else:
        chain = _core.restarted(once.chain, block_of(once.observable), once.target, space.x0)
    shared = {field.name: getattr(once, field.name) for field in fields(once)}
    return replace(
        Restarted(**shared, once=once, unit=model._time_step() or 1.0), space=space, chain=chain
    )
