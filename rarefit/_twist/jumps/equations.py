"""Kolmogorov's backward equation: h is its own mean over the next jump, or a short wait."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rarefit._compile.jumps import INTEGRAL, LEFT
from rarefit._finite.linear import logs
from rarefit._problems.base import Streams
from rarefit._problems.jumps import Goal
from rarefit._twist.committor.task import States
from rarefit._validation import Array
from .guide import JumpTask

_BRIEF = 0.25  # a wait, against the time to the next jump or a tenth of what is left


class Equations(NamedTuple):
    """See training.hpp."""

    states: States
    log_shares: Array
    firsts: NDArray[np.intp]
    rows: Array

    def misses(self, log_h: Array) -> Array:
        """By how much, in logs, each state's value of these is below its equation's other side."""
        own, terms = self.firsts[:-1], log_h + self.log_shares
        terms[own] = self.rows[:, 0]
        return np.asarray((np.logaddexp.reduceat(terms, own) - log_h[own]) * self.rows[:, 1])


def backward_equations(
    task: JumpTask, states: States, renewals: Array, streams: Streams
) -> Equations:
    problem, token, count = task.problem, streams.token, len(states)
    owners, rates, reached = problem.neighbours(states.x, streams)
    after = States(reached, states.ages[owners] + (problem.horizon < math.inf))
    leaving = np.bincount(owners, rates, count) + renewals
    if problem.goal == Goal.DWELL:
        gains, live = (problem.observed(states.x, token) >= problem.target) / task.unit, rates > 0
    else:
        hit, stopped = problem.endings(reached, streams)
        gains = np.bincount(owners, rates * hit, count).astype(float)
        live = ~(hit | stopped) & (after.ages < problem.horizon)
    own = np.arange(count)
    parts: list[tuple[NDArray[np.intp], Array, States]] = [
        (own, np.ones(count), states),
        (owners[live], rates[live], after[live]),
    ]
    pace = leaving
    if problem.limited:
        left, waited = states.x[:, LEFT].clip(min=task.least_time), states.x.copy()
        waits = _BRIEF / (leaving + 10 / left)
        waited[:, LEFT] -= waits
        if problem.term:
            waited[:, INTEGRAL] += (
                waits * problem.space.applied(problem.term)(states.x, token)[:, 0]
            )
        parts.append((own, 1 / waits, States(waited, states.ages)))
        pace, leaving = leaving + 10 / left, leaving + 1 / waits
    owners, rates = np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])
    order, leaving = np.argsort(owners, kind="stable"), leaving.clip(min=1e-300)
    return Equations(
        States.joined(*(part[2] for part in parts))[order],
        (logs(rates) - np.log(leaving[owners]))[order],
        np.append(0, np.cumsum(np.bincount(owners))),
        np.column_stack([logs(gains) - np.log(leaving), leaving / pace.clip(min=1e-300)]),
    )
