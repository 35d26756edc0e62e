"""A function's result must depend on one state and its noise, and on nothing else.

Only results and random generators are looked at, so a cache, a scratch array or a count of calls is
free to change.
"""

from __future__ import annotations

import pickle
import random
import types
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._validation import Array
from .checks import Trial
from .comparison import COARSE, conflict, differ, displaced
from .helpers import reached
from .interpreted import Interpreted

_GAP = 24  # blocks from one that is run twice to the next
_CALLS = 8
_METHODS = types.MethodType, types.BuiltinMethodType


def impure(name: str) -> ModelError:
    return ModelError(
        f"{name} can give two results for the same input: it draws random numbers of its own, or"
        " keeps a state between calls. Put all state in x, take the time from timed=True, and all"
        " randomness from a step's z: with noise='rng', z is a NumPy Generator."
    )


def check_repeats(python: Interpreted, x: Array, z: NDArray[Any], before: Array) -> None:
    if differ(x, python.quietly(x, z), before):
        raise impure(python.name)


class Watched:
    """A block function in Python that now and then runs a block again, a new one and an old.

    It may change what the model's compiled functions take for constants, so it runs theirs too.
    """

    def __init__(self, trial: Trial, compiled: list[Trial]) -> None:
        python, x, z, result = trial.python, trial.x, trial.z, trial.expected
        self.python, self._calls, self._compiled = python, 0, compiled
        self._first = self._earlier = x, z, result
        _check_own_draws(python, x, z)
        if python.whole_blocks and python.signature.noise == "rng":
            _check_draws_apart(python, x, result)
        elif python.whole_blocks:
            _check_lanes_apart(python, displaced(x), z)

    def __call__(self, x: Array, z: NDArray[Any], token: _core.Token) -> Array:
        python, self._calls = self.python, self._calls + 1
        doubled = self._calls.bit_count() == 1
        if self._calls % _GAP and not doubled:
            return python(x, z, token)
        latest = x, z.copy(), python(x, z, token).copy()
        for other in self._compiled:
            check_repeats(other.python, other.x, other.z, other.expected)
        for states, noise, before in (self._first, latest, *[self._earlier] * doubled):
            with np.errstate(all="ignore"):
                again = python(states, noise.copy(), token)
            if not token.cancelled and differ(states, again, before):
                raise impure(python.name)
        if doubled:
            self._earlier = latest
            if python.whole_blocks and python.signature.noise != "rng":
                _check_lanes_apart(python, x[:, :4], z[:, :4])
        return latest[2]


def _check_own_draws(python: Interpreted, x: Array, z: NDArray[Any]) -> None:
    """A draw that seldom matters, such as a rare shock's, still moves its generator at each call.

    Another thread's draws would not fall into every one of these calls.
    """
    owner = getattr(python.fn, "__self__", python.fn)
    held = getattr(python.fn, "__func__", python.fn), *getattr(owner, "__dict__", {}).values()
    kinds = np.random.Generator, np.random.RandomState, random.Random
    sources = (
        each.__self__ if type(each) in _METHODS else each for each in reached((held, python.args))
    )
    own = [each for each in sources if type(each) in kinds]
    last = b""
    for _ in range(_CALLS):
        python.quietly(x, z)
        state = pickle.dumps((own, random.getstate(), np.random.get_state(legacy=False)))  # noqa: NPY002
        if state == last:
            return
        last = state
    raise impure(python.name)


def _check_lanes_apart(python: Interpreted, x: Array, z: NDArray[Any]) -> None:
    """A reduction without an axis would silently mix the states of a block.

    A state among copies of itself meets the same arithmetic as among others. Alone it may meet
    another, of float32 perhaps, so that comparison is coarse; it shows a use of the block's size.
    """

    def run(lane: int, copies: int) -> Array:
        return python.quietly(x[:, [lane] * copies], z[:, [lane] * copies])

    lanes = x.shape[1]
    try:
        together = python.quietly(x, z)
        copied = np.column_stack([run(lane, lanes)[:, lane] for lane in range(lanes)])
        alone = np.hstack([run(lane, 1) for lane in range(lanes)])
    except ModelError:  # states that the chain may never visit
        return
    finite = np.where(np.isfinite(together), together, 0)
    size, span = np.abs(finite).max(), np.ptp(finite, axis=1, keepdims=True)
    if any(
        differ(x, found, together, COARSE * scale) and conflict(python, x, z, found, together)
        for found, scale in ((copied, span), (alone, size))
    ):
        raise ModelError(
            f"{python.name} is vectorized, but its result for one state depends on the others"
            " in the block. The last axis runs over states: reduce with axis=0, as in"
            " x.sum(axis=0)."
        )


def _check_draws_apart(python: Interpreted, x: Array, result: Array) -> None:
    """Copies of a state that always move together, and never to the same place, share a draw."""
    if not (result == result[:, :1]).all():
        return
    with suppress(ModelError):
        seeds = range(1, 4)
        result = np.array([python.quietly(x, python.signature.draws(0, seed)) for seed in seeds])
    if result.ndim == 3 and (result == result[..., :1]).all() and np.diff(result, axis=0).any():
        raise ModelError(
            f"{python.name} is vectorized, but gives all the states of a block the same draw. Draw"
            " one for each, as in rng.normal(size=x.shape)."
        )
