"""Notices `args` that a function reads otherwise as arrays than as they were given."""

from __future__ import annotations

import warnings
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarefit._errors import ModelError
from rarefit._validation import Array
from .arguments import is_pandas
from .comparison import conflict
from .interpreted import Interpreted

_LANES = 16


@dataclass(frozen=True)
class Conversion:
    """`a + b` joins lists, a Series' mean skips NaN, and a masked array's skips what is masked."""

    python: Interpreted  # with the arrays
    given: tuple[Any, ...]

    def settled(self, states: Array) -> tuple[Conversion, list[str]]:
        """Only sequences and pandas objects are promised as arrays. Others get their own way."""
        places = self._altered(states)
        if not (own := [i for i in places if not _is_promised(self.given[i])]):
            return self, self._worded(places)
        settled = replace(self, python=self._with(own))
        return settled, settled.cautions(states)

    def cautions(self, states: Array) -> list[str]:
        return self._worded(self._altered(states))

    def _worded(self, places: list[int]) -> list[str]:
        if not places:
            return []
        kinds = " and ".join(dict.fromkeys(type(self.given[i]).__name__ for i in places))
        return [
            f"{self.python.name} gets the {kinds} in args as an array, and so gives another result"
            " than with the object itself: +, [i], .mean() and .std() may all differ. If the array"
            " is meant, pass np.asarray() of it; if the object, bind it with functools.partial."
        ]

    def _altered(self, states: Array) -> list[int]:
        """The places in args whose conversion matters: all together, or else each by itself."""
        pairs = enumerate(zip(self.given, self.python.args, strict=True))
        places = [i for i, (given, passed) in pairs if given is not passed and _is_holder(given)]
        if not places or not len(states):
            return []
        x = states[np.linspace(0, len(states) - 1, min(len(states), _LANES)).astype(int)].T
        if (together := self._differs(places, x)) is False:
            return []
        alone = [i for i in places if len(places) > 1 and self._differs([i], x)]
        return alone or (places if together else [])

    def _differs(self, places: list[int], x: Array) -> bool | None:
        """None if the function cannot run both ways."""
        z = self.python.signature.draws(x.shape[1], 0)
        single = any(np.any(_dtypes(self.given[i]) == np.dtype(np.float32)) for i in places)
        with suppress(ModelError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found, expected = self._with(places).quietly(x, z), self.python.quietly(x, z)
            return conflict(self.python, x, z, found, expected, single)
        return None

    def _with(self, places: list[int]) -> Interpreted:
        args = list(self.python.args)
        for i in places:
            args[i] = self.given[i]
            with suppress(Exception):  # the function may write into it
                args[i] = deepcopy(args[i])
        return replace(self.python, args=tuple(args))


def _is_holder(value: Any) -> bool:
    return type(value) is not np.ndarray and not np.isscalar(value)


def _is_promised(value: Any) -> bool:
    return isinstance(value, list | tuple) or is_pandas(value)


def _dtypes(value: Any) -> Any:
    first = value[0] if isinstance(value, list | tuple) and value else value
    return getattr(first, "dtypes", getattr(first, "dtype", None))
