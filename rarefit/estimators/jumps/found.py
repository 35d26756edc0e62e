"""What the user asks of a guide, and what is found."""

from __future__ import annotations

import math
from dataclasses import dataclass

from rarefit._twist.committor.learner import Learned
from rarefit._validation import Array
from .long_run import Settled


@dataclass(frozen=True)
class Wishes:
    """The user's."""

    twisted: bool = True
    levels: Array | int | None = None
    burn_in: float | None = None  # a time
    may_decline: bool = False  # by NoGain, if plain paths often meet the event


@dataclass(frozen=True)
class Guided:
    learned: Learned
    life: float = math.nan  # the mean jumps of a plain path
    settled: Settled | None = None
