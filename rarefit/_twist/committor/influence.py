"""Which coordinates and which noises have a say in the event, and a few sums that stand for many.

Pairs of paths that share their noise, and start apart in one coordinate, give the Gramian of the
observable's later response. The sums are those of balanced truncation (Moore 1981; for nonlinear
models Lall, Marsden and Glavaski 2002): they vary much among the states, and change that response.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._problems.base import Streams
from rarefit._problems.first_passage import FirstPassage
from rarefit._validation import Array
from .task import States, Task

_FEW = 6  # coordinates, which are all kept as they are
_MOST_WHOLE = 24  # that are kept as they are; and likewise noises
_MOST_SUMS = 10
_STAND_IN = 1e4  # times the largest of the other values
_NEGLIGIBLE = 3e-4  # a Hankel value, squared, over the largest
_LATE = 0.02  # the share of a Gramian in responses that have just arrived, for it to wait for more
_MOST_WAIT = 16  # times the steps for which it first meant to wait
_MOST_LOST = 0.05  # of the squared Hankel values, among coordinates that act only later


class _Gramian(NamedTuple):
    matrix: Array
    # The coordinates that act at once, with a hundredth of their mean effect.
    prompt: NDArray[np.bool_]


@dataclass(frozen=True)
class Influence:
    kept: NDArray[np.intp]  # coordinates
    sums: tuple[Array, Array]  # of the others, a row each; and their weights
    directions: Array  # of the noise
    blind: bool  # whether much that the sums leave out acts on the observable only later

    @classmethod
    def of(
        cls, task: Task, states: States, steps: float, streams: Streams, explored: bool
    ) -> Influence:
        """As seen from these states, in about so many steps.

        Until they are `explored`, a coordinate or a noise that does nothing may yet do much.
        """
        space, x = task.problem.space, states.x
        moving = np.ptp(x, axis=0) > 0
        whole = moving & (x == np.round(x)).all(axis=0)
        whole &= whole.sum() <= _MOST_WHOLE
        others, sums = np.flatnonzero(moving & ~whole), (np.empty((0, space.dim)), np.empty(0))
        tame, blind = tamed(x.T)[0].T, False
        if len(others) > 2:
            spreads = tame[:, others].std(axis=0)
            near = _gramian(task, x, others, spreads, steps, streams)
            far = _far_gramian(task, x, others, spreads, steps, streams)
            gramian = _joined(spreads, near.matrix, far.matrix)
            felt = np.diag(gramian) > 0
            if not (felt.any() or whole.any()):
                felt[:], gramian = True, np.diag(spreads**-2)
            felt |= not explored and len(others) <= _FEW
            others, gramian = others[felt], gramian[np.ix_(felt, felt)]
            if len(others) > _FEW:
                covariance = np.cov(tame[:, others].T)
                rows, weights = _balanced(gramian, covariance)
                blind = _is_blind(gramian, covariance, ~(near.prompt | far.prompt)[felt])
                sums = np.zeros((len(rows), space.dim)), weights
                sums[0][:, others], others = rows, others[:0]
        still = np.flatnonzero(~moving)[: 0 if explored else _MOST_WHOLE]
        kept = np.union1d(np.union1d(np.flatnonzero(whole), others), still)

        noises = np.eye(space.noise_dim)
        if space.exposed:
            return cls(kept, sums, noises[:, list(task.words)], blind)
        if explored and not moving.any() and space.noise_dim <= _MOST_WHOLE:  # paths of one step
            with suppress(ModelError):
                noises = _directions(task.problem, x, np.eye(space.dim), False, steps, streams)
        elif space.noise_dim > (1 if explored else 4) and moving.any():
            readers = np.vstack([np.eye(space.dim)[kept], sums[0]])
            spreads = (tame @ readers.T).std(axis=0)
            readers *= (np.r_[np.ones(len(kept)), sums[1]] / np.where(spreads, spreads, 1))[:, None]
            with suppress(ModelError):
                noises = _directions(task.problem, x, readers, bool(len(sums[0])), steps, streams)
        return cls(kept, sums, noises, blind)


def tamed(rows: Array) -> tuple[Array, NDArray[np.bool_]]:
    """With each stand-in for infinity, such as the time of an event that is not due, put just
    beyond the rest of its row; and where those were."""
    rows = rows.clip(-1e150, 1e150)
    sizes = np.abs(rows)
    far = sizes > 0.999 * sizes.max(axis=1, keepdims=True)
    rest = np.where(far, 0, sizes).max(axis=1, keepdims=True)
    repeated = far.sum(axis=1, keepdims=True) >= 4  # unlike the largest of a heavy tail
    far &= (sizes > _STAND_IN * rest) & (rest > 0) & repeated
    return np.where(far, 1.5 * np.sign(rows) * rest, rows), far


def stepped(
    problem: FirstPassage, x: Array, scores: Array, streams: Streams, steps: int = 1
) -> Array:
    """With the noise that has these normal scores at each step."""
    uniform = problem.space.noise == "uniform"
    noise = special.ndtr(scores).clip(1e-300, 1 - 2**-53) if uniform else scores
    return np.asarray(problem.trace(x, [steps], streams, noise.ravel())[0])


def _gramian(
    task: Task,
    x: Array,
    coordinates: NDArray[np.intp],
    spreads: Array,
    steps: float,
    streams: Streams,
) -> _Gramian:
    """Of the importance, under small nudges."""
    problem, (length, bases) = task.problem, _bases(task, x, len(coordinates), steps)
    # Part of the way to another state's value, so that it is one that the coordinate may take.
    towards = np.where(bases[:, coordinates] > np.median(x[:, coordinates], axis=0), -1, 1)
    nudges = 0.2 * towards * spreads
    scale = float(np.std(problem.importances(x, streams.token))) or 1.0
    responses = _responses(problem, problem.importances, scale, bases, coordinates, nudges, streams)
    return _summed(responses, length, problem.horizon, spreads)


def _far_gramian(
    task: Task,
    x: Array,
    coordinates: NDArray[np.intp],
    spreads: Array,
    steps: float,
    streams: Streams,
) -> _Gramian:
    """Of the observable, under nudges that could reach the target; half of them undo one of many.

    A coordinate may have no say until it is far out, as under a maximum.
    """
    problem, (length, bases) = task.problem, _bases(task, x, len(coordinates), steps / 2)
    rng, shape = streams.generator(), (len(bases), len(coordinates))
    signs = rng.choice([-1.0, 1], shape)
    signs[1::2] = -signs[:-1:2]
    turns = np.arange(len(bases))[:, None]
    nudges = signs * np.where(turns % 4 < 2, 24, 8) * spreads
    moved = (turns // 4 % 2 == 1) & (rng.random(shape) < 0.5)
    bases[:, coordinates] += nudges * moved
    gap = abs(problem.target - float(np.median(problem.observed(task.usual.x, streams.token))))
    nudges = np.where(moved, -nudges, nudges)

    def observed(states: Array, token: _core.Token) -> Array:
        return problem.observed(states, token).clip(-1e150, 1e150)

    responses = _responses(problem, observed, gap or 1.0, bases, coordinates, nudges, streams)
    return _summed(responses, length, problem.horizon, spreads)


def _joined(spreads: Array, near: Array, far: Array) -> Array:
    """The far one speaks only for the coordinates that the near one all but ignores."""
    shares = [np.diag(each) * spreads**2 for each in (near, far)]
    units = [float(each.max()) or 1.0 for each in shares]
    hidden = shares[1] / units[1] > 100 * shares[0] / units[0]
    return np.asarray(near / units[0] + far / units[1] * np.outer(hidden, hidden))


def _bases(task: Task, x: Array, size: int, steps: float) -> tuple[int, Array]:
    """The steps for which to follow each state's `size` nudges, and the states."""
    problem = task.problem
    length = int(
        np.clip(min(max(3 * task.tau, 16), problem.horizon), 1, max(steps / 4 / (size + 1), 1))
    )
    length = length if problem.space.noise == "normal" else min(length, 400)
    count = int(np.clip(steps / length / (size + 1), 4, 64))
    return length, x[np.linspace(0, len(x) - 1, count).astype(int)]


