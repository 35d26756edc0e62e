"""The state space of a jump process. A path also carries the time left, and an integral."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from rarefit import _core
from rarefit._validation import Array, shown
from .finite import FiniteSpace
from .space import Bound, Space

MAX_COORDINATES, MAX_JUMPS = 1024, 4096
LEFT, INTEGRAL = -2, -1  # the places of those two


class JumpSpace(Space):
    species: Sequence[str] = ()  # the coordinates, if they are counts

    def __init__(self, x0: Any, functions: Iterable[object]) -> None:
        super().__init__(x0, functions)
        self.x0, self.dim = np.append(self.x0, [0, 0]), self.dim + 2

    def make_room(self, jumps: int) -> None:
        """Before any function is bound."""
        self.jumps = jumps
        if not self.vectorized:
            self.width = int(np.clip(2560 // (self.dim + jumps + 7) // 32 * 32, 32, 256))
        self.width = min(self.width, max(32, 2**19 // jumps // 32 * 32))
        self.stride = self.width + 8

    def with_jumps(
        self, rates: _core.BlockFunction, changes: Array, reactions: Sequence[str] = ()
    ) -> _core.Chain:
        rows = sparse.csr_array(changes)
        self.moved = np.flatnonzero(changes.any(axis=0))  # the coordinates that can change
        self.changes = changes
        table = rows.indptr, rows.indices, rows.data, False
        return self._block(_core.Process(rates, self.x0[:LEFT], *table, self.species, reactions))

    def _block(self, process: _core.Process) -> _core.Chain:
        self.process, self.noise, self.noise_dim, self._stepped = process, "rng", 0, True
        return _core.jump_block(process, self.width, self.stride)

    def as_paths(self, states: Array) -> Array:
        """As they are at the start."""
        return np.hstack([states, np.tile(self.x0[LEFT:], (len(states), 1))])

    @property
    def names(self) -> Any:
        return self.species or self.labels

    def name_of(self, coordinate: int) -> str:
        return self.species[coordinate] if self.species else super().name_of(coordinate)

    def as_path(self, rows: Array) -> tuple[Array, Array]:
        """Without the moments at which it was only looked at. It may begin after the time 0."""
        rows = rows[np.append(True, np.diff(rows[:, :LEFT], axis=0).any(axis=1))]
        return self.as_states(rows), (self.x0[LEFT] or rows[0, LEFT]) - rows[:, LEFT]

    def observable(self, name: str, fn: Any, shape: tuple[int, ...] | None = ()) -> Bound:
        if not isinstance(fn, str):
            return super().observable(name, fn, shape)
        names = [] if self.names is None else list(self.names)
        if fn not in names:
            known = f"The species are {shown(names)}" if names else "The model has no species"
            raise ValueError(
                f"{name}={fn!r} is an unknown species. {known}; or give a function of the state,"
                " such as `lambda x: x[1]`."
            )
        unit = np.eye(1, len(names), names.index(fn))
        return Bound(_core.mass_action([1.0], unit, [None]), (), self.x0[[names.index(fn)]])


class GeneratorSpace(FiniteSpace, JumpSpace):
    """Its `matrix` holds the rates between different states."""

    def with_rows(self) -> _core.Chain:
        rows = self.matrix
        self.make_room(max(int(np.diff(rows.indptr).max()), 1))
        self.moved, self.changes = np.zeros(1, np.intp), np.ones((self.jumps, 1))
        rates = _core.row_rates(self.jumps, rows.indptr, rows.data)
        table = rows.indptr, rows.indices, rows.data, True
        return self._block(_core.Process(rates, self.x0[:LEFT], *table, (), ()))
