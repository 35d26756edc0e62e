"""h on a list of states, solved for. Beyond the list it is taken at its greatest.

A list serves if that adds little to h at the start, and paths then leave it about that seldom.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rarefit._compile.jumps import INTEGRAL, LEFT
from rarefit._finite.linear import Effort, among, log_sum, logs
from rarefit._finite.stationary import closed_classes, log_law
from rarefit._problems.jumps import Goal, JumpPassage, JumpReturn, JumpTail
from rarefit._problems.listing import Listed
from rarefit._twist.committor.features import Features
from rarefit._twist.committor.guide import Network
from rarefit._twist.committor.task import States
from rarefit._validation import Array
from .guide import JumpGuide, JumpTask, Table
from .slices import LOG_SPACING, TooLarge, found_or_too_large, slice_times, slices_of

EFFORT = 0.1  # of that for an exact answer, which a table may take
_LEAK = math.log(0.02)  # of h at the start, the most that may come from beyond the list
_DEPTH = 10.0  # of log h below the start's, where it is held
_MOST_STIFF = 3e4  # moves of an open list that is too stiff to bound
_EVEN = 1e-7  # see jump_walkers.hpp
_IN_SET = 0.8  # the share of the time in which cycles begin at the full rate
_CYCLE, _LONGEST_CYCLE = 30, 1e4  # in jumps, where the stationary law is known
_AT_ONCE = 1e4  # a rate of renewal, against those of the jumps
_ORIGINS = 4096
_SEEN = 3000  # states that are kept to show


@dataclass(frozen=True)
class Solved:
    guide: JumpGuide
    log_start: float  # log h at the start, or where cycles begin
    seen: States
    origins: Array | None = None  # of cycles, if they need no long run; see origins.hpp


def _solved(listed: Listed, log_h: Array, log_start: float, **settings: float) -> Solved:
    """`log_h` has a row for each time left."""
    held = log_h.T.clip(min=log_start - _DEPTH).astype(np.float32)
    table = Table(listed.states[:, :LEFT], held, np.zeros(len(held), np.float32), LOG_SPACING)
    idle = Features.none(listed.states.shape[1]), Network.idle(1, 0)
    guide = JumpGuide(*idle, listed=table, even=_EVEN, **settings)  # type: ignore[arg-type]
    return Solved(guide, log_start, States.new(listed.states).thinned(_SEEN))


def places(listed: Listed, paths: Array) -> NDArray[np.int32]:
    """-1 for a state that is not listed."""
    return Table(listed.states[:, :LEFT], *np.zeros((2, len(listed.chain)), np.float32)).places(
        paths
    )


def solve_passage(problem: JumpPassage, listed: Listed, effort: Effort) -> Solved | None:
    chain, lasting = listed.chain, problem.goal == Goal.LAST
    if problem.term or problem.horizon < math.inf:
        raise TooLarge
    if not problem.worth_solving(chain, math.exp(_LEAK)):
        return None
    gains = np.array([chain.won, chain.unlisted])
    if not problem.limited:
        own, lost = found_or_too_large(chain.roughly(logs(gains), 0.0, effort))
        serves = lost[0] <= own[0] + _LEAK
        return _solved(listed, np.logaddexp(own, lost)[None], own[0]) if serves else None
    starts = np.array([0.0 if lasting else -np.inf, -np.inf])
    if bounds := chain.within(problem.within, lasting, effort):
        if bounds.lost > bounds.found + _LEAK:
            return None
        gains, starts = gains.sum(axis=0, keepdims=True), starts[:1]
    elif not chain.closed and chain.moves.nnz > _MOST_STIFF:
        raise TooLarge
    elif not (chain.closed or lasting):  # by a random time, which is far quicker to solve for
        own, lost = found_or_too_large(chain.roughly(logs(gains), 1 / problem.within, effort))
        if lost[0] > own[0]:
            return None
    times = slice_times(problem.within)
    slices = slices_of(
        chain, gains, starts, times, (bounds.found if bounds else -700) - _DEPTH, effort
    )
    if not bounds and slices[-1, 1, 0] > slices[-1, 0, 0] + _LEAK:
        return None
    log_h = np.logaddexp.reduce(slices, axis=1).clip(max=0)
    solved = _solved(listed, log_h, log_h[-1, 0], least_time=times[0])
    seen = listed.states[np.arange(_SEEN) * len(chain) // _SEEN]
    seen[:, LEFT] *= 1 - np.arange(_SEEN) * 0.618034 % 1  # spread over the time
    return replace(solved, seen=States.new(seen))


def stationary_law(problem: JumpTail, listed: Listed, effort: Effort) -> Array:
    """In logs, of the process that does not make the jumps which would leave the list."""
    chain = listed.chain
    if chain.closed and problem.goal == Goal.DWELL:
        kept, moves = problem.recurrent(listed)
    else:
        moves = chain.restarted().held_in()
        moves = among(moves, kept := closed_classes(moves, 0)[0])[0]
    law = np.full(len(chain), -np.inf)
    law[kept] = found_or_too_large(log_law(moves, effort))
    return law


def solve_from_law(problem: JumpTail, listed: Listed, law: Array, effort: Effort) -> Solved | None:
    """Cycles begin at states drawn from that law, if it all but never leads beyond the list."""
    chain, gains = listed.chain, logs(problem.gains(listed))
    log_rate = log_sum(law + logs(chain.totals))
    log_flux = log_sum(law + gains) + log_rate * (problem.goal == Goal.DWELL)
    if not log_sum(law + logs(chain.unlisted)) < log_flux + math.log(1e-9):
        return None
    renewal, unit = math.exp(log_rate) / _CYCLE, _unit(problem, listed, law)
    least = np.minimum(chain.totals / _LONGEST_CYCLE, renewal)
    log_h, renewals = _in_cycles(problem, listed, np.exp(law), renewal, least, unit, effort)
    log_h, log_begun = np.logaddexp(*log_h), law + logs(renewals)
    log_start = log_sum(log_begun + log_h) - log_sum(log_begun)
    promises = log_begun + log_h.clip(min=log_start - _DEPTH)
    shares = np.exp(promises - log_sum(promises))
    amid = _amid_excursion(problem, listed, law, renewals, effort)
    solved = _solved(listed, log_h[None], log_start, unit=unit, recounted=float(shares @ amid))
    solved = _with_renewals(solved, renewals)
    picks = np.searchsorted(np.cumsum(shares), (np.arange(_ORIGINS) + 0.5) / _ORIGINS)
    origins = listed.states[picks]
    origins[:, INTEGRAL] = (law - promises)[picks] + log_sum(promises)
    return replace(solved, origins=origins)


def _amid_excursion(
    problem: JumpTail, listed: Listed, law: Array, renewals: Array, effort: Effort
) -> Array:
    """The chance that a path at each state has been in the tail since it was in the usual ones."""
    if problem.goal != Goal.DWELL:
        return np.zeros(len(law))
    tail, usual = problem.gains(listed) > 0, renewals == renewals.max()
    back = listed.chain.reversed(law, tail)
    found = back.roughly(logs([back.won]), renewals * usual, effort)
    return np.where(tail, 1, ~usual * (1 if found is None else np.exp(found[0].clip(max=0))))


def solve_from_usual(
    task: JumpTask, problem: JumpTail, listed: Listed, effort: Effort
) -> Solved | None:
    """Cycles begin along a long run, of which the task has the usual states."""
    size = len(listed.chain)
    if not problem.gains(listed).any() or ((rows := places(listed, task.usual.x)) < 0).any():
        return None
    shares, unit = np.bincount(rows, minlength=size) / len(rows), _unit(problem, listed, None)
    (own, lost), renewals = _in_cycles(problem, listed, shares, task.renewal, 0.0, unit, effort)
    log_flux = logs(shares * renewals)
    if not log_sum(log_flux + lost) <= log_sum(log_flux + own) + _LEAK:
        return None
    log_h = np.logaddexp(own, lost)
    log_start = log_sum(log_flux + log_h) - log_sum(log_flux)
    return _with_renewals(
        _solved(listed, log_h[None], log_start, unit=unit, tick=task.tick), renewals
    )


def _unit(problem: JumpTail, listed: Listed, law: Array | None) -> float:
    """The mean wait at the likeliest state of the tail."""
    if isinstance(problem, JumpReturn):
        return problem.unit
    tail = np.flatnonzero(problem.gains(listed))
    return float(1 / listed.chain.totals[tail[0 if law is None else law[tail].argmax()]])


def _in_cycles(
    problem: JumpTail,
    listed: Listed,
    shares: Array,
    renewal: float,
    least: Array | float,
    unit: float,
    effort: Effort,
) -> tuple[Array, Array]:
    """Rows of log h from the list and from beyond it; and each state's rate of renewal.

    Cycles begin where success is furthest off.
    """
    gains = problem.gains(listed) / (unit if problem.goal == Goal.DWELL else 1)
    chain, log_gains = listed.chain.restarted(), logs([gains, listed.chain.unlisted])
    soon = found_or_too_large(chain.roughly(log_gains[:1], renewal, effort))[0]
    level = np.quantile(soon.clip(min=-1e300), _IN_SET, weights=shares, method="inverted_cdf")
    inside = soon <= level + 1e-3
    if np.any(least):  # no long run has to find the exits, so a cycle may end as soon as it is back
        renewal = _AT_ONCE * chain.totals[inside].max()
    renewals = np.where(inside, renewal, least)
    return found_or_too_large(chain.roughly(log_gains, renewals, effort)), renewals


def _with_renewals(solved: Solved, renewals: Array) -> Solved:
    assert solved.guide.listed is not None
    shares = logs(renewals / renewals.max()).clip(min=-1e4).astype(np.float32)
    table = replace(solved.guide.listed, renewals=shares)
    return replace(solved, guide=replace(solved.guide, listed=table, renewal=renewals.max()))
