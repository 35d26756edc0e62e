"""The state space of a finite chain: functions as tables, and what its graph settles."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from rarefit import _core, _validation, _words
from rarefit._errors import ModelError
from rarefit._finite.linear import Effort, Mask, Matrix, among, logs, narrowed
from rarefit._finite.stationary import closed_classes, log_law, reachable
from rarefit._validation import Array, shown
from .interpreted import as_real
from .named_states import NamedStates
from .space import Bound, Space
from .vectorized import Vectorized
from .ways import Way

RARE_MOVE = 1e-4  # the paths of a short run take a commoner one at least a few times
_MAX_WORK = 2e7  # transitions looked at, to bound a sum


def _values(name: str, fn: Any, states: Any) -> Any:
    state = states
    try:
        if isinstance(fn, Vectorized):
            return np.atleast_1d(as_real(fn(state := np.asarray(states))))
        values = []
        for state in states:
            values.append(as_real(fn(state)))
        return values
    except Exception as error:
        raise ModelError(
            f"{name} raised {type(error).__name__}: {error} at x = {shown(state)}. It must have a"
            " value for every state of the chain."
        ) from error


class FiniteSpace(Space):
    """Row indices. Every function becomes a table, so nothing is compiled."""

    dtype = np.intp

    def __init__(self, matrix: Any, start: Any, labels: Any = None) -> None:
        self.matrix, self.size = matrix, matrix.shape[0]
        self._named = NamedStates(self.size, labels)
        self.start = self._named.position("x0", start)
        super().__init__(self.start, ())

    def with_matrix(self, matrix: Any) -> FiniteSpace:
        """Of another chain on the same states."""
        other = copy.copy(self)
        other.matrix = matrix
        vars(other).pop("closed_class", None)
        return other

    @property
    def log_first(self) -> Array:
        """The law of the first step."""
        return logs(self.matrix[[self.start]].toarray()[0])

    def observable(self, name: str, fn: Any, shape: tuple[int, ...] | None = ()) -> Bound:
        table = _validation.floats(name, self._tabulate(name, fn), finite=False)
        if table.shape != (self.size,):
            raise ValueError(
                f"{name} must give one value for each of the {self.size} states; got shape"
                f" {table.shape}. For some of the states, give a set, as in {{0, 1}}."
            )
        if callable(fn):
            self.ways[name] = Way("table")
        return Bound(_core.table_function(table), (), table[[self.start]], table)

    def level_or_set(self, name: str, given: Any) -> float | Bound:
        single = callable(given) or _words.is_number(given)
        return super().level_or_set(name, given) if single else self.predicate(name, given)

    def interval_or_set(self, name: str, given: Any) -> tuple[float, float] | Bound:
        given = self._named.as_set(given)
        if not _words.interval(given) and not (np.shape(given) == (2,) and None in list(given)):
            return self.predicate(name, given)
        if self.size == 2 and set(given) == {0, 1}:
            raise ValueError(
                f"{name}={shown(given)} could be an interval or a flag for each state. Give"
                " booleans, or an interval such as (0.5, 1.5)."
            )
        ends = super().interval_or_set(name, given)
        low, high = map(float, given)
        states = low.is_integer() and high.is_integer() and low >= 0 and high < self.size
        if states and (not isinstance(given, tuple) or high == low + 1):
            self.cautions.append(
                f"{name}={shown(given)} is read as an open interval, which holds neither {low:g}"
                f" nor {high:g}. For those two states give the set {{{low:g}, {high:g}}}; for the"
                f" states between them, the interval ({low + 0.25:g}, {high - 0.25:g})."
            )
        return ends

    def state_or_function(self, name: str, given: Any) -> Array:
        if callable(given):
            raise TypeError(f"For a FiniteChain, {name} must be a state, such as 0.")
        return np.array([self._named.position(name, given)], dtype=float)

    def _tabulate(self, name: str, fn: Any) -> Any:
        if not callable(fn):
            self._caution(self._named.cautions(name, fn))
            return self._named.in_order(name, fn)
        tables, errors = [], []
        for states in (range(self.size), *[self._named.labels] * self._named.by_name):
            try:
                tables.append(values := _values(name, fn, states))
            except ModelError as error:
                errors.append(error)
                continue
            # A function of the labels, like s == "down", fails on positions or tells none apart.
            if not all(np.array_equal(value, values[0]) for value in values):
                return values
        if not tables:
            raise errors[0]
        return tables[0]

    def rarest_move(self) -> float:
        return float(self.matrix[reachable(self.matrix, self.start)].data.min())

    def fewest_steps(self, target: NDArray[np.bool_], stopped: NDArray[np.bool_]) -> float:
        moves = self.matrix @ sparse.diags_array((~stopped).astype(float))
        moves.eliminate_zeros()
        steps = csgraph.dijkstra(narrowed(moves), indices=self.start, unweighted=True)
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
        return np.asarray(values[self.closed_class[0]])

    @cached_property
    def closed_class(self) -> tuple[Mask, Matrix]:
        """The states that the stationary law holds, and the moves among them."""
        if len(closed := closed_classes(self.matrix, self.start)) > 1:
            first, second = map(np.argmax, closed)
            raise ModelError(
                "The chain has no single stationary law: from x0 it can be caught for ever with"
                f" state {first}, or with state {second}. Start it in the one you mean."
            )
        return closed[0], among(self.matrix, closed[0])[0]

    def strays_from_equilibrium(self, sample: Array) -> bool:
        kept, matrix = self.closed_class
        if (law := log_law(matrix, Effort.of(_core.Token(), quick=True))) is None:
            return False
        states = np.flatnonzero(kept)
        seen = np.searchsorted(np.sort(sample[:, 0]), states, side="right") / len(sample)
        return bool(np.abs(np.cumsum(np.exp(law)) - seen).max() > 0.1)
