"""The listed states of a jump process: what is to be had from them, in any time or by a deadline.

What a path gains or risks is a rate at each state. For answers that do not depend on the time, the
embedded chain serves, and for those that do, the uniformised one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special
from scipy.sparse import csgraph

from rarefit import _core
from rarefit._validation import Array
from .linear import (
    SQUARED,
    Effort,
    Factors,
    Matrix,
    core,
    distances,
    log_sum,
    logs,
    narrowed,
    power,
    recur,
)
from .passage import Passage

_SUMMED = math.log(1e-10)  # the share of a Poisson sum that is left out
_SETTLED = 2e-7  # the gap in logs between the bounds on a long time
_ROUGH = 1e-3  # likewise the last change of an iteration, for a guide
_QUICK = 2e4  # moves of a list that is soon solved
_MOST_SOLVES = 4096
_SQUARINGS, _SHORT = 60, 20  # at least; and those that bring a step up to the shortest wait


class Bounds(NamedTuple):
    """In logs."""

    found: float  # by paths that keep to the listed states
    lost: float  # at most, to those that leave them


class Decay(NamedTuple):
    """How paths leave a list in the end."""

    least: float  # of its rate
    most: float
    law: Array  # the quasi-stationary one


@dataclass(frozen=True)
class RateChain:
    """Paths start at the first state."""

    moves: Matrix
    won: Array  # the rate at which each state jumps into the target
    ended: Array  # into the stopping set
    unlisted: Array  # and to any other state that is not listed

    @classmethod
    def of(cls, firsts: NDArray[np.int64], columns: NDArray[np.int32], rates: Array) -> RateChain:
        """From a `_core.Listing`."""
        size, places = len(firsts) - 1, np.where(columns < 0, len(firsts) - 2 - columns, columns)
        whole = sparse.csr_array((rates, places, firsts), shape=(size, size + 3))
        whole.sum_duplicates()
        return cls(narrowed(whole[:, :size]), *whole[:, size:].toarray().T)

    def __len__(self) -> int:
        return len(self.won)

    @property
    def closed(self) -> bool:
        return not self.unlisted.any()

    @cached_property
    def exits(self) -> Array:
        return self.won + self.ended + self.unlisted

    @cached_property
    def totals(self) -> Array:
        return np.asarray(self.moves.sum(axis=1) + self.exits)

    @cached_property
    def speed(self) -> float:
        """Of the uniformised chain, which is aperiodic."""
        return 1.02 * float(self.totals.max()) or 1.0

    @cached_property
    def uniformised(self) -> Matrix:
        staying = sparse.diags_array(1 - self.totals / self.speed, format="csr")
        return narrowed(self.moves / self.speed + staying)

    def likeliest(self) -> tuple[Array, NDArray[np.int32]]:
        """Of the likeliest path to each state: the log of its probability times the mean wait
        there, and the state before, which is negative for the start."""
        costs, log_totals = self.moves.copy(), np.log(self.totals.clip(min=1e-300))
        costs.data = 1e-9 + np.repeat(log_totals, np.diff(costs.indptr)) - np.log(costs.data)
        found, before = csgraph.dijkstra(costs, indices=0, return_predecessors=True)
        return -found - log_totals, before

    def plainly_leaks(self, share: float) -> bool:
        """Whether the likeliest paths leave the list far more than this share as often as they win.

        It is a guess, to save solving a long list.
        """
        if self.closed or self.moves.nnz < _QUICK:
            return False
        reach = self.likeliest()[0]
        lost, won = (log_sum(reach + logs(rates)) for rates in (self.unlisted, self.won))
        return lost > won + math.log(30 * share)

    def decay(self, effort: Effort) -> Decay | None:
        """By inverse iteration, from the start."""
        leaks = np.where(self.totals > 0, self.exits + 1e-13 * self.totals, 1e-100)
        if (factors := Factors.of(self.moves, leaks, effort)) is None:
            return None
        visits, growth = np.where(np.arange(len(self)), -np.inf, 0), math.inf
        count, most = 16, np.clip(effort.sweeps(self.moves) / 20, 32, _MOST_SOLVES)
        while True:
            for _ in range(count):
                before, visits = visits, factors.solve(visits, transposed=True)
            earlier, growth = growth, log_sum(visits) - log_sum(before)
            # A state that still gains on the rest shows a slower decay, however little it holds.
            change, fastest = abs(growth - earlier), float(np.max(visits - before))
            if change + fastest - growth < _SETTLED or (count := 2 * count) > most:
                rates = math.exp(-fastest - change), math.exp(min(change - growth, 700))
                return Decay(*rates, special.softmax(visits))

    def restarted(self) -> RateChain:
        """A jump into the target leads to the start."""
        return replace(self, moves=self._with_moves(self.won, 0), won=0 * self.won)

    def reversed(self, log_law: Array, target: NDArray[np.bool_]) -> RateChain:
        """Backward in time from that stationary law, until it is in the `target`."""
        back, log_law = sparse.coo_array(self.moves.T), log_law.clip(min=-1e300)
        rows, columns = back.coords
        rates = back.data * np.exp((log_law[columns] - log_law[rows]).clip(max=300))
        moves = sparse.csr_array((rates * ~target[columns], back.coords), back.shape)
        won = np.bincount(rows, rates * target[columns], len(self)).astype(float)
        return RateChain(narrowed(moves), won, 0 * won, 0 * won)

    def held_in(self) -> Matrix:
        """The moves. Where only unlisted states lead back to the bulk, paths go there at once."""
        labels = csgraph.connected_components(self.moves, connection="strong")[1]
        bulk = labels == np.bincount(labels).argmax()
        cut_off = np.isinf(distances(narrowed(self.moves.T), bulk, np.ones_like(bulk)))
        return self._with_moves(self.unlisted * cut_off, int(bulk.argmax()))

    def _with_moves(self, rates: Array, state: int) -> Matrix:
        there = sparse.eye_array(1, len(self), k=state, format="csr")
        return narrowed(self.moves + sparse.csr_array(rates[:, None]) @ there)

    def before(self, horizon: float, effort: Effort) -> Bounds | None:
        """The chance of the target within so many jumps."""
        size, ways = (
            len(self),
            sparse.csr_array(np.column_stack([self.won, self.unlisted, self.ended])),
        )
        steps = sparse.hstack([self.moves, ways], "csr")
        steps.data /= np.repeat(self.totals, np.diff(steps.indptr))
        matrix = narrowed(sparse.vstack([steps, sparse.csr_array((3, size + 3))], "csr"))
        first, places = logs(matrix[[0]].toarray()[0]), np.arange(size + 3) - size
        found = []
        for way in range(2):
            passage = Passage.of(
                matrix, first, places == way, (places >= 0) & (places != way), horizon
            )
            if (value := passage.log_probability(effort)) is None:
                return None
            found.append(value)
        return Bounds(*found)

    def within(self, time: float, lasting: bool, effort: Effort) -> Bounds | None:
        """The chance of the target by that time; or of `lasting` until then."""
        mean, sweeps = self.speed * time, effort.sweeps(self.moves)
        if mean > sweeps / 30:
            if found := self._squared(time, lasting, effort.share(1 / 3)):
                return found
            if found := self._settled(mean, lasting, min(mean / 8, sweeps / 3), effort):
                return found
        if mean > sweeps:
            return self._squared(time, lasting, effort)
        start = 0.0 if lasting else -np.inf
        own = self.after(self.won, start, time, _SUMMED, sweeps, effort, relative=True)
        if own is None or self.closed:
            return None if own is None else Bounds(own[0], -math.inf)
        least = own[0] + _SUMMED
        lost = self.after(self.unlisted, -np.inf, time, least, sweeps, effort)
        return None if lost is None else Bounds(own[0], np.logaddexp(lost[0], least))

    def after(
        self,
        gains: Array,
        log_x: Array | float,
        time: float,
        log_tolerance: float,
        sweeps: float,
        effort: Effort,
        relative: bool = False,
    ) -> Array | None:
        """The log of each state's chance, of the `gains` within that time or else of x then."""
        if (mean := self.speed * time) > sweeps:
            return None
        given = self._steps, logs(gains / self.speed), np.broadcast_to(log_x, len(self))
        return _core.uniformised(*given, mean, log_tolerance, relative, sweeps, effort.token)

    @cached_property
    def _steps(self) -> _core.SparseMatrix:
        return core(self.uniformised)

    def _squared(self, time: float, lasting: bool, effort: Effort) -> Bounds | None:
        if (size := len(self)) > 2000:
            return None
        squarings = max(_SQUARINGS, math.frexp(self.speed)[1] + math.frexp(time)[1] + _SHORT)
        tick = math.ldexp(time, -squarings)
        ways = np.column_stack([self.won, self.unlisted, self.ended]) * tick
        steps = self.moves * tick + sparse.diags_array(1 - self.totals * tick)
        matrix = sparse.block_array([[steps, sparse.csr_array(ways)], [None, sparse.eye_array(3)]])
        rewards = np.zeros((size + 3, 2))
        rewards[:size, 0], rewards[size, 0], rewards[size + 1, 1] = lasting, 1, 1
        found = power(matrix, 2**squarings, rewards, effort)
        return None if found is None or found[0, 0] < SQUARED else Bounds(*found[0])

    def _settled(self, mean: float, lasting: bool, sweeps: float, effort: Effort) -> Bounds | None:
        """For a Poisson number of steps, that is far more than the law needs to keep its shape.

        Once a step multiplies every state's mass by between two factors, so does each later one
        (Collatz and Wielandt).
        """
        back, first = narrowed(self.uniformised.T), np.where(np.arange(len(self)), -np.inf, 0)
        law, visits, done = first, np.full(len(self), -np.inf), 0
        while (gap := int(min(max(done / 3, 32), sweeps - done))) > 1:
            visits = recur(back, first, visits, [gap], effort)[0]
            before, law = recur(back, -np.inf, law, [gap - 1, 1], effort)
            done += gap
            if np.isinf(before).any():
                continue
            slopes = np.array([np.min(law - before), np.max(law - before)])
            if mean * slopes[1] > 1 or slopes[0] < -0.5:
                continue
            staying = mean * np.expm1(slopes) - done * slopes
            steps = np.log(special.exprel(staying) * (mean - done / special.exprel(slopes)))
            won, lost = (
                np.logaddexp(log_sum(visits + gains), log_sum(law + gains) + steps)
                for gains in (logs(self.won / self.speed), logs(self.unlisted / self.speed))
            )
            low, high = log_sum(law) + staying if lasting else won
            if high - low <= _SETTLED:
                return Bounds(low, lost[1])
        return None

    def roughly(
        self, log_gains: Array, renewals: Array | float, effort: Effort, guess: Array | None = None
    ) -> Array | None:
        """The logs of what is gained until a path ends, as it also does at the rate of `renewals`.

        There is a row of gains for each answer.
        """
        leaks = self.exits + renewals
        leaks = np.where(self.totals + renewals > 0, leaks + 1e-13 * self.totals, 1.0)
        if self.moves.nnz < min(effort.too_dense, default=math.inf):
            if factors := Factors.of(self.moves, leaks, effort.share(1 / 3)):
                return np.array([factors.solve(row) for row in log_gains])
            effort.too_dense.append(self.moves.nnz)
        totals = self.moves.sum(axis=1) + leaks
        steps = narrowed(sparse.diags_array(1 / totals) @ self.moves)
        rows = np.full_like(log_gains, -np.inf) if guess is None else guess.copy()
        done, most = 0, effort.sweeps(steps) / len(rows)
        while (gap := max(done // 2, 8)) + done <= most:
            before, done = rows.copy(), done + gap
            for row, gains in zip(rows, log_gains, strict=True):
                row[:] = recur(steps, gains - np.log(totals), row, [gap], effort)[0]
            if np.allclose(rows, before, rtol=0, atol=_ROUGH):
                return rows
        return None
