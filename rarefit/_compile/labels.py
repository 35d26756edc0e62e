"""pandas labels on a state, on `args` and on results."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarefit._errors import ModelError
from rarefit._validation import Array, shown
from .arguments import is_pandas, normalised
from .helpers import reached, without_numba, words_in
from .interpreted import Interpreted


def in_order(value: Any, labels: Any) -> Any:
    """With each axis that bears the `labels` in their order. Anything else is left as it is."""
    if labels is not None and is_pandas(value):
        for number, axis in enumerate(value.axes):
            if same_set(axis, labels) and list(axis) != list(labels):
                value = value.reindex(list(labels), axis=number)
    return value


def labelled(values: Array, labels: Any) -> Any:
    return values if labels is None else sys.modules["pandas"].Series(values, index=labels)


def unmatched(name: str, value: Any, labels: Any) -> list[str]:
    """A caution if `value` has labels, and they are not those of the coordinates."""
    if labels is None or not is_pandas(value) or same_set(value.index, labels):
        return []
    if _numbered(value.index) or _numbered(labels):
        return []
    return [
        f"{name} is labelled {shown(list(value.index))} and the state {shown(list(labels))}, so"
        " they are matched by position and not by label. If that is meant, use .to_numpy(); if"
        " not, give them the same labels."
    ]


class Orders:
    """The labelled axes that a model's parts read by position, which must then be in one order."""

    def __init__(self, labels: Any) -> None:
        self._labels = labels
        self._seen = {} if labels is None else {frozenset(labels): list(labels)}

    def cautions(self, name: str, value: Any) -> Iterator[str]:
        for axis in value.axes if is_pandas(value) else ():
            if not axis.is_unique or _numbered(axis):
                continue
            if (first := self._seen.setdefault(frozenset(axis), list(axis))) != list(axis):
                yield (
                    f"{name} is labelled {shown(list(axis))}, and another part of the model"
                    f" {shown(first)}, but they are matched by position. If that is meant, use"
                    " .to_numpy(); if not, put them in one order with .reindex()."
                )

    def of_function(self, python: Interpreted, args: tuple[Any, ...]) -> Iterator[str]:
        """`args` are as the user gave them, but in the state's order."""
        for given, passed in zip(args, python.args, strict=True):
            if is_pandas(given) and not is_pandas(passed):
                yield from self.cautions("A pandas object in args", given)
                if self._nearly_the_states(given.index):
                    yield from unmatched("A pandas object in args", given, self._labels)
        if self._labels is not None and not isinstance(python.fn, Labelled):
            for value in filter(is_pandas, reached(python.fn)):
                if in_order(value, self._labels) is not value:
                    yield from self.cautions(f"A pandas object that {python.name} reads", value)

    def _nearly_the_states(self, axis: Any) -> bool:
        labels = self._labels
        return labels is not None and len(axis) == len(labels) and bool(set(axis) & set(labels))


def same_set(axis: Any, labels: Any) -> bool:
    return len(axis) == len(labels) == len(set(axis)) and set(axis) == set(labels)


def _numbered(axis: Any) -> bool:
    """Whether the labels are the positions."""
    return all(label == place for place, label in enumerate(axis))


@dataclass(frozen=True)
class Labelled:
    """Calls `fn` with labels on its first `states` arguments, and puts its result in order."""

    fn: Callable[..., Any]
    labels: Any
    states: int

    def __call__(self, *values: Any) -> Any:
        pandas, labels = sys.modules["pandas"], self.labels
        block = np.ndim(values[0]) > 1
        states = (
            pandas.DataFrame(x.T, columns=labels) if block else pandas.Series(x, index=labels)
            for x in values[: self.states]
        )
        result = in_order(self.fn(*states, *values[self.states :]), labels)
        by_column = block and is_pandas(result) and list(result.axes[-1]) == list(labels)
        return result.T if by_column else result


class _Whole(np.ndarray):
    """An array that cannot be indexed."""

    def __getitem__(self, key: Any) -> Any:
        raise IndexError


class Reading:
    """Finds whether a function wants arrays, which compile, or what it was given, or labels."""

    def __init__(self, given: Interpreted, labels: Any, x: Array, z: NDArray[Any]) -> None:
        self.original = replace(given, args=tuple(in_order(each, labels) for each in given.args))
        parts = given.fn, self.original.args
        fn, args = parts if given.whole_blocks else without_numba(parts)
        self.given = replace(given, fn=fn, args=args)
        self.labels, self.x, self.z = labels, x, z
        self.cautions: list[str] = []

    def settled(self) -> Interpreted:
        errors = []
        for python in self._candidates():
            try:
                result = python.result(self.x, self.z)
            except ModelError as error:
                errors.append(error)
                continue
            if self.labels is not None and is_pandas(result):
                if not python.whole_blocks:
                    self.cautions += unmatched(f"The result of {python.name}", result, self.labels)
                if not isinstance(python.fn, Labelled):  # pandas can align only what has labels
                    both = self._labelled()
                    only_result = replace(python, fn=Labelled(python.fn, self.labels, 0))
                    return both if self._result(both) is not None else only_result
            return python
        # A label asked of an array, or a position of a Series, is not the function's own fault.
        raise next((error for error in errors[::-1] if not _lacks_position(error)), errors[0])

    def _candidates(self) -> Iterator[Interpreted]:
        given, named = self.given, self.labels is not None and not _numbered(self.labels)
        axes = [axis for each in given.args if is_pandas(each) for axis in each.axes]
        words = words_in(given.fn) if named or axes else set()
        # A label in the code may be used only far from the start.
        if named and not words.isdisjoint(self.labels):
            yield self._labelled()
        if any(not words.isdisjoint(axis) for axis in axes):
            yield given
        yield replace(given, args=tuple(map(self._argument, range(len(given.args)))))
        yield self.original  # which may need its list as a list, or its helpers in Numba
        if named:
            yield self._labelled()

    def _labelled(self) -> Interpreted:
        states = 2 if self.given.name == "regeneration" else 1
        return replace(self.given, fn=Labelled(self.given.fn, self.labels, states))

    def _argument(self, place: int) -> Any:
        """An array, unless a whole number in brackets would then pick something else."""
        value = self.given.args[place]
        array = normalised(value)
        if not is_pandas(value) or not isinstance(array, np.ndarray):
            return array
        keys = value.axes[-1]
        if keys.dtype.kind not in "iuf" or (value.ndim == 1 and _numbered(keys)):
            return array
        unused = self._result_with(place, None) is not None
        if self._result_with(place, value) is None or (
            not unused and self._result_with(place, array.view(_Whole)) is not None
        ):
            return array
        if value.ndim == 1 and same_set(keys, range(len(keys))):
            return normalised(value.sort_index())
        return array if _numbered(keys) else value

    def _result_with(self, place: int, value: Any) -> Array | None:
        """The other arguments are as they were given, or else arrays."""
        for args in (list(self.given.args), list(map(normalised, self.given.args))):
            args[place] = value
            if (result := self._result(replace(self.given, args=tuple(args)))) is not None:
                return result
        return None

    def _result(self, python: Interpreted) -> Array | None:
        try:
            return python.shaped(self.x, self.z).quietly(self.x, self.z)
        except ModelError:
            return None


def _lacks_position(error: ModelError) -> bool:
    cause = error.__cause__
    return isinstance(cause, KeyError) and all(
        isinstance(key, numbers.Integral | tuple) for key in cause.args
    )
