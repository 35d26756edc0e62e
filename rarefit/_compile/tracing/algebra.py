"""Products of vectors and matrices, and NumPy's functions that are made of simpler ones."""

from __future__ import annotations

import itertools
import math
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import sparse, special

from rarefit._validation import Array
from . import graph
from .arrays import TracedArray, as_array, call, concrete, implements, is_traced, result_of
from .graph import Value, apply, refuse
from .layout import where
from .reductions import reduce_by, searchsorted
from .rules import REAL
from .scalars import Number, Traced, number_of

# A matrix with fewer entries other than 0 than so many for each row and column, or than one in so
# many, is quicker written out.
_FEW_ENTRIES = 2.5
_SPARSE = 16
_ON_OBJECTS = np.einsum, np.tensordot, np.kron, np.cross, np.convolve, np.correlate, np.trapezoid


def _times(matrix: Any, vector: list[Value]) -> list[Value]:
    """A constant matrix, dense or sparse. Its zeros are left out, even against an infinity."""
    dense = isinstance(matrix, np.ndarray)
    count = np.count_nonzero(matrix) if dense else matrix.nnz
    if count > max(_FEW_ENTRIES * sum(matrix.shape), math.prod(matrix.shape) / _SPARSE):
        table = graph.table(matrix if dense else matrix.toarray())
        product = graph.node("product", tuple(vector), table)
        return [graph.node("row", (product,), row) for row in range(matrix.shape[0])]
    rows = sparse.csr_array(matrix)
    factors = [vector[column] for column in rows.indices.tolist()]
    terms = list(map(partial(apply, "mul"), rows.data.tolist(), factors))
    ends = rows.indptr.tolist()
    return [_sum(terms[first:last]) for first, last in itertools.pairwise(ends)]


def _sum(terms: list[Value]) -> Value:
    return graph.plus_zero(reduce(partial(apply, "add"), terms)) if terms else 0.0


def _by_columns(matrix: Any, columns: Array) -> Array:
    values = (value for each in columns.T for value in _times(matrix, graph.values_in(each)))
    return graph.data_of(values, (columns.shape[1], matrix.shape[0])).T.copy()


@implements(np.matmul)
def _matmul(a: Any, b: Any) -> Any:
    left, right = as_array(a), as_array(b)
    if {left.ndim, right.ndim} - {1, 2} or left.shape[-1] != right.shape[0]:
        refuse("it multiplies stacks of matrices, or shapes that do not fit")
    rows, columns = left.reshape(-1, len(right)), right.reshape(len(right), -1)
    shape, dtype = left.shape[:-1] + right.shape[1:], np.result_type(left.dtype, right.dtype)
    if dtype == REAL and not is_traced(left):
        return result_of(_by_columns(rows.data, columns.data).reshape(shape), REAL)
    if dtype == REAL and not is_traced(right):
        return result_of(_by_columns(columns.data.T, rows.data.T).T.copy().reshape(shape), REAL)
    sums = reduce_by(np.add, rows[:, :, None] * columns, 1)
    return result_of(sums.astype(dtype).data.copy().reshape(shape), dtype)


@implements(np.dot)
def _dot(a: Any, b: Any) -> Any:
    return _matmul(a, b) if as_array(a).ndim and as_array(b).ndim else call(np.multiply, a, b)


@implements(np.inner)
def _inner(a: Any, b: Any) -> Any:
    return _dot(a, as_array(b).T if as_array(a).ndim else b)


@implements(np.outer)
def _outer(a: Any, b: Any) -> Any:
    return as_array(a).reshape(-1, 1) * as_array(b).reshape(-1)


@implements(np.trace)
def _trace(a: Any) -> Any:
    return reduce_by(np.add, call(np.diagonal, a), -1)


class SparseMatrix(Traced):
    """A constant one of SciPy's, which only multiplies."""

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.shape = sparse.csr_array(matrix, dtype=np.float64), matrix.shape

    T = property(lambda self: SparseMatrix(self.matrix.T))

    def dot(self, other: Any) -> Any:
        array = as_array(other)
        if array.dtype != REAL or array.ndim not in (1, 2) or len(array) != self.shape[1]:
            refuse("it multiplies a sparse matrix by something other than floats that fit it")
        product = _by_columns(self.matrix, array.data.reshape(len(array), -1))
        return TracedArray(product.reshape(-1, *array.shape[1:]), REAL)

    __matmul__ = dot

    def __rmatmul__(self, other: Any) -> Any:
        return self.T.dot(as_array(other).T).T


