"""What a method hands to the driver."""

from __future__ import annotations

from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from rarefit import _core
from rarefit._problems.base import Key, Problem
from rarefit._stats.tally import Tally
from rarefit._validation import Array


class Kernel(Protocol):
    """As `_core.Kernel`. `run` may return fewer bundles than were asked for."""

    n_logs: int
    n_counts: int
    bundle: int

    def run(
        self, key: Key, first: int, count: int, token: _core.Token, /
    ) -> tuple[Array, Array]: ...


ProblemT = TypeVar("ProblemT", bound=Problem)


class Plan(Generic[ProblemT]):
    """All that a pilot learned, as plain data that pickles. Pointers live in the Problem."""

    error_inflation: float = 1.0  # on the error bar, where heavy-tailed replicates are expected
    reciprocal: bool = False  # whether the replicates' mean estimates 1 / p

    def kernel(self, problem: ProblemT) -> Kernel:
        raise NotImplementedError

    def n_points(self) -> int:
        """The further estimates that the kernel appends to each row of logs."""
        return 0

    def with_thresholds(self, problem: ProblemT, thresholds: Array) -> Plan[ProblemT] | None:
        """A plan with a point for each threshold, if one run can serve them all.

        They ascend to the event's own; for a lower tail they are negated.
        """
        return None

    def trials(self) -> float:
        """Independent paths that a replicate starts."""
        raise NotImplementedError

    def resolution(self, tally: Tally) -> float:
        """The least relative error that so many replicates can claim, however well they agree."""
        return 1 / (max(tally.n, 1) * self.trials())

    def floor(self) -> float:
        """The relative error of the method's own approximations, which no replicate reduces."""
        return 0.0

    def fitted(self) -> dict[str, Any]:
        """The estimator's public fitted attributes."""
        return {}

    def diagnostics(self, tally: Tally) -> dict[str, Any]:
        return {name[:-1]: np.asarray(value).tolist() for name, value in self.fitted().items()}

    def failed_diagnostics(self, tally: Tally) -> list[str]:
        """The method's own reasons to withhold `converged`."""
        return []

    def too_short(self, tally: Tally) -> bool:
        """Whether to go on however precise the run looks. A failed diagnostic must say why."""
        return False

    def hopeless(self, tally: Tally) -> bool:
        """Whether more replicates would only waste time. A failed diagnostic must say why."""
        return False

    def advice(self, tally: Tally) -> list[str]:
        """What to try, when a run has not converged."""
        return []
