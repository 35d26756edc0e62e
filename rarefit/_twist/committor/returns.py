"""How soon plain paths from far states come back among the usual ones. From a well, they do not."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import spatial

from rarefit._validation import Array, shown
from rarefit.engine.pilot import Budget, Pilot
from .features import Features
from .guide import Floats
from .task import States, Task

_PROMPT = 500  # autocorrelation times, in which a path that is in no well comes back
_FOLLOWED = 3  # of the paths that stay away for longer


@dataclass(frozen=True)
class Well:
    state: Array
    steps: int  # for which a path stayed away
    shallow: bool  # whether all came back in the end
    lingering: States  # all that stayed away for long

    @property
    def finding(self) -> str:
        return (
            f"The chain is metastable: a path that was led to x = {shown(self.state)} stayed away"
            f" for over {self.steps:,} steps, and the long run never went there. The result holds"
            " only for the well of x0. Give a burn_in long enough to visit them all."
        )


def follow_back(
    task: Task,
    features: Features,
    far: States,
    pilot: Pilot,
    unseen: Callable[[States], NDArray[np.bool_] | bool] = lambda _: False,
) -> tuple[float, Well | None]:
    """The time that nine in ten take, and a well if any stays away.

    A state that is `unseen` is away, however near it lies.
    """
    usual = features.of(task, task.usual, pilot)
    everywhere = np.vstack([usual, features.of(task, far, pilot)])
    scales = 1 / np.where(
        usual.std(axis=0) > 0, usual.std(axis=0), np.ptp(everywhere, axis=0) + 1e-30
    )
    tree = spatial.KDTree(np.unique(usual * scales, axis=0))
    near = 1e-6
    if tree.n > len(usual) / 20:  # or else the states are few, and a path must be at one
        near += np.quantile(tree.query(tree.data[:: 1 + tree.n // 500], 2)[0][:, 1], 0.98)

    def away(values: Floats) -> NDArray[np.bool_]:
        return np.asarray(tree.query(values * scales, distance_upper_bound=near)[0] == np.inf)

    far = far[away(everywhere[len(usual) :]) | unseen(far)]
    budget, tau = Budget.of(task.problem).pilot_steps, max(task.tau, 1)
    prompt = max(_PROMPT * tau, budget / 1e4)
    longer = max(2 * prompt, budget / 200)
    taken, times, lingering = 0, [], None
    while len(far) and taken < longer:
        if taken >= prompt and lingering is None:
            lingering = Well(far.x[0], taken, True, far)
            far = far[np.unique(np.linspace(0, len(far) - 1, _FOLLOWED).astype(int))]
        gap = math.ceil(max(tau / 4, taken / 4))
        legs = task.plain(features, far, gap, pilot)
        taken += gap
        still = legs.last.alive & (away(legs.last.features) | unseen(legs.ends))
        times += [taken] * (len(far) - still.sum())
        far = legs.ends[still]
    well = (
        Well(far.x[-1], taken, False, lingering.lingering if lingering else far)
        if len(far)
        else lingering
    )
    return float(np.quantile(times, 0.9)) if times else 0.0, well