@implements(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for bound, limit in (
        (a_min, np.maximum),
        (min, np.maximum),
        (a_max, np.minimum),
        (max, np.minimum),
    ):
        a = a if bound is None else call(limit, a, bound)
    return call(np.copy, a)


@implements(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    if as_array(a).dtype != REAL or decimals < 0:
        refuse("it rounds in an unusual way")
    scale = 10.0**decimals
    return call(np.rint, a * scale) / scale if decimals else call(np.rint, a)


@implements(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    array = call(np.moveaxis, a, axis, 0)
    if array.dtype.kind == "b" or (array.ndim > 1 and (prepend, append) != (None, None)):
        refuse("it takes differences in an unusual way")
    if n and array.ndim == 1:
        array = call(np.hstack, [each for each in (prepend, array, append) if each is not None])
    for _ in range(n):
        array = array[1:] - array[:-1]
    return call(np.moveaxis, array, 0, axis)


@implements(np.polyval)
def _polyval(p: Any, x: Any) -> Any:
    x = call(np.asarray, x)
    return reduce(lambda y, term: y * x + term, as_array(p), call(np.zeros_like, x))


@implements(np.interp)
def _interp(x: Any, xp: Any, fp: Any) -> Any:
    knots, heights = (np.asarray(concrete(each), dtype=np.float64) for each in (xp, fp))
    slopes = np.diff(heights) / np.diff(knots)
    if not (np.diff(knots) > 0).all() or not np.isfinite([*slopes, *knots]).all():
        refuse("it interpolates in a table that does not rise, or is not finite")
    x = _clip(x, knots[0], knots[-1])
    cell = searchsorted(knots[1:], x, "right")
    slope, knot, height = (as_array(each)[cell] for each in (np.append(slopes, 0), knots, heights))
    return slope * (x - knot) + height


@implements(np.nan_to_num)
def _nan_to_num(x: Any, *, nan: float = 0.0) -> Any:
    if as_array(x).dtype != REAL:
        refuse("it replaces NaN among other numbers than floats")
    most = np.finfo(np.float64).max
    return where(call(np.isnan, x), nan, _clip(x, -most, most))


@implements(np.bincount)
def _bincount(x: Any, weights: Any = None, minlength: int = 0) -> Any:
    bins = np.asarray(concrete(x))
    shape = len(np.bincount(bins, minlength=minlength)), len(bins)
    members = sparse.csr_array((np.ones(len(bins)), (bins, np.arange(len(bins)))), shape)
    return SparseMatrix(members).dot(as_array(weights).astype(REAL))


@implements(special.softmax)
def _softmax(x: Any) -> Any:
    shares = call(np.exp, as_array(x) - reduce_by(np.maximum, x))
    return shares / reduce_by(np.add, shares)


@implements(special.logsumexp)
def _logsumexp(a: Any) -> Any:
    top = reduce_by(np.maximum, array := as_array(a))
    top = where(call(np.isfinite, top), top, 0.0)
    return top + call(np.log, reduce_by(np.add, call(np.exp, array - top)))


def _on_objects(function: Any, *args: Any, **options: Any) -> Any:
    """NumPy's own code, on arrays of stand-ins for floats. It only adds and multiplies."""

    def spread(value: Any) -> Any:
        if not isinstance(value, TracedArray) and not is_traced(value):
            return value
        array = as_array(value)
        entries = np.empty(array.size, dtype=object)
        entries[:] = [Number(each, REAL) for each in array.values()]
        return entries.reshape(array.shape)

    if any(is_traced(each) and as_array(each).dtype != REAL for each in args):
        refuse(f"it applies {function.__name__} to whole numbers")
    given = list(map(spread, args))
    result = np.asarray(function(*given, **options), dtype=object)
    if any(np.may_share_memory(result, each) for each in given):
        refuse("it takes a view of an array by an unusual function")
    values = (number_of(each).value for each in result.ravel())
    return result_of(graph.data_of(values, result.shape, np.zeros_like(result, REAL)), REAL)


for _function in _ON_OBJECTS:
    implements(_function)(partial(_on_objects, _function))