def _responses(
    problem: FirstPassage,
    read: Callable[[Array, _core.Token], Array],
    scale: float,
    bases: Array,
    coordinates: NDArray[np.intp],
    nudges: Array,
    streams: Streams,
) -> Iterator[tuple[int, Array]]:
    """The terms of a Gramian, each with the step that it runs to. No response counts for more than
    the `scale`."""
    rng, (count, size), normal = streams.generator(), nudges.shape, problem.space.noise == "normal"
    paths = np.repeat(bases[:, None], size + 1, axis=1)
    paths[:, 1 + np.arange(size), coordinates] += nudges
    paths = paths.reshape(-1, bases.shape[1])
    with suppress(ModelError):
        gap, done = 1, 0
        while True:
            seen = read(paths, streams.token).reshape(count, -1) / scale
            slopes = (seen[:, 1:] - seen[:, :1]).clip(-1, 1) / nudges
            yield done + gap, gap * slopes.T @ slopes
            scores = rng.normal(size=(count, problem.space.noise_dim)) / math.sqrt(gap)
            paths = stepped(problem, paths, scores.repeat(size + 1, axis=0), streams, gap)
            done += gap
            # Normal noise may be held over a gap, if its sum varies as much as it should. But
            # until a pulse could have passed through every coordinate, a gap might hide it.
            gap = 1 + done // 16 * (normal and done > size)


