"""Regimes: the values of coordinates, or sums of them, that change far more slowly than the rest.

A part that wears out, or a failure that stays latent, outlasts any cycle. So cycles begin in every
regime, and the long run is hurried through the regimes, by the chain of their averaged rates (Cao,
Gillespie and Petzold 2005). The averages only guide it: its weights are those of the true rates.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from rarefit import _core
from rarefit._compile.jumps import LEFT
from rarefit._finite.linear import Effort, log_sum, logs, narrowed
from rarefit._finite.rates import RateChain
from rarefit._problems.jumps import ALIVE, HIT, JumpPassage
from rarefit._problems.listing import Listed
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot
from .slices import LOG_SPACING, TooLarge, slice_times, slices_of

Places = NDArray[np.intp]

SAMPLES = 32  # of the usual states of each regime
LACKING = 0.005  # the share of the answer that may lie beyond the regimes that are served
SETTLING = 6  # autocorrelation times, over which those are spread at the least
LONG = 12  # autocorrelation times, from which a time limit or a stay is long
_REPEATS = 8  # of each usual state, to see how soon it is forgotten
_GRAIN = 720720  # of a sum's greatest change, so that simple fractions of it are whole
_MOST_FACTORS = 2e4  # regimes times slow jumps
_MOST_REGIMES, _MOST_WAVES = 2000, 300
_UNSEEN = 3.0  # by which, in logs, a way into a regime may beat what its averaged rates allow
_WORTH = 5.0  # by which a regime may be less likely than the answer, and still be learned
_LEAST_FACTOR = 0.25  # a jump that loses a share is made often, so that the error bar shows it


def conserved(problem: JumpPassage, changes: Array) -> Array:
    """Rows of weights: the sums of coordinates that these changes keep, and some jump does not.

    A coordinate that they keep is a row by itself. Each is scaled for `keys_of`.
    """
    space = problem.jump_space
    kept = linalg.null_space(changes[:, space.moved].T @ changes[:, space.moved], 1e-10).T
    sums = np.zeros((len(kept), space.changes.shape[1]))
    if len(kept):
        pivots = np.sort(linalg.qr(kept, mode="r", pivoting=True)[1][: len(kept)])
        sums[:, space.moved] = np.linalg.solve(kept[:, pivots], kept)
    sums[np.abs(sums) < 1e-9] = 0
    greatest = np.abs(space.changes @ sums.T).max(axis=0)
    changed = greatest > 1e-9 * np.abs(space.changes).max()
    return np.asarray(sums[changed] * (_GRAIN / greatest[changed])[:, None])


def keys_of(sums: Array, states: Array) -> Array:
    return np.asarray(np.rint(states[..., : sums.shape[1]] @ sums.T))


def jumps_of(problem: JumpPassage, sums: Array) -> NDArray[np.bool_]:
    """Whether each jump changes any of these."""
    return np.asarray(keys_of(sums, problem.jump_space.changes).any(axis=1))


def frozen(problem: JumpPassage, sums: Array) -> JumpPassage:
    return problem.scaled(np.where(jumps_of(problem, sums), 0.0, 1.0))


def relaxed(
    fast: JumpPassage, paths: Array, jumps: float, tick: float, pilot: Pilot
) -> tuple[Array, Array, Array]:
    """Each after the time of up to so many jumps, unless it ends; its hits; and the time taken."""
    ends = fast.follow(paths, pilot, 4 * jumps, jumps * tick * pilot.generator().random(len(paths)))
    alive, times = (ends.fates == ALIVE)[:, None], (paths - ends.paths)[:, LEFT]
    ends.paths[:, LEFT] = paths[:, LEFT]
    return np.where(alive, ends.paths, paths), ends.fates == HIT, times


@dataclass(frozen=True, eq=False)
class Hurry:
    """See regimes.hpp."""

    regimes: Regimes
    levels: Array
    factors: Array

    def core(self) -> _core.Regimes:
        own = self.regimes
        given = own.sums.tolist(), own.jumps, own.keys, self.levels, self.factors
        return _core.Regimes(*given, slice_times(own.within)[0], LOG_SPACING)


@dataclass(frozen=True, eq=False)
class Regimes:
    """The start's is first."""

    sums: Array  # the slow ones
    jumps: Places  # that change them
    changes: Array  # of each of those
    usual: Array  # by regime, sample and coordinate
    chain: RateChain  # it wins by a single jump, or as plain paths were seen to
    within: float
    tau: float = 0.0  # in jumps: the longest autocorrelation time of those that settle
    # The chance of entering one that never settles, or by a way that the averages lack.
    log_unseen: float = -math.inf

    @classmethod
    def of(
        cls, problem: JumpPassage, sums: Array, tau: float, tick: float, ways: Listed, pilot: Pilot
    ) -> Regimes:
        """Listed likeliest first. `tau` counts jumps, and `ways` is a narrow list of states."""
        jumps = np.flatnonzero(jumps_of(problem, sums))
        most = min(_MOST_REGIMES, _MOST_FACTORS / len(jumps))
        usual, chain = _averaged(problem, sums, tau, tick, most, pilot)
        regimes = cls(sums, jumps, problem.jump_space.changes[jumps], usual, chain, problem.within)
        taus = _settling(frozen(problem, sums), usual, tau, tick, pilot)
        unseen = np.append(regimes._visits[0][np.isinf(taus)], regimes._unseen(ways))
        return replace(
            regimes, tau=taus[taus < np.inf].max(initial=tau), log_unseen=log_sum(unseen)
        )

    @property
    def keys(self) -> Array:
        return keys_of(self.sums, self.usual[:, 0])

    @property
    def states(self) -> Array:
        return self.usual.reshape(-1, self.usual.shape[2])

    @cached_property
    def _places(self) -> dict[tuple[float, ...], int]:
        return {tuple(key): place for place, key in enumerate(self.keys.tolist())}

    def places(self, paths: Array) -> Places:
        """-1 for a regime that is not listed."""
        keys = keys_of(self.sums, paths).tolist()
        return np.array([self._places.get(tuple(key), -1) for key in keys], np.intp)

    @cached_property
    def after(self) -> Places:
        """By regime and slow jump."""
        return np.transpose([self.places(self.usual[:, 0, :LEFT] + row) for row in self.changes])

    @cached_property
    def _visits(self) -> tuple[Array, Array]:
        """In logs and roughly: each one's chance of being entered, and the time spent in it."""
        timed = replace(self.chain, ended=self.chain.ended + 1 / self.within)
        times = timed.likeliest()[0]
        return times + np.log(timed.totals), times

    def _unseen(self, ways: Listed) -> float:
        """As by a jump that can happen only in a state that is itself rare."""
        log_reach, before = ways.chain.likeliest()
        totals, places = ways.chain.totals.clip(min=1e-300), self.places(ways.states)
        chances = (log_reach + np.log(totals) + math.log(1 + totals[0] * self.within)).clip(max=0)
        allowed = np.where(places < 0, -np.inf, self._visits[0][places] + _UNSEEN)
        entered = (before >= 0) & (places != places[before.clip(min=0)])
        return log_sum(chances[entered & (chances > allowed)])

    def boosts(self, jumps: int, tick: float) -> Array:
        """On the rates, so that a slow jump is about as likely at once as it is in all the time."""
        rows, after = np.arange(len(self.chain))[:, None], self.after
        rates = self.chain.moves[np.broadcast_to(rows, after.shape), after.clip(min=0)].toarray()
        boosts, fastest = np.ones(jumps), (rates * (after >= 0)).max(axis=0)
        boosts[self.jumps] = (1 / tick / (10 * fastest + 1 / self.within)).clip(min=1)
        return boosts

    def worth_learning(self, log_fluxes: Array) -> Array:
        """Shares: half by what each adds to the answer, and half even among all that could."""
        chances, times = self._visits
        promises = times + np.logaddexp(log_fluxes, logs(self.chain.won))
        could = chances >= min(total := log_sum(promises), 0) - _WORTH
        return np.asarray((np.exp(promises - total) + could / could.sum()) / 2)

    def solved(self, log_fluxes: Array, pilot: Pilot) -> tuple[Array, float]:
        """For these rates into the target: the long run's factors, and the share it may lack."""
        chain = replace(
            self.chain, won=np.maximum(np.exp(log_fluxes.clip(min=-690)), self.chain.won)
        )
        least = min(log_sum(self._visits[1] + np.log(chain.won)), 0) - 10
        given = np.array([chain.won, chain.unlisted]), np.full(2, -np.inf), slice_times(self.within)
        try:
            own, lost = slices_of(chain, *given, least, Effort.of(pilot.token)).transpose(1, 2, 0)
        except TooLarge:
            return np.ones(self.after.shape), 1.0
        own, after = own.clip(min=-690), self.after
        ratios = np.where(after[:, :, None] < 0, 0, own[after] - own[:, None]).clip(max=300)
        lacking = np.logaddexp(lost[0, -1], self.log_unseen) - own[0, -1]
        return np.exp(ratios).clip(min=_LEAST_FACTOR).swapaxes(1, 2), math.exp(min(lacking, 0))


