"""Whether two evaluations of a function differ by more than rounding, in whatever units."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarefit._errors import ModelError
from rarefit._validation import Array
from .interpreted import Interpreted

_ULP = np.finfo(np.float64).eps
_COARSE = 1e-5  # of a result: the rounding of float32, or what an iterative solver leaves
_CANCELLED = 1e-9  # of the results' range: what is left of terms that cancel
_NUDGES = 8


def differ(x: Array, found: Array, expected: Array, slack: Any = 0.0, single: bool = False) -> bool:
    """Each row is held to its own range over the states, which no offset widens.

    One state alone shows no range. With `single`, the arithmetic is partly in float32.
    """
    if np.array_equal(found, expected):
        return False
    with np.errstate(all="ignore"):
        finite = np.where(np.isfinite(expected), expected, 0)
        size, span = np.abs(finite), np.ptp(finite, axis=1, keepdims=True)
        single = single or all((each.astype(np.float32) == each).all() for each in (found, finite))
        coarse = _one_state(x) or (single and (found % 1).any())
        allowed = _COARSE * (size if coarse else np.minimum(size, span))
        allowed += 16 * _ULP * size + _CANCELLED * span + slack
        return not ((found == expected) | (np.abs(found - expected) <= allowed)).all()


def conflict(
    python: Interpreted,
    x: Array,
    z: NDArray[Any],
    found: Array,
    expected: Array,
    single: bool = False,
) -> bool:
    """For results of other arithmetic, which may sum in another order or tip a comparison."""
    if not differ(x, found, expected, single=single):
        return False
    # Whole numbers are exact, and often lie on a function's steps.
    ulps = np.random.default_rng(0).integers(-4, 5, (_NUDGES, *x.shape)) * (x % 1 != 0)
    probes = [(x + x * _ULP * each, 4.0) for each in ulps]
    if _one_state(x):
        probes.append((displaced(x)[:, -1:].repeat(x.shape[1], axis=1), _CANCELLED))
    slack = np.zeros_like(expected)
    for states, share in probes:
        with suppress(ModelError), np.errstate(all="ignore"):
            slack = np.fmax(slack, share * np.abs(python.quietly(states, z) - expected))
    return differ(x, found, expected, slack, single)


def displaced(x: Array) -> Array:
    """Each state further from the first than the last, by up to a tenth."""
    return np.asarray(x + np.where(x == 0, 1, np.abs(x)) * np.linspace(0, 0.1, x.shape[1]))


def _one_state(x: Array) -> bool:
    return bool((x == x[:, :1]).all())