def _summed(
    terms: Iterator[tuple[int, Array]], length: int, horizon: float, spreads: Array
) -> _Gramian:
    """Over so many steps, and over twice as many for as long as new responses keep arriving.

    A disturbance may travel for far longer than the observable remembers its own past.
    """
    matrix, longest = np.zeros((len(spreads),) * 2), min(_MOST_WAIT * length, horizon + 1)
    done, (first, early, shares) = 0, np.zeros((3, len(spreads)))
    for done, term in terms:
        matrix += term
        shares = np.diag(matrix) * spreads**2
        first = shares if done == 1 else first
        early = shares if 2 * done <= length else early
        if done >= length:
            if done >= longest or shares @ (early < shares / 4) <= _LATE * shares.sum():
                break
            early, length = shares, int(min(2 * done, longest))
    return _Gramian(matrix, first * done > 0.01 * shares)


def _hankel(gramian: Array, covariance: Array) -> tuple[Array, Array]:
    """The squared Hankel values, largest first; and the first few sums, each times its square."""
    scales = np.sqrt(np.diag(covariance))
    gramian = gramian * np.outer(scales, scales)
    variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    root = axes * np.sqrt(variances.clip(min=0))
    squares, modes = np.linalg.eigh(root.T @ gramian @ root)
    return squares[::-1], (gramian @ root @ modes[:, ::-1][:, :_MOST_SUMS]).T / scales


def _balanced(gramian: Array, covariance: Array) -> tuple[Array, Array]:
    squares, rows = _hankel(gramian, covariance)
    chosen = np.flatnonzero(squares > _NEGLIGIBLE * squares[0])[:_MOST_SUMS]
    return rows[chosen] / squares[chosen, None], (squares[chosen] / squares[0]) ** 0.25


def _is_blind(gramian: Array, covariance: Array, late: NDArray[np.bool_]) -> bool:
    """What acts at once shows in the observable, which is a feature. What acts `late` needs sums.

    No few sums can stand for a long delay of a noise that changes quickly.
    """
    if late.sum() <= _MOST_SUMS:
        return False
    squares = _hankel(gramian[np.ix_(late, late)], covariance[np.ix_(late, late)])[0]
    return bool(squares[_MOST_SUMS:].sum() > _MOST_LOST * np.sum(gramian * covariance))


def _directions(
    problem: FirstPassage, x: Array, readers: Array, mixed: bool, steps: float, streams: Streams
) -> Array:
    """The noises that move what the `readers` read; or if `mixed`, the few sums that do most."""
    size, rng = problem.space.noise_dim, streams.generator()
    count = max(4, min(32, 2**12 // max(size, 1)))
    if mixed or size > _MOST_WHOLE:  # a shock is lost unless some nudge sets it off
        count = max(count, int(min(1024, steps / 3 / size, 2**20 / size / max(size, x.shape[1]))))
    bases = x[np.linspace(0, len(x) - 1, count).astype(int)].repeat(size, axis=0)
    usual = (rng.normal(size=(count, size)) * np.linspace(1, 3, count)[:, None]).repeat(
        size, axis=0
    )
    far = 8 * np.tile(np.eye(size), (count, 1))
    up, down, middle = (stepped(problem, bases, usual + k * far, streams) for k in (1, -1, 0))
    changes = np.hstack([(up - middle) @ readers.T, (down - middle) @ readers.T]).reshape(
        count, size, -1
    )
    moves = changes.swapaxes(0, 1).reshape(size, -1)
    felt = np.flatnonzero(np.abs(moves).max(axis=1, initial=0) > 0)
    # A noise that moves nothing acts only with others, or at a few times. And what a coordinate
    # does that was never seen to move is not known.
    moved = ((up != middle) | (down != middle)).reshape(count, size, -1).any(axis=0)
    idle = ~moved.any(axis=1) | moved[:, np.ptp(x, axis=0) == 0].any(axis=1)
    idle[felt] = False
    hidden = np.eye(size)[:, np.flatnonzero(idle)[:_MOST_WHOLE]]
    if len(felt) <= (2 if mixed else _MOST_WHOLE):
        return np.hstack([np.eye(size)[:, felt], hidden])
    axes, sizes, _ = np.linalg.svd(moves, full_matrices=False)
    return np.hstack([axes[:, sizes > 0.03 * sizes[0]][:, :12], hidden])
