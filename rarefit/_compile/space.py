"""A chain's state space, which turns users' functions on it into block functions."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rarefit import _core, _validation
from rarefit._errors import ModelError
from rarefit._validation import Array, shown
from .arguments import normalised
from .helpers import without_numba
from .interpreted import Interpreted, InterpretedBlock
from .signature import Shape, Signature
from .vectorized import Vectorized

MAX_DIM = 4096
_VERIFY_LANES = 16


@dataclass(frozen=True)
class Bound:
    """A function ready for the kernels. It holds pointers, so it is never stored."""

    block: _core.BlockFunction
    shape: Shape
    at_start: Array
    table: Array | None = None  # on a finite chain, its value at every state


class Space:
    """Real states, of the shape of `x0`. `functions` are all that will be bound."""

    size = 0  # the number of states, where they can be listed
    dtype: type = float  # of a state that a user receives

    def __init__(self, x0: Any, functions: Iterable[object]) -> None:
        start = _validation.floats("x0", x0)
        if start.ndim > 1 or not 1 <= start.size <= MAX_DIM:
            raise ValueError(
                f"x0 must be a number or a flat sequence of 1 to {MAX_DIM} numbers; got shape"
                f" {start.shape}. Flatten the state, and reshape it inside the model."
            )
        self.shape: Shape = start.shape
        self.x0 = start.reshape(-1)
        self.dim = start.size
        self.vectorized = any(isinstance(fn, Vectorized) for fn in functions)
        self.uncompiled: dict[str, str] = {}  # name: cause
        self.cautions: list[str] = []  # each names two readings of an input, and the one taken
        self._compiled: list[tuple[Interpreted, _core.BlockFunction]] = []
        # A block fits in L1, or else is wide enough to hide the cost of a call into Python.
        if self.vectorized:
            self.width = max(64, min(4096, 2**17 // self.dim // 32 * 32))
        else:
            self.width = max(32, 2560 // (3 * self.dim + 7) // 32 * 32)
        self.stride = self.width + 8  # rows a power of two apart would share cache sets

    def observable(self, name: str, fn: Any, shape: Shape | None = ()) -> Bound:
        """A number for each state; or with a `shape` of None, whatever it returns."""
        return self.bind(name, fn, (), result=shape, finite=False)

    def predicate(self, name: str, fn: Any) -> Bound:
        bound = self.observable(name, fn)
        if not np.isin(bound.at_start if bound.table is None else bound.table, (0, 1)).all():
            raise TypeError(
                f"{name} must be a level or a predicate, which returns True or False, such as"
                " `lambda x: x[0] <= 0`; this one returns other numbers."
            )
        return bound

    def level_or_set(self, name: str, given: Any) -> float | Bound:
        if callable(given):
            return self.predicate(name, given)
        try:
            return _validation.real(name, given)
        except TypeError:
            raise TypeError(f"{name} must be a level or a predicate; got {shown(given)}.") from None

    def interval_or_set(self, name: str, given: Any) -> tuple[float, float] | Bound:
        if callable(given):
            return self.predicate(name, given)
        ends = _validation.floats(name, given, finite=False)
        if np.asarray(given).dtype == bool or ends.shape != (2,) or not ends[0] < ends[1]:
            raise ValueError(
                f"{name} must be an interval (lo, hi) with lo < hi, or a predicate such as"
                f" `lambda x: x[0] > 0`; got {shown(given)}."
            )
        return float(ends[0]), float(ends[1])

    def state_or_function(self, name: str, given: Any) -> Array | Bound:
        """A state, or a function of a step's two states."""
        if callable(given):  # the landing state takes the place of the noise
            return self.bind(name, given, (), result=(), noise="uniform", noise_dim=self.dim)
        state = _validation.floats(name, given)
        if state.size != self.dim or state.ndim > 1:
            raise ValueError(
                f"{name} must be a state, with {self.dim} coordinates, or a function of two"
                f" states; got {shown(given)}."
            )
        return state.reshape(-1)

    def as_state(self, state: Array) -> Any:
        """As the user would write it."""
        return state.copy() if self.shape else state.astype(self.dtype).item()

    def listed_states(self) -> Array:
        """All, if they can be listed, or else none. The next three take a value for each."""
        return np.arange(self.size, dtype=np.float64).repeat(self.dim).reshape(-1, self.dim)

    def recurrent(self, values: Array) -> Array:
        """Those of the states that the stationary law holds."""
        return values

    def fewest_steps(self, target: NDArray[np.bool_], stopped: NDArray[np.bool_]) -> float:
        """A lower bound, from x0 to a target state by way of no stopped state."""
        return 0.0

    def greatest_sum(self, values: Array, steps: int) -> float:
        """An upper bound on the sum of the values that a path from x0 lands on."""
        return math.inf if steps else 0.0

    def strays_from_equilibrium(self, sample: Array) -> bool:
        """Whether sampled states are known to be far from the stationary law."""
        return False

    def bind(
        self,
        name: str,
        fn: Any,
        args: tuple[Any, ...],
        *,
        result: Shape | None,
        noise: str | None = None,
        noise_dim: int = 0,
        finite: bool = True,
    ) -> Bound:
        """Try `fn` at x0 in Python, then compile it. A `result` of None is learned from the try."""
        fn = _validation.function(name, fn)
        signature = Signature(self.shape, noise, noise_dim, result or (), self.stride)
        # As many draws as no other axis has, so that a block's shape is never ambiguous.
        lanes = next(n for n in (13, 17, 19) if n not in (self.dim, noise_dim))
        x, z = np.repeat(self.x0[:, None], lanes, axis=1), _noise(signature, lanes, 0)
        kind = InterpretedBlock if isinstance(fn, Vectorized) else Interpreted
        python = kind(name, fn, args, signature, finite)
        try:
            arrays = replace(python, fn=without_numba(fn), args=tuple(map(normalised, args)))
            python, expected = _tried(arrays, x, z, result is None)
        except ModelError:  # it may want its list, or its labelled Series, as it was given
            python, expected = _tried(python, x, z, result is None)

        block = None
        if not isinstance(fn, Vectorized):
            block = self._compile(python, x, z, expected)
        elif noise != "rng":
            _check_lanes_apart(python, x, z)
        if block is None:
            block = _core.python_function(python.signature.rows, finite, python)
        return Bound(block, python.signature.result, expected[:, 0])

    @property
    def needs_gil(self) -> bool:
        return self.vectorized or bool(self.uncompiled)

    def verify(self, states: Array) -> None:
        """Run states that the chain visits through Python too, to see what x0 could not show.

        Compiled code can lose a NaN in a comparison where Python would have raised.
        """
        for python, block in self._compiled:
            differing = 0
            for first in range(0, len(states), _VERIFY_LANES):
                x = states[first : first + _VERIFY_LANES].T
                z = _noise(python.signature, x.shape[1], first)
                with np.errstate(all="ignore"):
                    differing += not self._matches(block, x, z, _tried(python, x, z, False)[1])
                if differing > 1:  # rounding may tip one comparison
                    raise ModelError(
                        f"Compiled, {python.name} gives other results than in Python, near x ="
                        f" {shown(x[:, 0])}. Whole numbers may overflow 64 bits in it:"
                        " use floats, or wrap it in rarefit.vectorized."
                    )

    def _matches(
        self, block: _core.BlockFunction, x: Array, z: NDArray[Any], expected: Array
    ) -> bool:
        lanes = x.shape[1]
        padding = (0, 0), (0, self.stride - lanes)
        out = block.try_block(np.pad(x, padding), np.pad(z, padding) if z.ndim > 1 else z, lanes)
        return out is not None and _agree(out[:, :lanes], expected)

    def _compile(
        self, python: Interpreted, x: Array, z: NDArray[Any], expected: Array
    ) -> _core.BlockFunction | None:
        # Imported here because Numba is slow to load, and finite chains do without it.
        from .compiled import CannotCompile, compile_block

        signature = python.signature
        for floats in (True, False):
            try:
                code = compile_block(python.fn, python.args, signature, floats=floats)
            except CannotCompile as cause:
                self.uncompiled[python.name] = str(cause)
                continue
            addresses = code.cfunc.address, code.arguments.ctypes.data
            block = _core.compiled_function(signature.rows, python.finite, *addresses, python, code)
            if self._matches(block, x, z, expected):
                self.uncompiled.pop(python.name, None)
                self._compiled.append((python, block))
                return block
            self.uncompiled[python.name] = "its compiled result differs from Python's"
        return None

    def applied(self, bound: Bound | None) -> _core.Applied:
        """Maps states of shape (count, dim) to (count, rows). None is the identity."""
        return _core.Applied(None if bound is None else bound.block, self.dim, self.stride)

    def chain(self, step: _core.BlockFunction, noise: str, noise_dim: int) -> _core.Chain:
        self.noise, self.noise_dim = noise, noise_dim
        kind = _core.Noise.__members__[noise]
        return _core.Chain(step, self.dim, kind, noise_dim, self.width, self.stride)


