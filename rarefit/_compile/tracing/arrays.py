"""The stand-in for an array. Every array that a traced function meets is one, constant or not."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rarefit._validation import Array
from . import graph, indexing, rules
from .graph import Value, refuse
from .rules import BOOL, REAL
from .scalars import Number, Traced, as_number, install_operators, scalar, without_axes

# NumPy's functions, as they act on stand-ins. Those in ALWAYS also serve constants, as they make an
# array that may be written to or is a view.
FUNCTIONS: dict[Any, Callable[..., Any]] = {}
ALWAYS: set[Any] = set()

_METHODS = {
    *("sum", "prod", "mean", "var", "std", "max", "min", "all", "any", "argmax", "argmin", "dot"),
    *("cumsum", "cumprod", "searchsorted", "clip", "round", "trace", "take", "repeat", "ravel"),
    *("squeeze", "swapaxes", "diagonal", "nonzero", "argsort"),
}


def implements(*originals: Any, always: bool = False) -> Callable[[Any], Any]:
    def register(function: Any) -> Any:
        FUNCTIONS.update(dict.fromkeys(originals, function))
        ALWAYS.update(originals if always else ())
        return function

    return register


class TracedArray(Traced):
    """`data` holds floats, whatever `dtype` is, and among them nodes from `graph.boxed`."""

    __slots__ = "data", "dtype"

    def __init__(self, data: Array, dtype: np.dtype[Any]) -> None:
        self.data, self.dtype = data, dtype

    shape = property(lambda self: self.data.shape)
    ndim = property(lambda self: self.data.ndim)
    size = property(lambda self: self.data.size)
    T = property(lambda self: TracedArray(self.data.T, self.dtype))

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS:
            return lambda *args, **options: call(getattr(np, name), self, *args, **options)
        if name.startswith("__"):
            raise AttributeError(name)
        refuse(f"it uses an array's {name}")

    def __len__(self) -> int:
        return len(self.data)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __contains__(self, value: Any) -> bool:
        return bool(call(np.any, self == value))

    def __bool__(self) -> bool:
        return bool(self.item())

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(concrete(self), dtype)

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Traced) and not isinstance(other, TracedArray):
            return NotImplemented
        return call(np.matmul, self, other)

    def __imatmul__(self, other: Any) -> Any:
        return _in_place(np.matmul, self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return call(np.matmul, other, self)

    def __getitem__(self, key: Any) -> Any:
        if type(key) is int and self.data.ndim == 1:
            return scalar(graph.unboxed(self.data.item(key)), self.dtype)
        if not is_traced(key):
            return result_of(self.data[concrete(key)], self.dtype)
        if isinstance(key, TracedArray | list) and (index := as_array(key)).dtype.kind == "i":
            places = (indexing.flat_place([each], self.shape[:1]) for each in index.values())
            parts = np.array([indexing.gathered(self.data, 1, place) for place in places])
            return result_of(parts.reshape(index.shape + self.shape[1:]), self.dtype)
        data = indexing.gathered(*self._addressed(key))
        if data.ndim:  # NumPy gives a view, which a write to either array would change
            graph.CURRENT.get().viewed += data, self.data
        return result_of(data, self.dtype)

    def __setitem__(self, key: Any, value: Any) -> None:
        if not self.data.flags.writeable:
            refuse("it writes to an array that it did not make")
        if any(np.may_share_memory(self.data, each) for each in graph.CURRENT.get().viewed):
            refuse("it writes to an array while it has a row of it that depends on the state")
        if type(key) is int and type(value) is Number and value.dtype == self.dtype:
            self.data[key] = graph.boxed(value.value)
            return
        new = as_array(value).astype(self.dtype).data
        if not is_traced(key):
            self.data[concrete(key)] = new
        elif isinstance(key, TracedArray) and key.dtype == BOOL and not new.ndim:
            if key.shape != self.shape:
                refuse("a mask has another shape than its array")
            self.data[...] = indexing.where(key.data, new, self.data)
        else:
            indexing.scatter(*self._addressed(key), new)

    def _addressed(self, key: Any) -> tuple[Array, int, Value]:
        """A view that starts with the axes whose index is traced, their count, and the place."""
        parts = key if isinstance(key, tuple) else (key,)
        axes = [axis for axis, part in enumerate(parts) if type(part) is Number]
        rest = [part for part in parts if type(part) is not Number]
        plain = (isinstance(p, slice | int | np.integer) and not is_traced(p) for p in rest)
        if not all(plain) or any(parts[axis].dtype.kind != "i" for axis in axes):
            refuse("it takes a part of an array whose size or layout depends on the state")
        view = np.moveaxis(self.data, axes, range(len(axes)))[(slice(None),) * len(axes) + (*rest,)]
        return (
            view,
            len(axes),
            indexing.flat_place([parts[a].value for a in axes], view.shape[: len(axes)]),
        )

    def values(self) -> list[Value]:
        return graph.values_in(self.data)

    def astype(self, dtype: Any, copy: bool = True) -> TracedArray:
        if (dtype := np.dtype(dtype)) == self.dtype and not copy:
            return self
        if dtype in (self.dtype, REAL):
            return TracedArray(self.data.copy("K"), dtype)
        if not is_traced(self):
            return as_array(concrete(self).astype(dtype))
        values = (
            rules.converted(value, self.dtype, dtype, not self.ndim) for value in self.values()
        )
        return TracedArray(graph.data_of(values, self.shape, self.data), dtype)

    def reshape(self, *shape: Any, **options: Any) -> TracedArray:
        return TracedArray(self.data.reshape(*concrete(shape), **options), self.dtype)

    def transpose(self, *axes: Any) -> TracedArray:
        return TracedArray(self.data.transpose(*axes), self.dtype)

    def flatten(self, order: Any = "C") -> TracedArray:
        return TracedArray(self.data.flatten(order), self.dtype)

    def copy(self, order: Any = "C") -> TracedArray:
        return TracedArray(self.data.copy(order), self.dtype)

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1) -> None:
        self[...] = call(np.sort, self, axis)

    def item(self) -> Any:
        return scalar(graph.unboxed(self.data.item()), self.dtype).item()

    def tolist(self) -> Any:
        return [each.tolist() if each.ndim else each.item() for each in self]


def array_of(data: Array, dtype: np.dtype[Any]) -> Any:
    """From a function that gives an array even where it has no axes."""
    return (
        TracedArray(data, dtype) if data.ndim else without_axes(graph.unboxed(float(data)), dtype)
    )


def result_of(data: Any, dtype: np.dtype[Any]) -> Any:
    if np.ndim(data):
        return TracedArray(data, dtype)
    return scalar(graph.unboxed(float(data)), dtype)


def is_traced(value: Any) -> bool:
    if isinstance(value, TracedArray):
        return graph.holds_nodes(value.data)
    if isinstance(value, slice):
        value = value.start, value.stop, value.step
    return any(map(is_traced, value)) if isinstance(value, tuple | list) else type(value) is Number


def concrete(value: Any) -> Any:
    """With real arrays for constant stand-ins. They cannot be written, as that would be lost."""
    if type(value) in (tuple, list):
        return type(value)(map(concrete, value))
    if is_traced(value):
        refuse("a size, an index or an option depends on the state")
    if not isinstance(value, TracedArray):
        return getattr(value, "original", value) if isinstance(value, StandIn) else value
    array = value.data.astype(value.dtype, copy=False).view()
    array.flags.writeable = False
    return array


class StandIn:
    """For a function or a type of a library's."""

    original: Any


