"""A jump process with its slow sums held still: what the rest does, and how soon it settles."""

from __future__ import annotations

import heapq
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from rarefit._compile.jumps import LEFT
from rarefit._finite.linear import narrowed
from rarefit._finite.rates import RateChain
from rarefit._problems.jumps import ALIVE, HIT, JumpPassage
from rarefit._validation import Array
from rarefit.engine.pilot import Budget, Pilot

SAMPLES = 32  # of the usual states of each regime
SETTLING = 6  # autocorrelation times, over which those are spread at the least
LONG = 12  # autocorrelation times, from which a time limit or a stay is long
_REPEATS = 8  # of each usual state, to see how soon it is forgotten
_GRAIN = 720720  # of a sum's greatest change, so that simple fractions of it are whole
_MOST_WAVES = 300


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


def settling_times(fast: JumpPassage, usual: Array, tau: float, tick: float, pilot: Pilot) -> Array:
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


def averaged(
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
