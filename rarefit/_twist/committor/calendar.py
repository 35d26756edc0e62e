"""A scale for a clock, on which the steps before a sudden change of the model are drawn out.

A pulse of three days is lost in a year, both to cells and to the network.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from rarefit._errors import ModelError
from rarefit._problems.base import Streams
from rarefit._validation import Array
from rarefit.engine.pilot import Budget
from .influence import stepped
from .task import Task

_STATES = 12  # that are tried at every time
_FAR = 7.0  # the normal scores of half of them, as a change may be only in what rare noise does
_MOST_TIMES = 2**14
_SUDDEN = 4.0  # times the median change
_DRAWN_OUT = 2.5  # the length of the scale that sudden changes get, against the rest


def clock_scale(
    task: Task, x: Array, after: Array, streams: Streams
) -> tuple[int, Array, Array] | None:
    """A coordinate that ticks, its evenly spaced times, and their places from 0 to 1.

    `after` are the states `x` a step later. None if the model has no such changes.
    """
    if task.problem.space.noise == "rng":
        return None
    moves = after - x
    ticks = np.median(moves, axis=0)
    steady = (np.isclose(moves, ticks, rtol=1e-6, atol=0).mean(axis=0) > 0.9) & (ticks > 0)
    scales = (_scale(task, x, int(j), ticks[j], streams) for j in np.flatnonzero(steady)[:4])
    return next(filter(None, scales), None)


def _scale(
    task: Task, x: Array, clock: int, tick: float, streams: Streams
) -> tuple[int, Array, Array] | None:
    first, count = x[:, clock].min(), round(np.ptp(x[:, clock]) / tick) + 1
    most = min(_MOST_TIMES, Budget.of(task.problem).pilot_steps / 300 / _STATES)
    times = first + tick * np.arange(0, count, np.ceil(count / most))
    if len(times) < 16:
        return None
    changes = _changes(task, x, clock, times, streams)
    sudden = np.sqrt((changes - _SUDDEN * np.median(changes)).clip(min=0))
    if not sudden.any():
        return None
    size, lags = 2 * len(changes), np.arange(len(changes))
    kernel = np.append((3.0 + 3 * lags) ** -1.5, (3.0 + lags[::-1]) ** -1.5)  # after, and before
    density = np.fft.irfft(np.fft.rfft(sudden, size) * np.fft.rfft(kernel), size)[: len(changes)]
    density *= _DRAWN_OUT * (sudden @ sudden / changes.sum()) / density.mean()
    places = np.append(0, np.cumsum(1 + density))
    return clock, times, places / places[-1]


def _changes(task: Task, x: Array, clock: int, times: Array, streams: Streams) -> Array:
    """Of the outcome of a step, from each time to the next."""
    problem, rng, changes = task.problem, streams.generator(), np.zeros(len(times) - 1)
    felt = np.flatnonzero(np.arange(x.shape[1]) != clock)

    def outcomes(states: Array) -> Array:
        observed = problem.observed(states, streams.token).clip(-1e150, 1e150)
        ended = problem.stopped(states, streams.token) & problem.stops
        return np.column_stack([states[:, felt].clip(-1e150, 1e150), observed, ended])

    spreads = outcomes(x).std(axis=0)
    spreads[spreads == 0] = 1
    ranked = np.argsort(x[:, felt].sum(axis=1))
    scores = 2 * rng.normal(size=(_STATES, problem.space.noise_dim))
    scores[::4] = _FAR * np.sign(scores[::4])
    scores[0] = _FAR
    scores[2::4] = -scores[::4]
    for row, own in zip(
        ranked[np.linspace(0, len(x) - 1, _STATES).astype(int)], scores, strict=True
    ):
        states = np.tile(x[row], (len(times), 1))
        states[:, clock] = times
        with suppress(ModelError):  # the model need not hold in every state at every time
            seen = (
                outcomes(stepped(problem, states, np.tile(own, (len(times), 1)), streams)) / spreads
            )
            changes += np.abs(np.diff(seen, axis=0)).max(axis=1).clip(max=1)
    return np.where(changes > 1e-9, changes, 0)