def _settling(fast: JumpPassage, usual: Array, tau: float, tick: float, pilot: Pilot) -> Array:
    """Each regime's autocorrelation time, to a factor of two; infinite if too long for cycles."""
    taus, last_step = np.full(len(usual), np.inf), pilot.steps + Budget.of(fast).pilot_steps / 4
    while LONG * tau * tick <= fast.within and pilot.steps < last_step:
        for regime in np.flatnonzero(np.isinf(taus)):
            paths = np.tile(usual[regime], (_REPEATS, 1))
            ends = fast.follow(paths, pilot, 8 * tau, 2 * tau * tick)
            later = np.where((ends.fates == ALIVE)[:, None], ends.paths, paths)[:, :LEFT]
            before = paths[:, :LEFT] - paths[:, :LEFT].mean(axis=0)
            spreads, kept = (before**2).sum(axis=0), (before * (later - later.mean(axis=0))).sum(0)
            if not ((kept > spreads / 2) & (np.ptp(before, axis=0) > 1e-9)).any():
                taus[regime] = tau
            if pilot.steps > last_step:
                break
        tau *= 2
    return taus


def _averaged(
    problem: JumpPassage, sums: Array, tau: float, tick: float, most: float, pilot: Pilot
) -> tuple[Array, RateChain]:
    """The usual states of each regime, which are reached by true jumps; and their mean rates.

    A regime may settle slowly or never, so the likeliest are watched for up to the whole time.
    """
    within, problem = problem.within, replace(problem, limited=False)
    fast, start, steps = frozen(problem, sums), problem.space.x0, Budget.of(problem).pilot_steps / 4
    last_step, first = pilot.steps + steps, tuple(keys_of(sums, start))
    places, entries, front = dict[tuple[float, ...], int](), [start], [(0.0, 0, first)]
    usual, exits, moves = list[Array](), list[Array](), list[tuple[int, tuple[float, ...], float]]()
    for _ in range(_MOST_WAVES):
        wave = list[tuple[float, Array]]()
        while front and len(wave) <= len(usual) // 4 and len(places) < most:
            cost, entry, key = heapq.heappop(front)
            if key not in places:
                places[key] = len(places)
                wave.append((cost, entries[entry]))
        if not wave:
            break
        paths = np.repeat([entry for _, entry in wave], SAMPLES, axis=0)
        jumps = max(SETTLING * tau, min(within / tick, steps / (8 * SAMPLES * len(places))))
        paths, *watched = relaxed(fast, paths, jumps, tick, pilot)
        hits, times = (each.reshape(-1, SAMPLES).sum(axis=1) for each in watched)
        owners, rates, reached = problem.neighbours(paths, pilot)
        hit, stopped = problem.endings(reached, pilot)
        keys = keys_of(sums, reached)
        on = (keys != keys_of(sums, paths)[owners]).any(axis=1) & ~(hit | stopped)
        owners, rates = owners // SAMPLES, rates / SAMPLES
        won, ended, going = (np.bincount(owners, rates * m, len(wave)) for m in (hit, stopped, on))
        won = np.maximum(won, hits / times.clip(min=tick))
        pairs = np.column_stack([owners, keys])[on]
        pairs, firsts, which = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
        for pair, entry, rate in zip(
            pairs, reached[on][firsts], np.bincount(which.ravel(), rates[on]), strict=True
        ):
            owner, key = int(pair[0]), tuple(pair[1:])
            cost = wave[owner][0] + math.log(going[owner] + 1 / within) - math.log(rate)
            heapq.heappush(front, (cost, len(entries), key))
            entries.append(entry)
            moves.append((len(usual) + owner, key, rate))
        usual += list(paths.reshape(len(wave), SAMPLES, -1))
        exits.append(np.array([won, ended]))
        if pilot.steps > last_step:
            break
    size = len(usual)
    ends = [row for row, _, _ in moves], [places.get(key, size) for _, key, _ in moves]
    whole = sparse.csr_array(([rate for _, _, rate in moves], ends), (size, size + 1), float)
    won, ended = np.hstack(exits)
    chain = RateChain(narrowed(whole[:, :size]), won, ended, whole[:, size:].toarray()[:, 0])
    return np.array(usual), chain
