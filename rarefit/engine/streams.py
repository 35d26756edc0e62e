"""One seed, and the numbered streams that come from it."""

import enum
import numbers
from typing import Any

import numpy as np

from rarefit._problems.base import Key
from rarefit._validation import shown


class Purpose(enum.IntEnum):
    """Each has streams of its own. The numbers decide a seed's bits, so they never change."""

    ESTIMATE = 0
    PILOT = 1
    SCORE = 2
    SAMPLE = 3
    DERIVED = 4  # seeds for the runs behind a curve, a quantile or a search


def resolve_seed(random_state: Any) -> int:
    """A whole number as it is; otherwise a new seed, from the generator or from the system."""
    if random_state is None:
        random_state = np.random.default_rng()
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(16), "little")
    if isinstance(random_state, np.random.SeedSequence):
        return int.from_bytes(random_state.generate_state(4).tobytes(), "little")
    if isinstance(random_state, numbers.Integral) and int(random_state) >= 0:
        return int(random_state)
    raise ValueError(
        "random_state must be None, a whole number of at least 0, or a NumPy Generator,"
        f" RandomState or SeedSequence; got {shown(random_state)}."
    )


def key_for(seed: int, purpose: Purpose, *more: int) -> Key:
    words = np.random.SeedSequence(seed, spawn_key=(purpose, *more)).generate_state(3, np.uint64)
    return int(words[0]), int(words[1]), int(words[2])


def derived_seed(seed: int, number: int) -> int:
    return key_for(seed, Purpose.DERIVED, number)[0] >> 1
