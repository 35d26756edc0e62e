"""A learned committor, as plain data that can be asked about any state."""

from __future__ import annotations

from dataclasses import dataclass

from rarefit._problems.base import Streams
from rarefit._problems.first_passage import FirstPassage
from rarefit._validation import Array
from .features import Features
from .guide import Network
from .task import States, Task


@dataclass(frozen=True)
class Committor:
    features: Features
    network: Network
    seen: States  # some of those that it was learned from

    def at(self, problem: FirstPassage, states: States) -> Array:
        """log h."""
        values = self.features.of(Task(problem, states, 1, False), states, Streams((0, 0, 0)))
        return self.network.log_h(values)
