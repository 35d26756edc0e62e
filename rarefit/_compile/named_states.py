"""The states of a finite chain as users name them: by position, or by a frame's labels."""

import math
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from rarefit import _validation, _words
from rarefit._validation import shown


def as_number(label: Any) -> float | None:
    """The number that a label is, or spells."""
    if isinstance(label, str | np.bool_) or _words.is_number(label):
        with suppress(ValueError):
            return number if math.isfinite(number := float(label)) else None
    return None


@dataclass(frozen=True)
class NamedStates:
    size: int
    labels: Any = None

    @property
    def by_name(self) -> bool:
        """Whether there are labels, and none could be taken for a position."""
        return self.labels is not None and not any(map(_words.is_number, self.labels))

    def position(self, name: str, state: Any) -> int:
        if self.labels is None or _words.is_number(state):
            return _validation.whole(name, state, 0, self.size - 1)
        if len(found := [i for i, label in enumerate(self.labels) if label == state]) != 1:
            raise ValueError(
                f"{name} must name a state by its position, or by one of the labels"
                f" {shown(list(self.labels))}; got {shown(state)}."
            )
        return found[0]

    def as_set(self, given: Any) -> Any:
        """A label, or a sequence of them, as a set. Anything else is left as it is."""
        if self.labels is None or callable(given) or hasattr(given, "keys"):
            return given
        if isinstance(given, str) or (isinstance(given, tuple) and given in list(self.labels)):
            return {given}
        several = isinstance(given, list | tuple) or getattr(given, "ndim", 0) == 1
        named = several and not any(v is None or isinstance(v, Real | np.bool_) for v in given)
        return set(given) if named and all(isinstance(v, Hashable) for v in given) else given

    def cautions(self, name: str, given: Any) -> list[str]:
        """For values under numbers that are out of order, and that no state bears."""
        keys = list(given.keys()) if hasattr(given, "keys") and self.labels is None else []
        numbered = all(map(_words.is_number, keys)) and set(keys) != set(range(self.size))
        if not numbered or keys == sorted(keys):
            return []
        return [
            f"{name} is labelled {shown(keys)}, and the chain's states from 0, so they are matched"
            " by position and not by label. If that is meant, give an array; if not, sort it."
        ]

    def in_order(self, name: str, given: Any) -> Any:
        """A set as flags, and labelled values in the order of the states."""
        given = self.as_set(given)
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
