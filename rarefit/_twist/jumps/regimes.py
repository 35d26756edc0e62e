"""Regimes: the values of coordinates that change far more slowly than the rest settle.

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
from scipy import sparse

from rarefit import _core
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
_SETTLING = 6  # autocorrelation times, over which those are spread
_MOST_FACTORS = 2e4  # regimes times slow jumps
_MOST_REGIMES, _MOST_WAVES = 2000, 300
_UNSEEN = 3.0  # by which, in logs, a way into a regime may beat what its averaged rates allow
_WORTH = 5.0  # by which a regime may be less likely than the answer, and still be learned
_LEAST_FACTOR = 0.25  # a jump that loses a share is made often, so that the error bar shows it


def jumps_of(problem: JumpPassage, coordinates: Places) -> NDArray[np.bool_]:
    """Whether each jump changes any of these."""
    return np.asarray(problem.jump_space.changes[:, coordinates].any(axis=1))


def frozen(problem: JumpPassage, coordinates: Places) -> JumpPassage:
    return problem.scaled(np.where(jumps_of(problem, coordinates), 0.0, 1.0))


def relaxed(fast: JumpPassage, paths: Array, tau: float, pilot: Pilot) -> tuple[Array, Array]:
    """After a few times `tau`; one that ends stays as it was. And its hits in a unit of time."""
    ends = fast.follow(
        paths, pilot, durations=_SETTLING * tau * pilot.generator().random(len(paths))
    )
    alive = (ends.fates == ALIVE)[:, None]
    return np.where(alive, ends.paths, paths), (ends.fates == HIT) / (_SETTLING * tau / 2)


@dataclass(frozen=True, eq=False)
class Hurry:
    """See regimes.hpp."""

    regimes: Regimes
    levels: Array
    factors: Array

    def core(self) -> _core.Regimes:
        own = self.regimes
        given = own.coordinates, own.jumps, own.keys, self.levels, self.factors
        return _core.Regimes(*given, slice_times(own.within)[0], LOG_SPACING)


@dataclass(frozen=True, eq=False)
class Regimes:
    """The start's is first."""

    coordinates: Places
    jumps: Places  # that change them
    changes: Array  # of each of those, in each of the coordinates
    usual: Array  # by regime, sample and coordinate
    chain: RateChain  # it wins by a single jump, or as plain paths were seen to
    within: float
    log_unseen: float = -math.inf  # the chance of entering one by a way that the averages lack

    @classmethod
    def of(
        cls, problem: JumpPassage, coordinates: Places, tau: float, ways: Listed, pilot: Pilot
    ) -> Regimes:
        """Listed likeliest first. `tau` is a time, and `ways` is a narrow list of states."""
        endless = replace(problem, limited=False)
        jumps = np.flatnonzero(jumps_of(problem, coordinates))
        most = min(_MOST_REGIMES, _MOST_FACTORS / len(jumps))
        usual, chain = _averaged(endless, coordinates, tau, problem.within, most, pilot)
        changes = problem.jump_space.changes[jumps][:, coordinates]
        regimes = cls(coordinates, jumps, changes, usual, chain, problem.within)
        return replace(regimes, log_unseen=regimes._unseen(ways))

    @property
    def keys(self) -> Array:
        return self.usual[:, 0, self.coordinates]

    @property
    def states(self) -> Array:
        return self.usual.reshape(-1, self.usual.shape[2])

    @cached_property
    def _places(self) -> dict[tuple[float, ...], int]:
        return {tuple(key): place for place, key in enumerate(self.keys.tolist())}

    def _find(self, keys: Array) -> Places:
        return np.array([self._places.get(tuple(key), -1) for key in keys.tolist()], np.intp)

    def places(self, paths: Array) -> Places:
        """-1 for a regime that is not listed."""
        return self._find(paths[:, self.coordinates])

    @cached_property
    def after(self) -> Places:
        """By regime and slow jump."""
        keys = self.keys[:, None] + self.changes
        return self._find(keys.reshape(-1, len(self.coordinates))).reshape(len(keys), -1)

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


def _averaged(
    problem: JumpPassage, coordinates: Places, tau: float, within: float, most: float, pilot: Pilot
) -> tuple[Array, RateChain]:
    """The usual states of each regime, which are reached by true jumps; and their mean rates."""
    fast, start = frozen(problem, coordinates), problem.space.x0
    last_step, first = pilot.steps + Budget.of(problem).pilot_steps / 8, tuple(start[coordinates])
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
        paths, seen = relaxed(fast, paths, tau, pilot)
        owners, rates, reached = problem.neighbours(paths, pilot)
        hit, stopped = problem.endings(reached, pilot)
        on = (reached[:, coordinates] != paths[owners][:, coordinates]).any(axis=1)
        on &= ~(hit | stopped)
        owners, rates = owners // SAMPLES, rates / SAMPLES
        won, ended, going = (np.bincount(owners, rates * m, len(wave)) for m in (hit, stopped, on))
        won = np.maximum(won, seen.reshape(-1, SAMPLES).mean(axis=1))
        pairs = np.column_stack([owners, reached[:, coordinates]])[on]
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
