"""Far draws of one step that lead to the target.

A state has one learned push, which leaves out the other ways from it: a shock that needs two noises
at once, a second mode of failure, a quick route beside a slow one. A guide's jumps aim at these.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import special

from rarefit._validation import Array

_MOST = 8
_FAR, _NEARER = 1e-6, 1e-4  # the chance that plain noise goes so far
_LEAST_SHARE = 2e-5  # of the promise
_ALIKE = 0.7  # a cosine


class Leaps:
    """One that is found in two rounds is kept, as a later round may miss it by chance."""

    def __init__(self, directions: int) -> None:
        self._seen = self._kept = np.empty((0, directions))

    def after(self, found: Array) -> Array:
        """The centres of those to use, after a round that found these."""
        missed = self._kept[~among(self._kept, found)]
        self._kept = np.vstack([found[among(found, self._seen)], missed])
        self._seen = np.vstack([self._seen, found])
        return np.vstack([self._kept, found[~among(found, self._kept)]])[:_MOST]


def among(leaps: Array, others: Array, cosine: float = _ALIKE) -> NDArray[np.bool_]:
    """Whether each points as any of the others does."""
    lengths = np.outer(np.linalg.norm(leaps, axis=1), np.linalg.norm(others, axis=1))
    return np.asarray((leaps @ others.T >= cosine * lengths).any(axis=1))


def find_leaps(scores: Array, shares: Array) -> Array:
    """A row for each: the mean normal scores of a cluster of first steps, by their `shares`."""
    size, squares, leaps = scores.shape[1], (scores**2).sum(axis=1), list[Array]()
    far, beyond = (squares > special.chdtri(max(size, 1), chance) for chance in (_FAR, _NEARER))
    scores, nearer, shares = scores[beyond], (shares * ~far)[beyond], (shares * far)[beyond]
    units = scores / np.sqrt(squares[beyond, None])
    for _ in range(4 * _MOST):
        if len(leaps) == _MOST or shares.sum() <= _LEAST_SHARE:
            break
        centre = scores[seed := shares.argmax()]
        for _ in range(3):
            alike = units @ centre >= _ALIKE * np.linalg.norm(centre)
            alike[seed] = True
            centre = np.average(scores[alike], axis=0, weights=shares[alike])
        # Where h is smooth, the far draws are only the tail of the nearer ones.
        if shares[alike].sum() > max(_LEAST_SHARE, nearer[alike].sum() / 2):
            leaps.append(centre)
        shares = shares * ~alike
    return np.reshape(leaps, (len(leaps), size))
