"""The state space of a finite chain: functions as tables, and what its graph settles."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from rarefit import _core, _validation
from rarefit._errors import ModelError
from rarefit._validation import Array, shown
from .interpreted import as_real
from .space import Bound, Space
from .vectorized import Vectorized

_MAX_SOLVED = 1000  # states
_MAX_WORK = 2e7  # transitions looked at, to bound a sum


def reachable(matrix: Any, start: int) -> NDArray[np.intp]:
    return np.sort(csgraph.breadth_first_order(matrix, start, return_predecessors=False))


class FiniteSpace(Space):
    """Row indices. Every function becomes a table, so nothing is compiled."""

    dtype = np.intp

    def __init__(self, matrix: Any, start: int) -> None:
        super().__init__(start, ())
        self.matrix, self.start = matrix, start
        self.size = matrix.shape[0]

    def observable(self, name: str, fn: Any, shape: tuple[int, ...] | None = ()) -> Bound:
        table = _validation.floats(name, self._tabulate(name, fn), finite=False)
        if table.shape != (self.size,):
            raise ValueError(
                f"{name} must give one value for each of the {self.size} states; got shape"
                f" {table.shape}."
            )
        return Bound(_core.table_function(table), (), table[[self.start]], table)

    def level_or_set(self, name: str, given: Any) -> float | Bound:
        return self.predicate(name, given) if np.ndim(given) else super().level_or_set(name, given)

    def interval_or_set(self, name: str, given: Any) -> tuple[float, float] | Bound:
        if not callable(given):
            ends = _validation.floats(name, given, finite=False)
            if np.asarray(given).dtype == bool or ends.shape != (2,):
                return self.predicate(name, ends)
            if self.size == 2 and set(ends) == {0, 1}:
                raise ValueError(
                    f"{name}={shown(given)} could be an interval or a flag for each state. Give"
                    " booleans, or an interval such as (0.5, 1.5)."
                )
        return super().interval_or_set(name, given)

    def state_or_function(self, name: str, given: Any) -> Array:
        if callable(given):
            raise TypeError(f"For a FiniteChain, {name} must be a state.")
        return np.array([_validation.whole(name, given, 0, self.size - 1)], dtype=float)

    def _tabulate(self, name: str, fn: Any) -> Any:
        if not callable(fn):
            return fn
        state: Any = np.arange(self.size)
        try:
            if isinstance(fn, Vectorized):
                return as_real(fn(state))
            values: list[Array] = []
            for state in range(self.size):
                values.append(as_real(fn(state)))
            return values
        except Exception as error:
            raise ModelError(
                f"{name} raised {type(error).__name__}: {error} at x = {shown(state)}."
            ) from error

    def fewest_steps(self, target: NDArray[np.bool_], stopped: NDArray[np.bool_]) -> float:
        moves = self.matrix @ sparse.diags_array((~stopped).astype(float))
        moves.eliminate_zeros()
        steps = csgraph.dijkstra(moves, indices=self.start, unweighted=True)
        return float(steps[target].min(initial=np.inf))

    def greatest_sum(self, values: Array, steps: int) -> float:
        """Exact, unless that is slow to find."""
        matrix, best = self.matrix, np.zeros(self.size)
        states, gain, done = reachable(matrix, self.start), best, 0
        for done in range(1, steps + 1):
            before = best
            best = np.maximum.reduceat((values + best)[matrix.indices], matrix.indptr[:-1])
            gain = (best - before)[states]  # its largest never grows
            if done * max(matrix.nnz, 20_000) > _MAX_WORK or gain.min() == gain.max():
                break
        return float(best[self.start] + (steps - done) * gain.max())

    def recurrent(self, values: Array) -> Array:
        _, labels = csgraph.connected_components(self.matrix, connection="strong")
        sources, targets = self.matrix.nonzero()
        leaky = labels[sources[labels[sources] != labels[targets]]]
        closed = np.setdiff1d(labels[reachable(self.matrix, self.start)], leaky)
        if len(closed) > 1:
            first, second = (np.argmax(labels == label) for label in closed[:2])
            raise ModelError(
                "The chain has no single stationary law: from x0 it can be caught for ever with"
                f" state {first}, or with state {second}. Start it in the one you mean."
            )
        return np.asarray(values[labels == closed[0]])

    def strays_from_equilibrium(self, sample: Array) -> bool:
        states = self.recurrent(np.arange(self.size, dtype=np.float64)).astype(np.intp)
        if len(states) > _MAX_SOLVED:
            return False
        balance = self.matrix[states][:, states].toarray().T
        np.fill_diagonal(balance, 0)
        np.fill_diagonal(balance, -balance.sum(axis=0))  # free of cancellation
        balance[0] = 1
        try:
            law = np.linalg.solve(balance, np.eye(len(states))[0])
        except np.linalg.LinAlgError:  # its parts all but never meet
            return True
        seen = np.searchsorted(np.sort(sample[:, 0]), states, side="right") / len(sample)
        return bool(np.abs(np.cumsum(law) - seen).max() > 0.1)
