"""Numba's translation into machine code, with a check wherever Python would do otherwise.

A check that fires only notes its number, and the function gives up when it comes to return. So the
checks add no branch, and a loop over a block still vectorises.
"""

from __future__ import annotations

import functools
import math
import operator
import random
import zlib
from typing import Any

import numpy as np
from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils, ir, ir_utils
from numba.core.lowering import Lower
from numba.core.typing import signature

from .checks import Checks, Doubt
from .domains import refusals
from .poisson import STAND_INS

_STATUS, _WORD, _REAL = llvm.IntType(32), llvm.IntType(64), llvm.DoubleType()
_DIVISIONS = operator.truediv, operator.floordiv, operator.mod, divmod
_LOGARITHMS = math.log, math.log2, math.log10
_ROUNDINGS = int, round, math.floor, math.ceil, math.trunc
_ASKS = operator.eq, operator.ne, operator.contains, operator.not_, bool
_HARMLESS = 2**31  # a constant below this is added without a check, as to an index
SMALL_POWERS = range(5)  # exponents that are left as they are, so that x ** 3 stays two products


class CheckedLower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.checks: Checks = self.metadata["checks"]
        self.status = cgutils.alloca_once_value(self.builder, _STATUS(0))
        self.count = 0
        self.tallies: set[str] = set()  # variables that hold a sum of booleans
        kinds = (getattr(kind, "dtype", kind) for kind in self.fndesc.typemap.values())
        self.checks.single |= types.float32 in kinds

    def pre_block(self, block: Any) -> None:
        super().pre_block(block)
        self.label = next(label for label, each in self.blocks.items() if each is block)

    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.Return) and is_plain(self.fndesc.restype):
            status = self.builder.load(self.status)
            super().lower_inst(inst)
            self.builder.block.terminator.operands = [status]  # in place of 0, with no branch
            return
        if isinstance(inst, ir.Return):
            self.give_up_if_in_doubt(inst.value)
        elif isinstance(inst, ir.Terminator) and any(map(self.repeats_while, inst.get_targets())):
            self.give_up_if_in_doubt(None)  # a NaN may keep the loop from ending
        super().lower_inst(inst)

    def repeats_while(self, label: int) -> bool:
        return label <= self.label and not any(self.blocks[label].find_exprs("iternext"))

    def give_up_if_in_doubt(self, result: Any) -> None:
        builder = self.builder
        status = builder.load(self.status)
        with builder.if_then(builder.icmp_signed("!=", status, _STATUS(0))):
            if result is not None:
                self.decref(self.typeof(result.name), self.loadvar(result.name))
            builder.ret(status)

    def doubt(self, kind: Doubt, condition: Any) -> None:
        self.count += 1
        place = f"{self.fndesc.qualname} {self.loc.line} {self.count} {kind}"
        number = -3 - zlib.crc32(place.encode()) // 4  # Numba's own codes are from -2 up
        if number not in self.checks.waived:
            self.checks.made[number] = kind
            status = self.builder.select(condition, _STATUS(number), self.builder.load(self.status))
            self.builder.store(status, self.status)

    def lower_assign(self, kind: Any, inst: Any) -> Any:
        result, expr = super().lower_assign(kind, inst), inst.value
        if isinstance(expr, ir.Var) and expr.name in self.tallies:
            self.tallies.add(inst.target.name)
        fn, operands = self.operation(expr)
        if self.draws(fn):
            self.doubt(Doubt.RANDOM, cgutils.true_bit)
        kinds = [self.typeof(operand.name) for operand in operands]
        fused = isinstance(expr, ir.Expr) and expr.op == "arrayexpr"
        if any(isinstance(each, types.Module) for each in kinds) and fn in _ASKS:
            raise TypeError("it compares objects, or asks for their truth")  # internal
        if self.may_join(*(expr.expr if fused else (fn, operands))) or self.may_be_list(expr, fn):
            self.doubt(Doubt.SEQUENCES, cgutils.true_bit)
        if not kinds or not all(map(_is_real, kinds)):
            return result
        if fn in _DIVISIONS:
            self.doubt(Doubt.SINGULAR, self.compare("==", self.real(operands[1]), 0))
        elif fn is operator.invert and isinstance(kinds[0], types.Boolean):
            self.doubt(Doubt.BOOLEANS, self.loadvar(operands[0].name))
        elif fn is operator.add and all(map(self.counts_truths, operands)):
            self.tallies.add(inst.target.name)
            self.doubt(Doubt.BOOLEANS, self.compare(">", self.cast(result, kind), 1))
        elif isinstance(kind, types.Float):
            self.check_real(fn, operands, self.cast(result, kind))
        elif kind == types.int64 and (wrong := self.overflows(fn, operands)) is not None:
            self.doubt(Doubt.WHOLE, wrong)
            return self.builder.select(wrong, _WORD(0), result)  # LLVM leaves it undefined
        return result

    def lower_call(self, kind: Any, expr: Any) -> Any:
        callee = self.typeof(expr.func.name)
        owner = getattr(callee, "this", None)
        if not isinstance(owner, types.NumPyRandomGeneratorType) or expr.vararg:
            return super().lower_call(kind, expr)
        self.check_parameters(method := callee.typing_key[1], expr)
        if method not in STAND_INS:
            return super().lower_call(kind, expr)
        names, one, many = STAND_INS[method]
        given = dict(zip((*names, "size"), expr.args, strict=False)) | dict(expr.kws)
        reals = types.UniTuple(types.float64, len(names))
        parameters = self.context.make_tuple(
            self.builder, reals, [self.real(given[n]) for n in names]
        )
        kinds, values = [owner, reals], [self.loadvar(expr.func.name), parameters]
        if sized := isinstance(kind, types.Array):
            kinds.append(self.typeof(given["size"].name))
            values.append(self.loadvar(given["size"].name))
        return self.context.compile_internal(
            self.builder, many if sized else one, signature(kind, *kinds), values
        )

    def check_parameters(self, method: str, expr: Any) -> None:
        """Those of a draw from a Generator. The function gives up first, as the draw may hang."""
        builder, outside = self.builder, []
        for relation, *sides in refusals(method, expr.args, dict(expr.kws)):
            a, b = (self.real(side) if isinstance(side, ir.Var) else _REAL(side) for side in sides)
            compare = builder.fcmp_unordered if relation == "uno" else builder.fcmp_ordered
            outside.append(compare(relation, a, b))
        if outside:
            self.doubt(Doubt.SINGULAR, functools.reduce(builder.or_, outside))
            self.give_up_if_in_doubt(None)

    def operation(self, expr: Any) -> tuple[Any, list[Any]]:
        """The function that an expression applies, if any, and its operands."""
        op = expr.op if isinstance(expr, ir.Expr) else None
        if op in ("binop", "inplace_binop"):
            return expr.fn if op == "binop" else expr.immutable_fn, [expr.lhs, expr.rhs]
        if op == "unary":
            return expr.fn, [expr.value]
        if op != "call":
            return None, []
        callee = self.typeof(expr.func.name)
        fn = int if isinstance(callee, types.NumberClass) else getattr(callee, "typing_key", None)
        return fn, [] if expr.vararg or expr.kws else list(expr.args)

    def may_join(self, fn: Any, operands: list[Any]) -> bool:
        """Lists become arrays that cannot be written. An operand may be a nested operation."""
        if any(self.may_join(*each) for each in operands if isinstance(each, tuple)):
            return True
        kinds = [self.typeof(each.name) for each in operands if isinstance(each, ir.Var)]
        fixed = sum(map(_is_fixed, kinds))
        whole = any(isinstance(kind, types.Integer) for kind in kinds) or any(
            isinstance(each, ir.Const) and isinstance(each.value, int) for each in operands
        )
        return (fn is operator.add and fixed == 2) or (fn is operator.mul and fixed == 1 and whole)

    def may_be_list(self, expr: Any, fn: Any) -> bool:
        """A list's copy takes any numbers and grows by `+=`, and a list is true if not empty."""
        if getattr(expr, "op", None) == "getattr" and expr.attr == "copy":
            return _is_fixed(self.typeof(expr.value.name))
        operands = self.operation(expr)[1] if fn in (bool, operator.not_) else []
        return any(_is_fixed(self.typeof(each.name)) for each in operands)

    def draws(self, fn: Any) -> bool:
        """A function that seeds the generator first may be pure, and is left to the audits."""
        own = isinstance(getattr(fn, "__self__", None), np.random.RandomState | random.Random)
        own |= fn in (np.random.sample, np.random.ranf)
        return own and "seed" not in self.func_ir.func_id.code.co_names

    def counts_truths(self, operand: Any) -> bool:
        return operand.name in self.tallies or isinstance(self.typeof(operand.name), types.Boolean)

    def check_real(self, fn: Any, operands: list[Any], result: Any) -> None:
        builder, power = self.builder, fn in (operator.pow, pow, math.pow)
        if not power and (getattr(fn, "__module__", None) != "math" or fn is math.fabs):
            return
        if power and self.constant(operands[1]) in SMALL_POWERS:
            return
        values = [self.real(operand) for operand in operands]
        if fn is math.sqrt or fn in _LOGARITHMS:
            wrong = self.compare("<" if fn is math.sqrt else "<=", values[0], 0)
        else:
            finite = (self.compare("<", self.size(value), math.inf) for value in values)
            infinite = self.compare("==", self.size(result), math.inf)
            wrong = functools.reduce(builder.and_, finite, infinite)
            if not self.checks.overflow:  # but a pole still counts
                wrong = builder.and_(wrong, self.compare("<=", self.size(values[0]), 1))
            wrong = builder.or_(wrong, builder.fcmp_unordered("uno", result, result))
        self.doubt(Doubt.SINGULAR, wrong)

    def overflows(self, fn: Any, operands: list[Any]) -> Any:
        """Whether a whole result is not Python's; None if it must be."""
        builder = self.builder
        if isinstance(self.typeof(operands[0].name), types.Float):
            size = self.size(self.real(operands[0]))
            return builder.fcmp_unordered(">=", size, _REAL(2.0**63)) if fn in _ROUNDINGS else None
        if len(operands) != 2:
            return None
        a, b = (self.cast(self.loadvar(v.name), self.typeof(v.name), types.int64) for v in operands)
        if fn is operator.mul:
            return builder.extract_value(builder.smul_with_overflow(a, b), 1)
        if fn in (operator.add, operator.sub):
            if any(abs(self.constant(operand) or math.inf) < _HARMLESS for operand in operands):
                return None
            b = b if fn is operator.add else builder.neg(b)
            total = builder.add(a, b)  # by signs, since SIMD has no overflow flag
            signs = builder.and_(builder.xor(a, total), builder.xor(b, total))
            return builder.icmp_signed("<", signs, _WORD(0))
        if fn in (operator.lshift, operator.rshift):
            outside = builder.icmp_unsigned(">", b, _WORD(63))
            if fn is operator.rshift:
                return outside
            lost = builder.icmp_signed("!=", builder.ashr(builder.shl(a, b), b), a)
            return builder.select(outside, outside, lost)
        if fn is np.power:
            return builder.icmp_signed("<", b, _WORD(0))
        if fn in (operator.pow, pow) and (exponent := self.constant(operands[1])):
            return self.compare(">=", self.size(self.real(operands[0])), 2 ** (63 / exponent))
        return None

    def constant(self, operand: Any) -> int | None:
        value = ir_utils.guard(ir_utils.find_const, self.func_ir, operand)
        return value if isinstance(value, int) else None

    def cast(self, value: Any, kind: Any, to: Any = types.float64) -> Any:
        return self.context.cast(self.builder, value, kind, to)

    def real(self, operand: Any) -> Any:
        return self.cast(self.loadvar(operand.name), self.typeof(operand.name))

    def size(self, value: Any) -> Any:
        return self.builder.call(self.module.declare_intrinsic("llvm.fabs", [_REAL]), [value])

    def compare(self, relation: str, value: Any, bound: float) -> Any:
        return self.builder.fcmp_ordered(relation, value, _REAL(float(bound)))


def is_plain(kind: Any) -> bool:
    """Whether it is a number or a tuple of them, which holds no memory."""
    return all(map(is_plain, kind)) if isinstance(kind, types.BaseTuple) else _is_real(kind)


def _is_fixed(kind: Any) -> bool:
    return isinstance(kind, types.Array) and not kind.mutable


def _is_real(kind: Any) -> bool:
    return isinstance(kind, types.Float | types.Integer | types.Boolean)
