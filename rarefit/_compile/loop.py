"""The loop that runs a compiled function of one state over a block.

It is written in LLVM's terms because the state must reach the function as an array on the stack,
of a constant size. LLVM can then keep it in registers, drop the bounds checks, and vectorise.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .arena import use_arena
from .arguments import Supplied
from .lowering import is_plain
from .signature import NOISE, TIME, Shape, Signature

_REALS = types.CPointer(types.float64)
_POINTER = types.int32(types.CPointer(types.int64), types.int64, _REALS, _REALS, _REALS)
_WORD, _REAL = ir.IntType(64), ir.DoubleType()
_STATUS = ir.IntType(32)
_FAILED = _STATUS(-1)  # lower ones are the numbers of checks


def supplied_type(position: int, signature: Signature) -> Any:
    """The Numba type of the state, the noise or the time."""
    if position == TIME:
        return types.int64 if signature.time is int else types.float64
    if position == NOISE and signature.noise == "rng":
        return types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
    shape = signature.noise_shape if position else signature.state
    return types.float64[::1] if shape else types.float64


def block_loop(compiled: Any, values: tuple[Any, ...], signature: Signature) -> Any:
    """A cfunc of the type MachineCode::Pointer, around Numba's result for one state."""

    @intrinsic
    def loop(_: Any, arguments: Any, lanes: Any, x: Any, z: Any, out: Any) -> Any:
        def codegen(context: Any, builder: Any, _: Any, pointers: Any) -> Any:
            return _Loop(context, builder, signature, pointers).emit(compiled, values)

        return _POINTER, codegen

    def block(arguments: Any, lanes: Any, x: Any, z: Any, out: Any) -> Any:
        return loop(arguments, lanes, x, z, out)

    return numba.cfunc(_POINTER, error_model="numpy")(block)


