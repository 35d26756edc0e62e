"""Users' functions run through Python: the fallback, `vectorized`, and the replay of a failure."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from rarefit import _core
from rarefit._errors import ModelError
from rarefit._validation import Array, shown
from .signature import Shape, Signature

_thread = threading.local()
_AT_A_POLE = (
    "If the chain has no move left from that state, as when all its rates are 0, return x as it is"
    " there, or stop the paths there with `before`."
)


def generator_at(words: NDArray[np.uint64]) -> np.random.Generator:
    """This thread's Generator, set to the state that a kernel holds as words."""
    if words[6]:  # some are preset, for one step, after which the state is not needed
        bits: Any = SimpleNamespace(capsule=_core.bits_at(words), lock=threading.RLock())
        return np.random.Generator(bits)
    if not hasattr(_thread, "generator"):
        _thread.generator = np.random.Generator(np.random.SFC64(0))
    generator: np.random.Generator = _thread.generator
    generator.bit_generator.state = {
        "bit_generator": "SFC64",
        "state": {"state": words[:4]},
        "has_uint32": int(words[4]),
        "uinteger": int(words[5]),
    }
    return generator


def _save(generator: np.random.Generator, words: NDArray[np.uint64]) -> None:
    if words[6]:
        return
    state = generator.bit_generator.state
    words[:4], words[4], words[5] = state["state"]["state"], state["has_uint32"], state["uinteger"]


def as_real(result: Any) -> Array:
    if result is None:
        raise TypeError("it returned None; is a `return` missing?")
    array = np.asarray(result)
    if array.dtype.kind not in "biufO":
        raise TypeError(f"it returned {shown(result)}, which is not made of real numbers")
    return array.astype(np.float64, copy=False)


@dataclass(frozen=True)
class Interpreted:
    """A block function that calls `fn` on one state at a time, and checks every result."""

    name: str
    fn: Callable[..., Any]
    args: tuple[Any, ...]
    signature: Signature
    finite: bool  # whether an infinite result is an error, as NaN always is
    static: bool = False  # whether x is a draw of a random vector, and no chain's state

    whole_blocks: ClassVar[bool] = False

    def __call__(self, x: Array, z: NDArray[Any], token: _core.Token) -> Array:
        if self.signature.noise == "rng":
            generator = generator_at(z)
            out = self._evaluate(x, generator, token)
            _save(generator, z)
        else:
            out = self._evaluate(x, z, token)
        bad = ~np.isfinite(out) if self.finite else np.isnan(out)
        if bad.any():
            lane = int(bad.any(axis=0).argmax())
            raise self._not_finite(out[:, lane].reshape(self.signature.result), x, z, lane)
        return out

    def quietly(self, x: Array, z: NDArray[Any]) -> Array:
        """For a check: it leaves the generator as it is, and NumPy does not warn."""
        with np.errstate(all="ignore"):
            return self(x, z.copy(), _core.Token()).copy()

    def result(self, x: Array, z: NDArray[Any]) -> Any:
        """As `fn` returns it, for the first state or for a whole block."""
        noise = generator_at(z) if self.signature.noise == "rng" else z
        try:
            with np.errstate(all="ignore"):
                return self.fn(*next(iter(self._inputs(x, noise))), *self.args)
        except Exception as error:
            raise self._failed(error, x, noise) from error

    def shaped(self, x: Array, z: NDArray[Any]) -> Self:
        """With the shape of the result that it gives, whatever the signature says."""
        result = self.result(x, z)
        try:
            shape = as_real(_stacked(result) if self.whole_blocks else result).shape
        except (TypeError, ValueError) as error:
            raise self._raised(error, x, z, 0) from error
        shape = shape[:-1] if self.whole_blocks and shape[-1:] == x.shape[1:] else shape
        return replace(self, signature=replace(self.signature, result=shape))

    def _evaluate(self, x: Array, z: Any, token: _core.Token) -> Array:
        fn, args, shape = self.fn, self.args, self.signature.result
        out = np.zeros((x.shape[1], *shape))
        for lane, inputs in enumerate(self._inputs(x, z)):
            if token.cancelled:
                break
            try:
                result = fn(*inputs, *args)
                if shape or type(result) is not float:
                    result = as_real(result)
            except Exception as error:
                raise self._raised(error, x, z, lane) from error
            if type(result) is not float and result.shape != shape:
                if not result.size == math.prod(shape) == 1:
                    raise self._misshapen(result.shape, shape, self._where(x, z, lane))
                result = result.reshape(shape)
            out[lane] = result
        return out.reshape(len(out), -1).T

    def _inputs(self, x: Array, z: Any) -> Iterable[tuple[Any, ...]]:
        signature = self.signature
        inputs = [x[: signature.dim].T.copy() if signature.state else x[0].tolist()]
        if signature.noise == "rng":
            inputs.append([z] * x.shape[1])
        elif signature.noise:
            inputs.append(z.T.copy() if signature.noise_shape else z[0].tolist())
        if signature.time:
            inputs.append(x[signature.dim].astype(signature.time).tolist())
        return zip(*inputs, strict=True)

    def _where(self, x: Array, z: Any, lane: int) -> str:
        dim = self.signature.dim
        place = f"x = {shown(x[:dim, lane].reshape(self.signature.state))}"
        if self.signature.noise_dim:
            place += f", z = {shown(z[:, lane].reshape(self.signature.noise_shape))}"
        return place + (f", t = {x[dim, lane]:.15g}" if self.signature.time else "")

    def _not_finite(self, result: Array, x: Array, z: NDArray[Any], lane: int) -> ModelError:
        met, one = set(), slice(lane, lane + 1)
        noise = generator_at(z) if self.signature.noise == "rng" else z[..., one]
        with suppress(ModelError), np.errstate(all="call", call=lambda kind, _: met.add(kind)):
            self._evaluate(x[:, one], noise, _core.Token())
        if self.static:
            cause = "Check it at that point."
        elif "divide by zero" in met:
            cause = f"The cause is a division by zero, or the log of 0. {_AT_A_POLE}"
        elif np.isnan(result).any():
            cause = "Check it at that state, or keep the chain away from there."
        else:
            cause = "The chain diverges, and has no stationary law; for an SDE, try a smaller dt."
        word = "NaN" if np.isnan(result).any() else "an infinite value"
        detail = f" ({shown(result)})" if result.ndim else ""
        return ModelError(
            f"{self.name} returned {word}{detail} at {self._where(x, z, lane)}. {cause}"
        )

    def _failed(self, error: Exception, x: Array, z: Any) -> ModelError:
        return self._raised(error, x, z, 0)

    def _raised(self, error: Exception, x: Array, z: Any, lane: int) -> ModelError:
        message = (
            f"{self.name} raised {type(error).__name__}: {error} at {self._where(x, z, lane)}."
        )
        noise = self.signature.noise if self.name == "step" else None
        lacks = (error.name or "") if isinstance(error, AttributeError) else ""
        if noise in ("normal", "uniform") and hasattr(np.random.Generator, lacks):
            message += " Its second argument is a draw; for a Generator, pass noise='rng'."
        elif noise == "rng" and isinstance(error, TypeError) and "Generator" in str(error):
            message += " With noise='rng', z is a Generator: draw from it, as in z.normal()."
        elif noise and isinstance(error, ZeroDivisionError):
            message += f" {_AT_A_POLE}"
        elif isinstance(error, OverflowError):
            message += " If an infinity does no harm there, use NumPy's functions, such as np.exp."
            message += " If the chain diverges and is an SDE, try a smaller dt." * self.finite
        elif isinstance(error, IndexError | TypeError):
            state = self.signature.state
            like = "one for each law of the model" if self.static else "as x0 has"
            message += f" x has {state[0]} coordinates, {like}" if state else " x is a float"
            if noise_dim := self.signature.noise_dim:
                kind = f"has {noise_dim}" if noise_dim > 1 else "is a float"
                message += f"; z {kind}, as noise_dim={noise_dim}"
            message += "."
            message += " Each is a float; to index by one, write int(x[0])." * (
                self.static and "integer" in str(error)
            )
        return ModelError(message)

    def _misshapen(self, got: Shape, wanted: Shape, where: str) -> ModelError:
        def words(shape: Shape) -> str:
            if len(shape) > 1:
                return f"an array of shape {shape}"
            return f"{shape[0]} coordinates" if shape else "one number"

        like = ", as x0 has" if wanted and wanted == self.signature.state else ""
        like += ". For a series system, take the min or the max of its members" * self.static
        return ModelError(
            f"{self.name} returned {words(got)} at {where}; it must return {words(wanted)}{like}."
        )