def as_array(value: Any) -> TracedArray:
    """A stand-in is returned as it is."""
    if isinstance(value, TracedArray):
        return value
    if (number := as_number(value)) is not None:
        return TracedArray(np.array(graph.boxed(number.value)), number.dtype)
    if isinstance(value, tuple | list) and value:
        parts = list(map(as_array, value))
        dtype = np.result_type(*{part.dtype for part in parts})
        return TracedArray(np.array([part.data for part in parts]), dtype)
    if type(value) not in (np.ndarray, np.memmap, range, tuple, list):
        refuse(f"it takes a {type(value).__name__} for an array")
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or array.dtype.itemsize > 8:
        refuse(f"it has an array of {array.dtype}")
    data = array.astype(np.float64, copy=False)
    if array.dtype.kind in "iu" and np.abs(data).max(initial=0) >= 2**53:
        refuse("it has a whole number of over 53 bits")
    return TracedArray(data, array.dtype)


def kind_of(value: Any) -> Any:
    """For NumPy's promotion: a dtype, or for a Python number `int` or `float`."""
    return as_array(value).dtype if (number := as_number(value)) is None else number.kind


def call(function: Any, *args: Any, **options: Any) -> Any:
    """One of NumPy's or SciPy's."""
    if (out := options.pop("out", None)) is not None:
        mask = options.pop("where", True) if isinstance(function, np.ufunc) else True
        result = call(function, *args, **options)
        return _stored(out, result if mask is True else call(np.where, mask, result, out))
    if function in ALWAYS or is_traced((*args, *options.values())):
        if function in FUNCTIONS:
            return FUNCTIONS[function](*args, **options)
        if not isinstance(function, np.ufunc) or options:
            refuse(f"it applies {function.__name__} to the state")
        return _elementwise(function, *args)
    given = concrete(args)
    result = function(*given, **{name: concrete(each) for name, each in options.items()})
    return _adopted(result, [each for each in given if isinstance(each, np.ndarray)])


def _adopted(result: Any, given: list[Any]) -> Any:
    if isinstance(result, tuple | list):
        parts = [_adopted(each, given) for each in result]
        return getattr(result, "_make", type(result))(parts)
    if not isinstance(result, np.ndarray):
        return result
    if any(np.may_share_memory(result, each) for each in given):
        refuse("it takes a view of an array by an unusual function")
    return array_of(as_array(result).data, result.dtype)


def _elementwise(ufunc: np.ufunc, *operands: Any) -> Any:
    arrays = list(map(as_array, operands))
    rule, dtype = rules.resolved(ufunc, tuple(map(kind_of, operands)))
    parts = np.broadcast_arrays(*(array.data for array in arrays))
    graph.CURRENT.get().afford(parts[0].size)
    values = map(rule, *map(graph.values_in, parts))
    return result_of(graph.data_of(values, parts[0].shape, *parts), dtype)


def _stored(out: Any, result: Any) -> TracedArray:
    if not isinstance(out, TracedArray) or not np.can_cast(result.dtype, out.dtype, "same_kind"):
        refuse("it stores a result in an array of another type")
    out[...] = result
    return out


def _in_place(ufunc: np.ufunc, array: TracedArray, other: Any) -> TracedArray:
    return _stored(array, call(ufunc, array, other))


install_operators(TracedArray, call, _in_place)