class _Loop:
    def __init__(self, context: Any, builder: Any, signature: Signature, pointers: Any) -> None:
        self.context, self.builder, self.signature = context, builder, signature
        self.arguments, self.lanes, self.x, self.z, self.out = pointers
        self.cursor = itertools.count()

    def emit(self, compiled: Any, values: tuple[Any, ...]) -> Any:
        context, builder = self.context, self.builder
        for argument in builder.function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")
        context.add_linking_libs([compiled.library])
        use_arena(context.active_code_library)
        failed = cgutils.alloca_once_value(builder, _STATUS(0))
        returns = compiled.signature.return_type
        makers = [self.maker(*pair) for pair in zip(compiled.signature.args, values, strict=True)]

        def least(a: Any, b: Any) -> Any:
            return builder.select(builder.icmp_signed("<", a, b), a, b)

        def note(status: Any) -> None:
            builder.store(least(status, builder.load(failed)), failed)

        with cgutils.for_range(builder, self.lanes) as loop:
            status, result = context.call_internal_no_propagate(
                builder, compiled.fndesc, compiled.signature, [make(loop.index) for make in makers]
            )
            out = builder.gep(self.out, [loop.index])
            # Plain numbers are stored in any case, as a store under a condition is slow in SIMD.
            with builder.if_then(cgutils.true_bit if is_plain(returns) else status.is_ok):
                fits = self.store(returns, result, out, self.signature.result)
                context.nrt.decref(builder, returns, result)
                note(builder.select(fits, _STATUS(0), _FAILED))
            note(builder.select(status.is_ok, _STATUS(0), least(status.code, _FAILED)))
        return builder.load(failed)

    def maker(self, kind: Any, value: Any) -> Callable[[Any], Any]:
        """Reads an argument ahead of the loop; the result gives its value in a lane."""
        context, builder = self.context, self.builder
        if isinstance(value, tuple):
            parts = [self.maker(*pair) for pair in zip(kind, value, strict=True)]
            return lambda lane: context.make_tuple(builder, kind, [part(lane) for part in parts])
        if isinstance(value, Supplied):
            if isinstance(kind, types.NumPyRandomGeneratorType):
                fixed = self.generator(kind)
            else:
                return lambda lane: self.supplied(kind, value.position, lane)
        elif isinstance(kind, types.Array):
            data = builder.inttoptr(self.word(), context.get_data_type(kind.dtype).as_pointer())
            fixed = self.array(kind, data, [self.word() for _ in range(kind.ndim)])
        elif isinstance(kind, types.Float):
            fixed = builder.bitcast(self.word(), _REAL)
        elif isinstance(kind, types.Integer | types.Boolean):
            fixed = context.cast(builder, self.word(), types.int64, kind)
        elif isinstance(value, str):
            fixed = context.get_constant_generic(builder, kind, value)
        else:  # None, a function or a holder: the type says it all
            fixed = context.get_dummy_value()
        return lambda _: fixed

    def word(self) -> Any:
        return self.builder.load(self.builder.gep(self.arguments, [_WORD(next(self.cursor))]))

    def supplied(self, kind: Any, position: int, lane: Any) -> Any:
        builder, signature = self.builder, self.signature
        if position == TIME:
            place = builder.add(lane, _WORD(signature.dim * signature.stride))
            time = builder.load(builder.gep(self.x, [place]))
            return self.context.cast(builder, time, types.float64, kind)
        source = builder.gep(self.z if position else self.x, [lane])
        if not isinstance(kind, types.Array):
            return builder.load(source)
        (size,) = signature.noise_shape if position else signature.state
        data = cgutils.alloca_once(builder, _REAL, size=size)
        with cgutils.for_range(builder, _WORD(size)) as loop:
            row = builder.gep(source, [builder.mul(loop.index, _WORD(signature.stride))])
            builder.store(builder.load(row), builder.gep(data, [loop.index]))
        return self.array(kind, data, [_WORD(size)])

    def array(self, kind: Any, data: Any, shape: list[Any]) -> Any:
        context, builder = self.context, self.builder
        itemsize = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        strides = [itemsize]
        for size in reversed(shape[1:]):
            strides.insert(0, builder.mul(strides[0], size))
        array = context.make_array(kind)(context, builder)
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None
        )
        return array._getvalue()

    def generator(self, kind: Any) -> Any:
        """A Generator that draws through the kernel's bitgen_t."""
        context, builder = self.context, self.builder
        table = builder.bitcast(self.z, _WORD.as_pointer())
        bits_type = types.NumPyRandomBitGeneratorType("bit_generator")
        bits = cgutils.create_struct_proxy(bits_type)(context, builder)
        fields = "state", "fnptr_next_uint64", "fnptr_next_uint32", "fnptr_next_double"
        for slot, field in enumerate(fields):
            setattr(bits, field, builder.load(builder.gep(table, [_WORD(slot)])))
        generator = cgutils.create_struct_proxy(kind)(context, builder)
        generator.bit_generator = bits._getvalue()
        return generator._getvalue()

    def store(self, kind: Any, value: Any, out: Any, shape: Shape) -> Any:
        """Writes a result down one lane. Returns whether its size was right, as an LLVM value."""
        context, builder, stride = self.context, self.builder, self.signature.stride
        if isinstance(kind, types.Array) and kind.ndim == 0:
            value = builder.load(context.make_array(kind)(context, builder, value).data)
            kind = kind.dtype
        if isinstance(kind, types.Float | types.Integer | types.Boolean) and math.prod(shape) == 1:
            builder.store(context.cast(builder, value, kind, types.float64), out)
            return cgutils.true_bit

        count, inner = (shape[0], shape[1:]) if shape else (1, ())
        step = stride * math.prod(inner)
        if isinstance(kind, types.BaseTuple) and len(kind) == count:
            fits = cgutils.true_bit
            for i, item in enumerate(cgutils.unpack_tuple(builder, value, count)):
                place = builder.gep(out, [_WORD(i * step)])
                fits = builder.and_(fits, self.store(kind[i], item, place, inner))
            return fits
        if isinstance(kind, types.Array | types.List):
            copy = _copier(count, inner, stride)
            return context.compile_internal(
                builder, copy, types.boolean(kind, _REALS), [value, out]
            )
        raise TypeError(
            f"it may return {kind}, which is not {math.prod(shape)} real numbers"
        )  # internal


def _copier(count: int, inner: Shape, stride: int) -> Callable[[Any, Any], bool]:
    columns = math.prod(inner)

    def copy_vector(values: Any, out: Any) -> bool:
        if len(values) != count:
            return False
        for i in range(count):
            out[i * stride] = values[i]
        return True

    def copy_matrix(values: Any, out: Any) -> bool:
        if len(values) != count:
            return False
        for i in range(count):
            if len(values[i]) != columns:
                return False
            for j in range(columns):
                out[(i * columns + j) * stride] = values[i][j]
        return True

    return copy_matrix if inner else copy_vector
