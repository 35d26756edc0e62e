"""NumPy's functions that combine the entries along an axis."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from . import graph, indexing, rules
from .arrays import TracedArray, as_array, call, concrete, implements, result_of
from .graph import Value, apply, doubt, refuse, select
from .rules import BOOL, INT, REAL
from .scalars import scalar

_MOST_SORTED = 256  # beyond these a network is slower than a sort that branches
_add = partial(apply, "add")


def _sum(values: list[Value]) -> Value:
    return graph.plus_zero(_pairwise(values))


def _pairwise(values: list[Value]) -> Value:
    """In NumPy's order for a vector: by halves, and then in eight running sums."""
    if (count := len(values)) < 8:
        return reduce(_add, values) if values else 0.0
    if count > 128:
        half = count // 16 * 8
        return _add(_pairwise(values[:half]), _pairwise(values[half:]))
    sums = [reduce(_add, values[first : count // 8 * 8 : 8]) for first in range(8)]
    while len(sums) > 1:
        sums = list(map(_add, sums[::2], sums[1::2]))
    return reduce(_add, values[count // 8 * 8 :], sums[0])


def _reduced(
    array: TracedArray, axis: Any, keepdims: bool, dtype: Any, combine: Callable[..., Value]
) -> Any:
    every = range(array.ndim)
    axes = sorted(normalize_axis_tuple(every if axis is None else concrete(axis), array.ndim))
    kept = [each for each in every if each not in axes]
    rows = array.data.transpose(*kept, *axes)
    rows = rows.reshape(math.prod(rows.shape[: len(kept)]), -1)
    like = np.zeros_like(array.data).sum(tuple(axes), keepdims=keepdims)
    values = (combine(graph.values_in(row)) for row in rows)
    return result_of(graph.data_of(values, like.shape, like), dtype)


def _along(array: TracedArray, axis: Any, change: Callable[[list[Value]], Any]) -> TracedArray:
    data = array.data.flatten() if axis is None else array.data.copy("K")
    rows = np.moveaxis(data, -1 if axis is None else axis, -1)
    for place in np.ndindex(rows.shape[:-1]):
        rows[place] = graph.data_of(change(graph.values_in(rows[place])), (-1,))
    return TracedArray(data, array.dtype)


def _operand(ufunc: np.ufunc, given: Any) -> TracedArray:
    array = as_array(given)
    if ufunc in (np.logical_and, np.logical_or):
        return array.astype(BOOL, copy=False)
    widened = ufunc in (np.add, np.multiply) and array.dtype.kind in "bi"
    return array.astype(INT, copy=False) if widened else array


def reduce_by(ufunc: np.ufunc, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    array = _operand(ufunc, a)
    rule, dtype = rules.resolved(ufunc, (array.dtype,) * 2)
    combine = _sum if ufunc is np.add else partial(reduce, rule)
    return _reduced(array, axis, keepdims, dtype, combine)


def accumulate_by(ufunc: np.ufunc, a: Any, axis: Any = None) -> TracedArray:
    array = _operand(ufunc, a)
    rule, dtype = rules.resolved(ufunc, (array.dtype,) * 2)
    return _along(array.astype(dtype), axis, partial(itertools.accumulate, func=rule))


for _functions, _ufunc in (
    ((np.sum,), np.add),
    ((np.prod,), np.multiply),
    ((np.max, np.amax), np.maximum),
    ((np.min, np.amin), np.minimum),
    ((np.all,), np.logical_and),
    ((np.any,), np.logical_or),
):
    implements(*_functions)(partial(reduce_by, _ufunc))
implements(np.cumsum)(partial(accumulate_by, np.add))
implements(np.cumprod)(partial(accumulate_by, np.multiply))


@implements(np.count_nonzero)
def _count_nonzero(a: Any, axis: Any = None) -> Any:
    return reduce_by(np.add, as_array(a).astype(BOOL), axis)


@implements(np.mean)
def _mean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    sums = reduce_by(np.add, array := as_array(a), axis, keepdims=keepdims)
    return sums / (array.size // sums.size)


@implements(np.average)
def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(a, axis)
    if as_array(weights).shape != as_array(a).shape:
        refuse("it averages with weights of another shape")
    masses = reduce_by(np.add, weights, axis)
    doubt(graph.any_of(apply("eq", each, 0.0) for each in as_array(masses).values()))
    return reduce_by(np.add, as_array(a) * weights, axis) / masses


@implements(np.var)
def _var(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    gaps = (array := as_array(a)) - _mean(array, axis, keepdims=True)
    sums = reduce_by(np.add, gaps * gaps, axis, keepdims=keepdims)
    return sums / max(array.size // sums.size - ddof, 0)


@implements(np.std)
def _std(a: Any, axis: Any = None, **options: Any) -> Any:
    return call(np.sqrt, _var(a, axis, **options))


@implements(np.ptp)
def _ptp(a: Any, axis: Any = None) -> Any:
    return reduce_by(np.maximum, a, axis) - reduce_by(np.minimum, a, axis)


@implements(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: int | None = None, keepdims: bool = False) -> Any:
    array, over = as_array(x), partial(reduce_by, axis=axis, keepdims=keepdims)
    array = array if array.dtype.kind == "f" else array.astype(REAL)
    if ord is not None and (isinstance(axis, tuple) or (axis is None and array.ndim != 1)):
        refuse("it takes the norm of a matrix")
    if ord in (None, 2):
        return call(np.sqrt, over(np.add, array * array))
    if ord not in (1, math.inf):
        refuse("it takes an unusual norm")
    return over(np.add if ord == 1 else np.maximum, call(np.absolute, array))


def _place_of_extreme(greatest: bool, a: Any, axis: int | None = None) -> Any:
    find = partial(indexing.first_extreme, greatest=greatest)
    return _reduced(as_array(a), axis, False, INT, find)


implements(np.argmax)(partial(_place_of_extreme, True))
implements(np.argmin)(partial(_place_of_extreme, False))


@implements(np.searchsorted)
def searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    ordered, sought = as_array(a), as_array(v)
    if ordered.ndim != 1 or side not in ("left", "right"):
        refuse("it calls searchsorted wrongly")
    places = (indexing.searched(ordered.data, each, side == "right") for each in sought.values())
    return result_of(graph.data_of(places, sought.shape), INT)


@implements(np.sort)
def _sort(a: Any, axis: int | None = -1) -> TracedArray:
    with graph.costing((array := as_array(a)).size * array.size.bit_length()):
        return _along(array, axis, _sorted)


def _sorted(values: list[Value]) -> list[Value]:
    """By Batcher's odd-even merges, which compare the same places whatever the values."""
    count = len(values)
    if count > _MOST_SORTED:
        refuse(f"it sorts over {_MOST_SORTED} numbers")
    for run in (2**power for power in range((count - 1).bit_length())):
        for gap in (run >> shift for shift in range(run.bit_length())):
            for i in range(gap % run, count - gap):
                paired = (i - gap % run) % (2 * gap) < gap
                if paired and i // (2 * run) == (i + gap) // (2 * run):
                    a, b = values[i], values[i + gap]
                    swap = graph.either(apply("lt", b, a), graph.is_nan(a))
                    values[i], values[i + gap] = select(swap, b, a), select(swap, a, b)
    return values


@implements(np.median)
def _median(a: Any) -> Any:
    ordered = _sort(a, None)
    middle = _mean(ordered[(ordered.size - 1) // 2 : ordered.size // 2 + 1])
    return scalar(
        select(graph.is_nan(ordered.values()[-1]), math.nan, *as_array(middle).values()), REAL
    )
