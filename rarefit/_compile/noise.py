"""Notices a step that spreads one draw over a vector, where one for each may have been meant."""

from __future__ import annotations

import inspect
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rarefit._errors import ModelError
from rarefit._validation import Array
from .arguments import is_pandas
from .comparison import displaced
from .interpreted import Interpreted
from .parameters import signature_of

_SCALES = re.compile(r"(^|_)(sig|sd|std|vol|scale)", re.IGNORECASE)
_ALIKE = 1e-3  # as a share of a move, which an offset leaves with few digits


def shared_noise(step: Interpreted, x: Array) -> list[str]:
    """A caution, or none. `x` holds copies of the start."""
    signature, dim = step.signature, step.signature.dim
    with suppress(ModelError):
        if dim > 1 and signature.noise_dim <= 1 and _is_broadcast(step, x):
            each = "draw with size=x.shape" if signature.noise == "rng" else f"pass noise_dim={dim}"
            common = "float(z) for z, or " if signature.noise_dim and not step.whole_blocks else ""
            return [
                "step gives one and the same draw to several coordinates, so their noises are"
                f" perfectly correlated. For independent noises, {each}. For a common one, write"
                f" {common}the coordinates one by one, as in (x[0] + z, x[1] + z)."
            ]
    return []


def _is_broadcast(step: Interpreted, x: Array) -> bool:
    """A force on a structure, `A @ x + b * z`, has the same form; but it moves the coordinates by
    different amounts, and they move each other."""
    signature, dim, lanes = step.signature, step.signature.dim, x.shape[1]
    z = signature.draws(lanes, 0)
    if isinstance(step.result(x, z), tuple | list):
        return False
    if signature.noise != "rng":  # it must read as well with a draw for each coordinate
        wide = replace(step, signature=replace(signature, noise_dim=dim))
        wide.quietly(x, z.repeat(dim, axis=0))
    start = displaced(x)[:, -1:].repeat(lanes, axis=1)  # noise may be a multiple of the state
    reached = step.quietly(start, z)
    moves = (reached - reached[:, :1])[np.ptp(reached, axis=1) > 0]
    if len(moves) < 2:
        return False
    sizes = np.ptp(moves, axis=1, keepdims=True)
    if np.abs(moves / sizes - moves[0] / sizes[0]).max() > _ALIKE:
        return False
    if np.ptp(sizes) <= _ALIKE * sizes.max():
        return len(moves) == dim or signature.noise != "rng"
    return signature.noise != "rng" and (_has_scales(step, dim) or _uncoupled(step, start, z))


def _uncoupled(step: Interpreted, x: Array, z: Array) -> bool:
    """Whether no half of the coordinates moves the other, for halves that part any two."""
    reached, numbers = step.quietly(x, z), np.arange(dim := step.signature.dim)
    for bit in range((dim - 1).bit_length()):
        for half in (numbers >> bit & 1 == 0, numbers >> bit & 1 == 1):
            (nudged := x.copy())[numbers[half]] *= 1.1
            if (step.quietly(nudged, z) != reached)[~half].any():
                return False
    return True


def _has_scales(step: Interpreted, dim: int) -> bool:
    """Whether it reads a vector that is named like the coordinates' standard deviations."""
    fn, values = inspect.unwrap(step.fn), {}
    with suppress(TypeError, ValueError):  # not a function, or a cell is empty
        values = {**(read := inspect.getclosurevars(fn)).globals, **read.nonlocals}
    if signature := signature_of(fn):
        bound = signature.bind(*step.signature.supplied, *step.args)
        bound.apply_defaults()
        values |= bound.arguments
    return any(
        _SCALES.search(name) and value.shape[:1] == (dim,)
        for name, value in values.items()
        if isinstance(value, np.ndarray) or is_pandas(value)
    )