class InterpretedBlock(Interpreted):
    """A block function that hands `fn` the whole block."""

    whole_blocks = True

    def _evaluate(self, x: Array, z: Any, token: _core.Token) -> Array:
        try:
            result = self._apply(x, z)
        except Exception as error:
            raise self._failed(error, x, z) from error
        shape, rows, lanes = self.signature.result, self.signature.rows, x.shape[1]
        if result.shape == shape:  # the same for every state
            result = np.broadcast_to(result[..., None], (*shape, lanes))
        if result.shape != (*shape, lanes) and not (rows == 1 and result.size == lanes):
            raise ModelError(
                f"{self.name} is vectorized, and for a block of {lanes} states it must return shape"
                f" {(*shape, lanes)}, coordinates first; it returned shape {result.shape}."
            )
        return result.reshape(rows, lanes)

    def _failed(self, error: Exception, x: Array, z: Any) -> ModelError:
        for lane in range(x.shape[1]):  # seek a state that fails by itself
            one = slice(lane, lane + 1)
            try:
                self._apply(x[:, one], z[:, one] if self.signature.noise_dim else z)
            except Exception:
                return self._raised(error, x, z, lane)
        states = x[: self.signature.dim].T if self.signature.state else x[0]
        return ModelError(
            f"{self.name} raised {type(error).__name__}: {error} on the block of states"
            f" x = {shown(states)}. As it is vectorized, it must accept arrays of any length."
        )

    def _apply(self, x: Array, z: Any) -> Array:
        return as_real(_stacked(self.fn(*next(iter(self._inputs(x, z))), *self.args)))

    def _inputs(self, x: Array, z: Any) -> Iterable[tuple[Any, ...]]:
        inputs = [x[: self.signature.dim].copy() if self.signature.state else x[0].copy()]
        if self.signature.noise == "rng":
            inputs.append(z)
        elif self.signature.noise:
            inputs.append(z.copy() if self.signature.noise_shape else z[0].copy())
        if self.signature.time:
            inputs.append(x[self.signature.dim].astype(self.signature.time))
        return [tuple(inputs)]


def _stacked(result: Any) -> Any:
    """Rows given as a tuple or a list, of which some may be constants, as one array."""
    if not isinstance(result, tuple | list) or not result:
        return result
    parts = [np.asarray(_stacked(part)) for part in result]
    depth = max(part.ndim for part in parts)
    # A constant lacks the last axis, that of the block.
    parts = [part.reshape(part.shape + (1,) * (depth - part.ndim)) for part in parts]
    return np.stack(np.broadcast_arrays(*parts))
