"""NumPy's functions that make arrays or move their entries about. NumPy itself does the moving."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from . import graph, indexing
from .arrays import (
    TracedArray,
    array_of,
    as_array,
    concrete,
    implements,
    is_traced,
    kind_of,
    result_of,
)
from .graph import refuse
from .rules import REAL
from .scalars import Number

_OF_ONE: tuple[Any, ...] = (
    *(np.reshape, np.ravel, np.transpose, np.swapaxes, np.moveaxis, np.squeeze, np.expand_dims),
    *(np.flip, np.fliplr, np.flipud, np.rot90, np.roll, np.tile, np.repeat, np.delete, np.copy),
    *(np.atleast_1d, np.atleast_2d, np.broadcast_to, np.diag, np.diagonal, np.triu, np.tril),
    *(np.split, np.array_split, np.hsplit, np.vsplit),
)
_OF_SEVERAL = np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack
_PADDINGS = "constant", "edge", "wrap", "reflect", "symmetric"


def _moved(function: Any, data: Any, dtype: np.dtype[Any], *args: Any, **options: Any) -> Any:
    if not options.keys().isdisjoint({"dtype", "reflect_type"}):
        refuse(f"it gives {function.__name__} an unusual option")
    result = function(data, *concrete(args), **{k: concrete(v) for k, v in options.items()})
    if isinstance(result, list):
        return [TracedArray(each, dtype) for each in result]
    if isinstance(result, tuple):
        refuse(f"it gives {function.__name__} several arrays")
    return result_of(result, dtype)


def _of_one(function: Any, given: Any, *args: Any, **options: Any) -> Any:
    array = as_array(given)
    return _moved(function, array.data, array.dtype, *args, **options)


def _of_several(function: Any, given: Any, *args: Any, **options: Any) -> Any:
    arrays = list(map(as_array, given))
    dtype = np.result_type(*{array.dtype for array in arrays})
    return _moved(function, [array.data for array in arrays], dtype, *args, **options)


for _function in _OF_ONE:
    implements(_function, always=True)(partial(_of_one, _function))
for _function in _OF_SEVERAL:
    implements(_function, always=True)(partial(_of_several, _function))
for _function in np.shape, np.ndim, np.size:
    implements(_function)(lambda a, *axis, ask=_function: ask(as_array(a).data, *axis))


@implements(np.isscalar)
def _isscalar(value: Any) -> bool:
    return type(value) is Number and not value.is_array


@implements(np.append)
def _append(arr: Any, values: Any, axis: int | None = None) -> Any:
    return _of_several(np.concatenate, (arr, values), axis=axis)


@implements(np.insert)
def _insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Any:
    array = as_array(arr)
    new = as_array(values).astype(array.dtype).data
    return TracedArray(np.insert(array.data, concrete(obj), new, axis), array.dtype)


@implements(np.pad)
def _pad(array: Any, pad_width: Any, mode: str = "constant", **options: Any) -> Any:
    if mode not in _PADDINGS or as_array(array).dtype != REAL:
        refuse("it pads an array in an unusual way")
    return _of_one(np.pad, array, pad_width, mode, **options)


@implements(np.take)
def _take(a: Any, indices: Any, axis: int | None = None) -> Any:
    if not is_traced(indices):
        return _of_one(np.take, a, indices, axis)
    if axis not in (None, 0):
        refuse("it takes from a later axis at places that depend on the state")
    return (as_array(a).flatten() if axis is None else as_array(a))[indices]


@implements(np.where)
def where(condition: Any, x: Any = None, y: Any = None) -> Any:
    if x is None or y is None:
        refuse("it takes a part of an array whose size depends on the state")
    kinds = kind_of(x), kind_of(y)
    dtype = np.result_type(*(each if isinstance(each, np.dtype) else each(0) for each in kinds))
    yes, no = (as_array(each).astype(dtype, copy=False).data for each in (x, y))
    return array_of(indexing.where(as_array(condition).data, yes, no), dtype)


@implements(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return _of_one(np.copy, default, "C")


@implements(np.array, always=True)
def _array(object: Any, dtype: Any = None, *, copy: bool | None = True, ndmin: int = 0) -> Any:
    array = as_array(object)
    array = array.astype(array.dtype if dtype is None else dtype, copy=bool(copy))
    if array.ndim < ndmin:
        return array.reshape((1,) * (ndmin - array.ndim) + array.shape)
    if type(object) is Number and object.is_array and not copy and array.dtype == object.dtype:
        return object
    return array if array.ndim else array_of(array.data, array.dtype)


@implements(np.asarray, np.asanyarray, always=True)
def _asarray(a: Any, dtype: Any = None) -> Any:
    return _array(a, dtype, copy=None)


@implements(np.ascontiguousarray, always=True)
def _contiguous(a: Any, dtype: Any = None) -> Any:
    array = as_array(_asarray(a, dtype))
    return TracedArray(np.ascontiguousarray(array.data), array.dtype)


@implements(np.fromiter, always=True)
def _fromiter(iter: Any, dtype: Any) -> Any:
    return _array(list(iter), dtype)


@implements(np.full, always=True)
def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    fill = as_array(fill_value)
    fill = fill if dtype is None else fill.astype(dtype)
    return TracedArray(np.full(concrete(shape), fill.data), fill.dtype)


@implements(np.empty, always=True)
def _empty(shape: Any, dtype: Any = float) -> TracedArray:
    unset = graph.boxed(graph.node("unset"))
    return TracedArray(np.full(concrete(shape), unset), np.dtype(dtype))


@implements(np.full_like, always=True)
def _full_like(a: Any, fill_value: Any, dtype: Any = None) -> Any:
    return _like(partial(_full, fill_value=fill_value), a, dtype)


def _like(make: Callable[..., Any], a: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    array = as_array(a)
    made = make(
        array.shape if shape is None else shape, dtype=array.dtype if dtype is None else dtype
    )
    data = np.empty_like(array.data, shape=made.shape)  # for its order in memory
    data[...] = made.data
    return TracedArray(data, made.dtype)


implements(np.empty_like, always=True)(partial(_like, _empty))
implements(np.zeros_like)(partial(_like, partial(_full, fill_value=0)))
implements(np.ones_like)(partial(_like, partial(_full, fill_value=1)))


@implements(np.fill_diagonal, always=True)
def _fill_diagonal(a: TracedArray, val: Any) -> None:
    np.fill_diagonal(filled := a.data.copy(), as_array(val).astype(a.dtype).data)
    a[...] = TracedArray(filled, a.dtype)


class Row:
    """`np.r_`, for numbers and arrays."""

    def __getitem__(self, key: Any) -> Any:
        return _of_several(np.hstack, key if isinstance(key, tuple) else (key,))
