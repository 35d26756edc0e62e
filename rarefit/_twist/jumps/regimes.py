"""Regimes: the values of coordinates, or sums of them, that change far more slowly than the rest.

A part that wears out, or a failure that stays latent, outlasts any cycle. So cycles begin in every
regime, and the long run is hurried through the regimes, by the chain of their averaged rates (Cao,
Gillespie and Petzold 2005). The averages only guide it: its weights are those of the true rates.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rarefit import _core
from rarefit._compile.jumps import LEFT
from rarefit._finite.linear import Effort, log_sum, logs
from rarefit._finite.rates import RateChain
from rarefit._problems.jumps import JumpPassage
from rarefit._problems.listing import Listed
from rarefit._validation import Array
from rarefit.engine.pilot import Pilot
from .averaging import averaged, frozen, jumps_of, keys_of, settling_times
from .slices import LOG_SPACING, TooLarge, slice_times, slices_of

Places = NDArray[np.intp]

LACKING = 0.005  # the share of the answer that may lie beyond the regimes that are served
_MOST_FACTORS = 2e4  # regimes times slow jumps
_MOST_REGIMES = 2000
_UNSEEN = 3.0  # by which, in logs, a way into a regime may beat what its averaged rates allow
_VISITED = 0.1  # a share of the answer, for which the long run often enters a regime
_SURPRISE = 4.0  # by which, in logs, a lucky hit may overstate a regime's rate into the target
_WORTH = 5.0  # by which a regime may be less likely than the answer, and still be learned
_LEAST_FACTOR = 0.25  # a jump that loses a share is made often, so that the error bar shows it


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
    taus: Array  # the autocorrelation time of each, in jumps; infinite if it never settles
    log_unseen: float = -math.inf  # the chance of entering one by a way that the averages lack

    @classmethod
    def of(
        cls, problem: JumpPassage, sums: Array, tau: float, tick: float, ways: Listed, pilot: Pilot
    ) -> Regimes:
        """Listed likeliest first. `tau` counts jumps, and `ways` is a narrow list of states."""
        jumps = np.flatnonzero(jumps_of(problem, sums))
        most = min(_MOST_REGIMES, _MOST_FACTORS / len(jumps))
        usual, chain = averaged(problem, sums, tau, tick, most, pilot)
        changes = problem.jump_space.changes[jumps]
        taus = settling_times(frozen(problem, sums), usual, tau, tick, pilot)
        regimes = cls(sums, jumps, changes, usual, chain, problem.within, taus)
        return replace(regimes, log_unseen=regimes._unseen(ways))

    @property
    def sluggish(self) -> NDArray[np.bool_]:
        """Whether each settles far more slowly than the quickest."""
        return np.asarray(self.taus > 4 * self.taus.min())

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

    def _doubted(self, log_fluxes: Array) -> NDArray[np.bool_]:
        """A slow drift to the target is often learned too low, and the run then never goes there.

        So h is believed in sluggish regimes only if it sends the run to them, and is not far below
        what plain paths saw.
        """
        promises, sluggish = self._visits[1] + log_fluxes, self.sluggish
        visited = log_sum(promises[sluggish]) > log_sum(promises) + math.log(_VISITED)
        believed = visited & (log_fluxes > logs(self.chain.won) - _SURPRISE)
        return np.asarray(np.isinf(self.taus) | (sluggish & ~believed))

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
        doubted = self._visits[0][self._doubted(log_fluxes)]
        lacking = log_sum(np.append(doubted, [lost[0, -1], self.log_unseen])) - own[0, -1]
        return np.exp(ratios).clip(min=_LEAST_FACTOR).swapaxes(1, 2), math.exp(min(lacking, 0))
