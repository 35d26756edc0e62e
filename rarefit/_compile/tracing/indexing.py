"""Reading and writing an array at places that depend on the state."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rarefit._validation import Array
from . import graph
from .graph import Node, Value, apply, both, doubt, select

_MOST_SELECTS = 8  # beyond these a lookup is quicker


def flat_place(indices: Sequence[Value], sizes: Sequence[int]) -> Value:
    """In C's order. A negative index counts from the end."""
    place: Value = 0.0
    for axis, (index, size) in enumerate(zip(indices, map(float, sizes), strict=True)):
        if not _is_count(index):
            index = select(apply("lt", index, 0.0), apply("add", index, size), index)
            doubt(apply("lt", index, 0.0))
        doubt(apply("le", size, index))
        place = apply("add", apply("mul", place, size), index) if axis else index
    return place


def _is_count(index: Value) -> bool:
    """Whether it is a choice among constants, none negative, as a search gives."""
    pending = [index]
    for value in pending:
        if isinstance(value, Node) and value.op == "select" and len(pending) < 1000:
            pending += value.args[1:]
        elif value.op != "search" if isinstance(value, Node) else value < 0:
            return False
    return True


def entry(column: Array, place: Value) -> Value:
    if not isinstance(place, Node):
        return graph.unboxed(float(column[int(place)]))
    constant = not graph.holds_nodes(column)
    usual = 0.0 if constant and (column == 0).any() else column[-1]
    others = np.flatnonzero(column.view(np.int64) != np.float64(usual).view(np.int64))
    if constant and len(others) > _MOST_SELECTS:
        return graph.node("lookup", (place,), graph.table(column))
    result = graph.unboxed(float(usual))
    for i, value in zip(others, graph.values_in(column[others]), strict=True):
        result = select(apply("eq", place, float(i)), value, result)
    return result


def gathered(data: Array, axes: int, place: Value) -> Array:
    """What lies at a flat place in the first few axes."""
    columns = data.reshape(math.prod(data.shape[:axes]), -1).T
    with graph.costing(2):
        return graph.data_of((entry(column, place) for column in columns), data.shape[axes:])


def scatter(data: Array, axes: int, place: Value, new: Array) -> None:
    with graph.costing(2):
        here = (apply("eq", place, float(i)) for i in range(math.prod(data.shape[:axes])))
        mask = graph.data_of(here, data.shape[:axes] + (1,) * (data.ndim - axes))
        data[...] = where(mask, np.broadcast_to(new, data.shape[axes:]), data)


def where(mask: Array, yes: Array, no: Array) -> Array:
    parts = np.broadcast_arrays(mask, yes, no)
    return graph.data_of(map(select, *map(graph.values_in, parts)), parts[0].shape, *parts)


def searched(ordered: Array, value: Value, right: bool) -> Value:
    """How many entries lie before the value, by bisection as in NumPy."""
    if len(ordered) > _MOST_SELECTS and not graph.holds_nodes(ordered):
        if not (ordered[:-1] <= ordered[1:]).all():
            graph.refuse("it searches a table that is not sorted")
        return graph.node("search", (value,), (graph.table(ordered), right))
    entries = graph.values_in(ordered)

    def among(first: int, last: int) -> Value:
        if first == last:
            return float(first)
        middle = (first + last) // 2
        passed = apply("le" if right else "lt", entries[middle], value)
        return select(passed, among(middle + 1, last), among(first, middle))

    # NaN goes last, but to the left of its like.
    if entries and not right:
        doubt(both(graph.is_nan(value), graph.is_nan(entries[-1])))
    with graph.costing(4 * len(entries).bit_length()):
        return select(graph.is_nan(value), float(len(entries)), among(0, len(entries)))


def first_extreme(values: list[Value], greatest: bool) -> Value:
    """The place of the first greatest or least; or of the first NaN."""
    best: Value = values[0]
    place: Value = 0.0
    for i, value in enumerate(values[1:], 1):
        no_better = apply("le", value, best) if greatest else apply("le", best, value)
        better = both(apply("not", no_better), apply("eq", best, best))
        best, place = select(better, value, best), select(better, float(i), place)
    return place
