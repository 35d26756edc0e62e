"""The states of a finite chain as users name them: by position, or by a frame's labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rarefit import _validation, _words
from rarefit._validation import shown


@dataclass(frozen=True)
class NamedStates:
    size: int
    labels: Any = None

    def position(self, name: str, state: Any) -> int:
        if self.labels is None or _words.is_number(state):
            return _validation.whole(name, state, 0, self.size - 1)
        if len(found := [i for i, label in enumerate(self.labels) if label == state]) != 1:
            raise ValueError(
                f"{name} must name a state by its position, or by one of the labels"
                f" {shown(list(self.labels))}; got {shown(state)}."
            )
        return found[0]

    def in_order(self, name: str, given: Any) -> Any:
        """A set as flags, and labelled values in the order of the states."""
        named = self.labels is not None and isinstance(given, str | list)
        if named and not any(_words.is_number(v) or isinstance(v, np.bool_) for v in given):
            given = {given} if isinstance(given, str) else set(given)
        if isinstance(given, set | frozenset):
            return np.isin(np.arange(self.size), [self.position(name, state) for state in given])
        if not hasattr(given, "keys") or getattr(given, "ndim", 1) != 1:
            return given
        keys, positions = list(given.keys()), list(range(self.size))
        values = [value for _, value in given.items()]
        found = dict(zip(keys, values, strict=True))
        for states in (positions if self.labels is None else list(self.labels), positions):
            if len(keys) == len(found) and found.keys() == set(states):
                return [found[state] for state in states]
        if len(keys) == self.size and (self.labels is None or keys == list(self.labels)):
            return values  # there is nothing to match its labels with
        raise ValueError(
            f"{name} is labelled {shown(keys)}, which are not the chain's states. Give a value for"
            " each of those, or an array in their order."
        )
