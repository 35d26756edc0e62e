"""The stand-in for a Generator. NumPy's own C functions make its draws, ahead of the arithmetic."""

from __future__ import annotations

import ctypes
import functools
import math
from typing import Any

import numpy as np

from . import graph
from .arrays import as_array, call, concrete, is_traced, result_of
from .graph import CURRENT, doubt, refuse
from .reductions import searchsorted
from .rules import INT, REAL
from .scalars import Number

_FIXED = {  # laws whose parameters must be constants
    **{"standard_normal": (), "standard_exponential": (), "standard_cauchy": ()},
    **{"standard_gamma": ("shape",), "standard_t": ("df",), "chisquare": ("df",)},
    **{"weibull": ("a",), "pareto": ("a",), "beta": ("a", "b")},
    **{"poisson": ("lam",), "geometric": ("p",)},
}
_COUNTS = "poisson", "geometric"


@functools.cache
def _address(law: str) -> int:
    """NumPy exports them for this use: see "Extending" in the manual of numpy.random."""
    library = ctypes.CDLL(np.random._generator.__file__)
    return int(ctypes.cast(getattr(library, f"random_{law}"), ctypes.c_void_p).value or 0)


def _drawn(law: str, parameters: list[Any], size: Any, *others: Any) -> Any:
    """`others` are parameters that are applied afterwards, and so only give the shape."""
    shape = np.broadcast_shapes(*(as_array(each).shape for each in (*parameters, *others)))
    if size is not None:
        wanted = np.empty(concrete(size)).shape
        if (shape := np.broadcast_shapes(shape, wanted)) != wanted:
            refuse("a draw's size does not fit its parameters")
    draws = CURRENT.get().draws
    columns = [np.broadcast_to(as_array(each).data, shape).ravel().tolist() for each in parameters]
    nodes = []
    for i in range(math.prod(shape)):
        nodes.append(graph.node("draw", (), len(draws)))
        draws.append((_address(law), law in _COUNTS, tuple(column[i] for column in columns)))
    return result_of(graph.data_of(nodes, shape), INT if law in _COUNTS else REAL)


def _as_returned(value: Any) -> Any:
    return value.item() if isinstance(value, Number) else value


def _refused_where(condition: Any) -> None:
    doubt(graph.any_of(as_array(condition).values()))


def _real(value: Any) -> Any:
    return call(np.asarray, value, REAL)


def _scale(value: Any) -> Any:
    scale = _real(value)
    _refused_where((call(np.copysign, 1.0, scale) < 0) & (scale <= 0))
    return scale


class Generator:
    def __getattr__(self, law: str) -> Any:
        if law not in _FIXED:
            refuse(f"it draws by {law}")
        return functools.partial(self._fixed, law)

    def _fixed(self, law: str, *args: Any, **options: Any) -> Any:
        given = dict(zip((*_FIXED[law], "size"), args, strict=False)) | options
        size, names = given.pop("size", None), _FIXED[law]
        if given.keys() != set(names) or len(args) > len(names) + 1 or is_traced([*given.values()]):
            refuse(f"it draws by {law} with other than constant parameters")
        parameters = [given[name] for name in names]
        getattr(np.random.default_rng(0), law)(*concrete(parameters))  # checks them
        return _as_returned(_drawn(law, parameters, size))

    def random(self, size: Any = None) -> Any:
        return _as_returned(_drawn("standard_uniform", [], size))

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        width = _real(high) - _real(low)
        _refused_where(~((width >= 0) & (width < math.inf)))
        return _as_returned(_real(low) + width * _drawn("standard_uniform", [], size, low, high))

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        standard = _drawn("standard_normal", [], size, loc, scale)
        return _as_returned(_real(loc) + _scale(scale) * standard)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return _as_returned(call(np.exp, self.normal(mean, sigma, size)))

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return _as_returned(_scale(scale) * _drawn("standard_exponential", [], size, scale))

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        if size is None and as_array(scale).ndim:
            size = np.broadcast_shapes(as_array(shape).shape, as_array(scale).shape)
        return _as_returned(_scale(scale) * self._fixed("standard_gamma", shape, size))

    def choice(self, a: Any, *, p: Any = None) -> Any:
        if p is None or is_traced(a):
            refuse("it draws by choice without p, or among values that depend on the state")
        among, shares = as_array(a), as_array(p).astype(REAL)
        if shares.shape != (len(among) if among.ndim else concrete(a),):
            refuse("it draws by choice with a p that does not fit")
        sums = shares.cumsum()
        _refused_where(shares < 0)
        _refused_where(~(abs(sums[-1] - 1) < 1e-8))
        place = searchsorted(sums / sums[-1], self.random(), "right")
        return among[place] if among.ndim else _as_returned(place)
