"""Which of a simulator's random words can be pushed.

A draw rises with its word for NumPy's uniform and exponential laws, and those made from them; not
for its normal law. cpp/model/exposed.hpp says how the words come from uniform noise.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._problems.base import Streams
from rarefit._problems.first_passage import FirstPassage
from rarefit._validation import Array

# Uneven, as a normal draw repeats itself in each eighth.
_PROBES = np.array([0.04, 0.11, 0.27, 0.33, 0.52, 0.61, 0.78, 0.9])
_SELDOM = 0.15  # a share of the states; at a few, a ziggurat takes the next word too
_LOW, _HIGH = 1e-300, 1 - 2**-53


@dataclass(frozen=True)
class Words:
    """The noises of an exposed problem that are worth pushing."""

    rising: tuple[int, ...] = ()  # that a coordinate rises or falls with, and their layers
    tails: tuple[int, ...] = ()  # the words after exponential draws, which give their far tails
    triggers: tuple[int, ...] = ()  # that do nothing until they are near an end, alone or together
    share: float = 0.0  # of the states at which a step makes a rising draw

    @classmethod
    def of(cls, problem: FirstPassage, x: Array, streams: Streams) -> Words:
        """At these states. A word that mostly chooses among whole numbers is better listed."""
        words, size = _core.exposed_words, problem.space.noise_dim - 1
        held = streams.generator().uniform(0.4, 0.6, (len(x), size + 1))

        def reached(noise: Array, values: Array) -> Array:
            """By state, noise and value, with each noise in turn set to each of its values."""
            rows, noises, probes = np.indices((len(x), *values.shape)).reshape(3, -1)
            noise = noise[rows]
            noise[np.arange(len(rows)), noises] = values[noises, probes]
            ends = problem.step(x[rows], streams, noise.ravel())[0]
            return ends.reshape(len(x), *values.shape, -1)

        try:
            ends = reached(held, np.tile(_PROBES, (size, 1)))
        except ModelError:
            return cls()
        whole, signs = (ends == np.round(ends)).all(axis=(0, 1, 2)), np.sign(np.diff(ends, axis=2))
        moves = np.abs(signs).sum(axis=2)
        rises = ((np.abs(signs.sum(axis=2)) == moves) & (moves >= 4) & ~whole).any(axis=2)
        chooses = ((moves > 0) & whole).any(axis=2) & ~rises
        rising = np.flatnonzero(rises.sum(axis=0)[:words] > chooses.sum(axis=0)[:words])
        layered = rising[rises[:, words + rising].any(axis=0)]

        idle = moves.any(axis=2).mean(axis=0) < _SELDOM

        def felt(end: float, together: bool) -> NDArray[np.bool_]:
            """Each idle one goes to this end alone, or comes back from it alone."""
            noise = np.where(np.append(idle & together, False), end, held)
            with suppress(ModelError):
                ends = reached(noise, np.tile([0.5, end], (size, 1)))
                changes = (ends[:, :, 0] != ends[:, :, 1]).any(axis=2)
                return np.asarray(idle & (changes.mean(axis=0) >= _SELDOM))
            return np.zeros(size, bool)

        high, joint = felt(_HIGH, False), felt(_HIGH, True)
        triggers = high | joint | felt(_LOW, False) | felt(_LOW, True)
        # A long exponential draw needs its layer, but without that the next words stand in for it.
        triggers[words + np.flatnonzero((joint & ~high)[:words])[:1]] = True
        tails, noises = layered[layered < words - 1] + 1, np.append(rising, words + layered)
        share = float(rises[:, rising].any(axis=1).mean())
        return cls(tuple(noises), tuple(tails), tuple(np.flatnonzero(triggers)), share)
