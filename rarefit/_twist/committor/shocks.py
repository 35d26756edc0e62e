"""A search for shocks: rare draws of one step that gain far more than the guide expects.

One may need several noises at once, a narrow band, or one time of many, so that no leg ever meets
it. Many single steps with very wide noise do. Metropolis moves then take such draws to where they
are likeliest, and importance sampling around those places says how much each matters.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._problems.base import Streams
from rarefit._validation import Array
from rarefit.engine.pilot import Budget
from .cells import Cells, cover, evenly
from .guide import LOG_H, PUSH, Guide
from .influence import stepped
from .leaps import among
from .task import States, Task

_SPREADS = 2.0, 3.2  # of the noise; the model need not hold under the wider
_NEGLECT = 6.0  # the log of a step's promise, from which the guide takes it too seldom
_NARROW = 0.6  # a standard deviation of the scores, below which a leap is narrowed to it
_LEAST_SHARE = 0.003  # of the probability
_CHAINS, _MOVES = 256, 80
_MOST = 8
_DRAWS = 5000  # times the directions squared; more if the model changes suddenly in time
_LEAPING = 0.0075  # the least share of steps that leap, as in push.hpp


class Shock(NamedTuple):
    leap: Array  # that aims at it; see push.hpp
    share: float  # of the probability, roughly
    tries: float  # of that leap, which are worth one independent draw of it
    sudden: bool  # or else h rises all the way there, and other pushes find it too

    @property
    def steps(self) -> float:
        """In which it is drawn twenty times, if it has the only leap; fewer if it is slight."""
        return 20 * min(self.share / 0.05, 1) ** 2 * self.tries / _LEAPING * self.sudden


class _Steps(NamedTuple):
    rows: Cells  # of their starts
    scores: Array  # normal, of each noise
    along: Array  # and along each direction
    gains: Array

    def some(self, rows: Cells) -> _Steps:
        return _Steps(self.rows[rows], self.scores[rows], self.along[rows], self.gains[rows])


@dataclass(frozen=True)
class ShockSearch:
    task: Task
    guide: Guide
    starts: States
    controls: Array  # at each
    log_start: float  # log h where paths begin
    hold: int  # the steps of one, if there are no shocks
    worth: Callable[[States], Array]  # log h where a step ends, with its success
    streams: Streams

    def run(self, known: list[Shock]) -> list[Shock]:
        """The `known` ones are weighed again. The weightiest come first."""
        leaps, size = [each.leap for each in known], self.guide.directions.shape[1]
        count = min(size**2 * (8 if self.guide.features.scale.size else 1), 32) * _DRAWS
        count = math.ceil(min(count, Budget.of(self.task.problem).pilot_steps / 400))
        with suppress(ModelError):
            for leap in self._relaxed(*self._seeds(count)):
                if not among(leap[None, :size], np.reshape(leaps, (-1, 2 * size))[:, :size])[0]:
                    leaps.append(leap)
        shocks = (self._weighed(leap, math.ceil(count / 16)) for leap in leaps[:_MOST])
        return sorted((s for s in shocks if s.share > _LEAST_SHARE), key=lambda s: -s.share)

    @property
    def _life(self) -> float:
        """The steps in which a path could meet a shock."""
        return float(min(self.task.problem.horizon, max(8 * self.task.tau, 1)))

    @cached_property
    def _unaimed(self) -> _core.Controller:
        """Without its leaps, so that a shock which is served is still found."""
        return replace(self.guide.network, leaps=np.empty(0)).core()

    def _drawn(self, along: Array, starts: Cells | int) -> _Steps:
        """From random ones of these starts."""
        rng, directions = self.streams.generator(), self.guide.directions
        rows, scores = rng.choice(starts, len(along)), along @ directions.T
        if directions.shape[0] > directions.shape[1]:
            rest = rng.standard_normal(scores.shape)
            scores += rest - rest @ directions @ directions.T
        return _Steps(rows, scores, along, self._gains(rows, scores, along))

    def _rises(self, rows: Cells, scores: Array) -> Array:
        """Of log h."""
        starts = self.starts[rows]
        ends = States(stepped(self.task.problem, starts.x, scores, self.streams), starts.ages + 1)
        return np.asarray(self.worth(ends) - self.controls[rows, LOG_H].clip(min=self.log_start))

    def _gains(self, rows: Cells, scores: Array, along: Array) -> Array:
        """The rises of the steps that are neglected; -inf for the rest."""
        gains = self._rises(rows, scores)
        far = np.flatnonzero(gains > _NEGLECT - 1)
        controls, along = self.controls[rows[far]], along[far]
        # Only a hold's first step can jump; the others have just the learned push.
        pushed = (controls[:, PUSH:] * (along - controls[:, PUSH:] / 2)).sum(axis=1)
        first = self._unaimed.log_densities(controls, along)
        densities = np.maximum(first - math.log(self.hold), np.minimum(first, pushed))
        far, neglected = far[gains[far] - densities > _NEGLECT], np.full(len(rows), -np.inf)
        neglected[far] = gains[far]
        return neglected

    def _seeds(self, count: int) -> _Steps:
        """Neglected steps, with a leaning to the likelier."""
        rng, (noises, size) = self.streams.generator(), self.guide.directions.shape
        parts = [_Steps(np.empty(0, int), np.empty((0, noises)), np.empty((0, size)), np.empty(0))]
        starts = np.arange(len(self.starts))
        if (features := self.guide.features).scale.size:  # more of them at a sudden change
            times = features.of(self.task, self.starts, self.streams)[:, features.clock]
            starts = np.append(starts, evenly(cover(times, 256), len(starts), self.streams))
        for spread, share in zip(_SPREADS, (0.2, 0.8), strict=True):
            with suppress(ModelError):
                along = spread * rng.standard_normal((math.ceil(share * count), size))
                drawn = self._drawn(along, starts)
                parts.append(drawn.some(np.flatnonzero(drawn.gains > -np.inf)))
        found = _Steps(*map(np.concatenate, zip(*parts, strict=True)))
        costs = (found.along**2).sum(axis=1) / 4 - found.gains / 2
        chains = int(np.clip(Budget.of(self.task.problem).pilot_steps / 100 / _MOVES, 8, _CHAINS))
        return found.some(np.argsort(costs - rng.gumbel(size=len(costs)))[:chains])

    def _relaxed(self, rows: Cells, scores: Array, along: Array, gains: Array) -> list[Array]:
        """A leap for each cluster of chains that could matter, the likeliest first.

        A move is Crank and Nicolson's, of some of the directions, and of any size.
        """
        if not len(rows):
            return []
        rng, shape, seen = self.streams.generator(), (len(rows), 1), []
        for _ in range(_MOVES):
            moved = rng.random(along.shape) < (2.0 * along.shape[1]) ** -rng.random(shape)
            sizes = moved * (0.01 ** rng.uniform(-0.7, 1, shape)).clip(max=1)
            tried = np.sqrt(1 - sizes**2) * along + sizes * rng.standard_normal(along.shape)
            its_scores = scores + (tried - along) @ self.guide.directions.T
            its_gains = self._gains(rows, its_scores, tried)
            taken = its_gains - gains > -rng.standard_exponential(len(rows))
            scores[taken], along[taken] = its_scores[taken], tried[taken]
            gains[taken] = its_gains[taken]
            seen.append(along.copy())
        bounds = (
            gains - (np.mean(seen, axis=0) ** 2).sum(axis=1) / 2
        )  # Chernoff's, on a step's share
        order = np.argsort(-bounds)[: np.sum(bounds > math.log(_LEAST_SHARE / self._life))]
        chains, leaps = np.stack(seen[_MOVES // 3 :], axis=1), []
        while len(order):
            alike = among(means := chains[order].mean(axis=1), means[:1])
            leaps.append(_fitted(np.concatenate(chains[order[alike]])))
            order = order[~alike]
        return leaps

    def _weighed(self, leap: Array, count: int) -> Shock:
        """In batches of so many tries, until some are worth an independent draw each."""
        (centre, widths), rng = np.split(leap, 2), self.streams.generator()
        narrow, scales = widths > 0, np.where(widths > 0, widths, 1)
        draws, shares, sudden = np.empty((0, len(centre))), np.empty(0), 0.0
        with suppress(ModelError):
            while _effective(shares) < 20 and len(shares) < 12 * count:
                shape = count, len(centre)
                offsets = np.where(narrow, rng.laplace(size=shape), rng.standard_normal(shape))
                rows, scores, along, gains = self._drawn(
                    centre + scales * offsets, len(self.starts)
                )
                own = np.abs(offsets) - np.log(math.sqrt(math.pi / 2) / scales)
                logs = (np.where(narrow, own, offsets**2 / 2) - along**2 / 2).sum(axis=1)
                found = np.exp((gains + logs).clip(max=100)) * among(along, centre[None], 0.5)
                draws, shares = np.vstack([draws, along]), np.append(shares, found)
                met = np.flatnonzero(found)
                sudden += found[met] @ (self._rises(rows[met], 0.75 * scores[met]) < gains[met] / 4)
        if not (effective := _effective(shares)):
            return Shock(leap, 0, math.inf, False)
        leap = _fitted(draws, shares) if effective >= 20 else leap
        # A lone draw may be a flaw of h.
        is_sudden = bool(effective >= 5 and sudden > 0.7 * shares.sum())
        return Shock(leap, self._life * float(shares.mean()), len(shares) / effective, is_sudden)


def _fitted(scores: Array, weights: Array | None = None) -> Array:
    centre = np.average(scores, axis=0, weights=weights)
    spreads = np.sqrt(np.average((scores - centre) ** 2, axis=0, weights=weights))
    return np.append(centre, spreads * (spreads < _NARROW))


def _effective(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.sum() > 1e-100 else 0.0
