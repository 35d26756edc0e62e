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
COARSE = 1e-5  # of a result: the rounding of float32, or what an iterative solver leaves
_CANCELLED = 1e-9  # of the results' range: what is left of terms that cancel
_NUDGES = 8
_MARGIN = 256  # a long sum loses that much more in a plain loop than by NumPy's pairs
_FAR = 2**-3.3  # no round number, on which a function might have a step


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
        allowed = COARSE * (size.max(axis=1, keepdims=True) if coarse else np.minimum(size, span))
        allowed = allowed + 16 * _ULP * size + _CANCELLED * span + slack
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
    slack = _rounding(python, x, z, expected, x % 1 != 0)
    if _one_state(x):  # it shows no range and, if it is whole, no rounding; a neighbour does
        near = displaced(x)[:, -1:].repeat(x.shape[1], axis=1)
        with suppress(ModelError), np.errstate(all="ignore"):
            there = python.quietly(near, z)
            slack = np.fmax(slack, _CANCELLED * np.abs(there - expected))
            slack = np.fmax(slack, _rounding(python, near, z, there, True))
    return differ(x, found, expected, slack, single)


def _rounding(python: Interpreted, x: Array, z: NDArray[Any], result: Array, moved: Any) -> Array:
    """What the last digits of the `moved` coordinates do to the result, with a margin."""
    spread = np.zeros_like(result)
    for ulps in np.random.default_rng(0).integers(-4, 5, (_NUDGES, *x.shape)) * moved:
        with suppress(ModelError), np.errstate(all="ignore"):
            spread = np.fmax(spread, np.abs(python.quietly(x + x * _ULP * ulps, z) - result))
    return _MARGIN * spread


def displaced(x: Array) -> Array:
    """Each state further from the first than the last, by up to about a tenth."""
    return np.asarray(x + np.where(x == 0, 1, np.abs(x)) * np.linspace(0, _FAR, x.shape[1]))


def _one_state(x: Array) -> bool:
    return bool((x == x[:, :1]).all())
