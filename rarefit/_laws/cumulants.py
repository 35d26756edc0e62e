"""Exponential tilts of a table of masses: the tilted masses, and their cumulants."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rarefit._validation import Array


class Cumulants(NamedTuple):
    """Under a tilt theta. psi is log E exp(theta Y), and the others are its derivatives."""

    psi: Array
    mean: Array
    variance: Array
    third: Array
    fourth: Array

    @classmethod
    def of(cls, psi: Array, masses: Array, values: Array) -> Cumulants:
        """From what `tilted` returns."""
        mean = masses @ values
        gaps = values - mean[..., None]
        squares = masses * gaps * gaps
        variance, third = squares.sum(axis=-1), (squares * gaps).sum(axis=-1)
        fourth = (squares * gaps * gaps).sum(axis=-1) - 3 * variance**2
        return cls(psi, mean, np.maximum(variance, 1e-150), third, fourth)


def tilted(logs: Array, floor: float = -700) -> tuple[Array, Array]:
    """psi and the tilted masses, from log-masses plus exponents along the last axis.

    No mass falls further below the largest than `floor`, in logs, so that none underflows.
    """
    top = logs.max(axis=-1, keepdims=True)
    masses = np.exp(np.maximum(logs - top, floor))
    total = masses.sum(axis=-1, keepdims=True)
    return (top + np.log(total))[..., 0], masses / total


def log_tails(log_masses: Array) -> Array:
    """Of each mass and all that follow it."""
    return np.asarray(np.logaddexp.accumulate(log_masses[::-1])[::-1])


def divergences(thetas: Array, psi: Array, means: Array, other: Array, other_psi: Array) -> Array:
    """Kullback and Leibler's, of each tilt from another. Tilts and means have a last axis."""
    return np.asarray(((thetas - other) * means).sum(axis=-1) - psi + other_psi)
