"""Whether ReScaLE pays for a logistic posterior, or Hamiltonian Monte Carlo should run."""

import math

import numpy as np

from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from .hamiltonian import Hamiltonian, warm_up
from .killed import Killed, widest
from .regression.laplace import Posterior
from .rounds import RECENCY
from .targets.bound import MAX_DIM
from .targets.logistic import Regression, frame_of

METHODS = "auto", "rescale", "hamiltonian"
# ReScaLE pays if its draws take at most so many moves for each row of the table. That is about
# twice the time in which the table is read and the mode found, which any sampler needs.
_MOVES_PER_ROW = 4
_MOVES_PER_SECOND = 5e5  # that even a slow machine makes
_OVERRUN = 3  # at which ReScaLE is dropped after all: it has met an edge that its trial did not
_WIDEST = 2.2  # a variance in z; beyond it ReScaLE's means lean away from the posterior's edge
_CHECKED = 4000  # draws at least for that variance; fewer would pass just when they miss a tail


def affordable_moves(rows: int, max_time: float) -> float:
    """They are counted, not timed, so that a seed gives one choice on every machine."""
    return min(_MOVES_PER_ROW * rows, _MOVES_PER_SECOND * max_time)


def disappoints(plan: Killed | Hamiltonian, burn_in: Array, points: Array, short: bool) -> bool:
    """Whether "auto" chose ReScaLE, and should think again now that it has drawn these."""
    if not isinstance(plan, Killed) or plan.allowance == math.inf:
        return False
    return short or (bool(points.size) and widest(np.hstack([burn_in, points])) > _WIDEST)


def choose(
    method: str, posterior: Posterior, count: int, n_chains: int, moves: float, pilot: Pilot
) -> Killed | Hamiltonian:
    """For chains of `count` draws. ReScaLE may spend so many `moves` on each chain."""
    if method == "rescale":
        target = Regression(posterior)
        return Killed(target.frame("auto", pilot), RECENCY).tried(target, pilot)
    laplace = posterior.laplace(pilot)
    if method == "auto" and posterior.dim <= MAX_DIM and pilot.can_spare(2 * pilot.elapsed):
        target, length = Regression(posterior), max(count, _CHECKED // n_chains)
        killed = Killed(frame_of(laplace), RECENCY, allowance=_OVERRUN * moves, least_length=length)
        killed = killed.tried(target, pilot, moves / length)
        if killed.effort * killed.schedule(target, count).steps <= moves:
            return killed
    return warm_up(laplace, pilot)