def _noise(signature: Signature, lanes: int, seed: int) -> NDArray[Any]:
    """Rows of draws, or for a simulator that draws its own, the state of its generator."""
    rng = np.random.default_rng(seed)
    if signature.noise == "rng":
        return np.array([*rng.integers(2**63, size=4), 0, 0], dtype=np.uint64)
    draw = rng.random if signature.noise == "uniform" else rng.standard_normal
    return draw((signature.noise_dim, lanes))


def _tried(
    python: Interpreted, x: Array, z: NDArray[Any], learn_shape: bool
) -> tuple[Interpreted, Array]:
    if learn_shape:
        signature = replace(python.signature, result=python.result_shape(x, z))
        python = replace(python, signature=signature)
    first, second = (python(x, z.copy(), _core.Token()).copy() for _ in range(2))
    if not _agree(first, second):
        raise ModelError(
            f"{python.name} gave two results for the same input, so it draws random numbers of its"
            " own or keeps a state between calls. Put all state in x, and take all randomness from"
            " a step's z: with noise='rng', z is a NumPy Generator."
        )
    return python, first


def _check_lanes_apart(python: Interpreted, x: Array, z: Array) -> None:
    """A reduction without an axis would silently mix the states of a block."""
    token = _core.Token()
    spread = x + (1 + np.abs(x)) * np.linspace(0, 0.1, x.shape[1])
    for states in (x, spread):
        try:
            with np.errstate(all="ignore"):
                together = python(states, z, token).copy()
                alone = [python(states[:, [i]], z[:, [i]], token).copy() for i in range(x.shape[1])]
        except ModelError:
            if states is x:
                raise
            return  # states that the chain may never visit
        if not _agree(np.hstack(alone), together):
            raise ModelError(
                f"{python.name} is vectorized, but its result for one state depends on the others"
                " in the block. The last axis runs over states: reduce with axis=0, as in"
                " x.sum(axis=0)."
            )


def _agree(a: Array, b: Array) -> bool:
    """Equal but for rounding, which may be that of float32."""
    return bool(np.allclose(a, b, rtol=1e-5, atol=1e-9 * np.abs(b[np.isfinite(b)]).max(initial=1)))
