"""The integral along a jump process, or its survival: a first passage that ends with the time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarefit import _core
from rarefit._laws.cells import OutOfReach
from rarefit._problems.base import Exact, Key
from rarefit._problems.jumps import JumpLasting
from rarefit._stats.tally import Tally
from rarefit._twist.committor.scheme import Scheme
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot, Trial, missed_route
from rarefit.engine.plan import Kernel
from rarefit.estimators.jumps.found import Wishes
from rarefit.estimators.jumps.learned import find_guide
from .smc import Learned, path_report


@dataclass(frozen=True)
class TwistedRates(Learned[JumpLasting]):
    """Each side of the event has a guide of its own, as one that served both could lose either."""

    schemes: dict[int, Scheme]  # by side
    rivals: tuple[Trial, ...]

    def kernel(self, problem: JumpLasting) -> Kernel:
        sides, bundle = problem.sides(), min(scheme.bundle for scheme in self.schemes.values())
        return _Added(
            [replace(own, bundle=bundle).kernel(sides[k]) for k, own in self.schemes.items()]
        )

    def trials(self) -> float:
        return float(min(scheme.paths[0] for scheme in self.schemes.values()))

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        if (factor := missed_route(self.rivals, tally)) is None:
            return self.reasons
        return [
            f"The paths miss a route into the event: pilot runs found about {factor:.2g} times as"
            " much. Raise max_fit_time."
        ]

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        stages = sum(len(scheme.levels) for scheme in self.schemes.values())
        report = path_report(tally, ["committor"] * len(self.schemes), self.trials(), stages)
        return super().diagnostics(tally) | report


class _Added:
    n_logs = n_counts = 1

    def __init__(self, kernels: list[_core.TwistedKernel]) -> None:
        self._kernels, self.bundle = kernels, kernels[0].bundle

    def run(self, key: Key, first: int, count: int, token: _core.Token, /) -> tuple[Array, Array]:
        parts = [
            own.run((key[0], key[1], key[2] ^ k), first, count, token)
            for k, own in enumerate(self._kernels)
        ]
        rows = min(len(logs) for logs, _ in parts)
        logs, steps = (np.array([part[i][:rows, :1] for part in parts]) for i in range(2))
        return np.logaddexp.reduce(logs), steps.sum(axis=0)


def plan_rates(problem: JumpLasting, may_decline: bool, pilot: Pilot) -> TwistedRates | Exact:
    sides, schemes, failures, rivals = (
        problem.sides(),
        dict[int, Scheme](),
        list[str](),
        list[Trial](),
    )
    for k, side in enumerate(sides):
        try:
            found = find_guide(side, Wishes(may_decline=may_decline), pilot)
        except OutOfReach:
            if k + 1 == len(sides) and not schemes:
                raise
            name = ("above", "below")[k]
            failures.append(
                f"No path of the explorer passed `{name}`, so the result lacks that side. If it is"
                f" impossible, leave `{name}` out."
            )
            continue
        if not isinstance(found, Exact):
            schemes[k] = found.learned.best.sized(side, 0)
            failures, rivals = (
                [*failures, *found.learned.failures],
                [*rivals, *found.learned.trials],
            )
        elif found.log_value > -math.inf or (k + 1 == len(sides) and not (schemes or failures)):
            return found
    if not schemes:
        raise OutOfReach(failures[0])
    return TwistedRates({"scheme_": "paths"}, failures, schemes, tuple(rivals))
