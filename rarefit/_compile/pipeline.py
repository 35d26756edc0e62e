"""Numba's compiler, made to check its arithmetic, and to take powers as Python does.

Left alone it gives 10 ** -k = 0, and wraps 2 ** k round past 63 bits, both silently.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator
from typing import Any

from numba.core import ir, ir_utils
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typed_passes import NativeLowering
from numba.core.untyped_passes import InlineClosureLikes

from .checks import Checks
from .lowering import SMALL_POWERS, CheckedLower


@register_pass(mutates_CFG=False, analysis_only=False)
class _FloatPowers(FunctionPass):
    _name = "rarefit_float_powers"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        for block in function.blocks.values():
            block.body = [new for old in block.body for new in _rewritten(old, block, function)]
        function._definitions = ir_utils.build_definitions(function.blocks)
        return True


def _rewritten(statement: Any, block: Any, function: Any) -> Iterator[Any]:
    """Turns a ** b and pow(a, b) into (a * 1.0) ** b, and a **= b into a **= b * 1.0."""
    power: Any = getattr(statement, "value", None)
    place = statement.loc
    if isinstance(power, ir.Expr) and power.op == "call" and len(power.args) == 2:
        callee = ir_utils.guard(ir_utils.get_definition, function, power.func)
        if isinstance(callee, ir.Global) and callee.value is pow and not power.kws:
            power = statement.value = ir.Expr.binop(operator.pow, *power.args, place)
    binary = isinstance(power, ir.Expr) and power.op in ("binop", "inplace_binop")
    if binary and power.fn in (operator.pow, operator.ipow):
        exponent = ir_utils.guard(ir_utils.find_const, function, power.rhs)
        if not (isinstance(exponent, int) and exponent in SMALL_POWERS):
            side = "lhs" if power.fn is operator.pow else "rhs"
            one, real = (block.scope.make_temp(place) for _ in range(2))
            product = ir.Expr.binop(operator.mul, getattr(power, side), one, place)
            yield ir.Assign(ir.Const(1.0, place), one, place)
            yield ir.Assign(product, real, place)
            setattr(power, side, real)
    yield statement


@register_pass(mutates_CFG=True, analysis_only=False)
class _CheckedLowering(NativeLowering):
    _name = "rarefit_checked_lowering"
    lowering_class = CheckedLower


def pipeline_with(checks: Checks) -> type:
    class Pipeline(CompilerBase):
        def define_pipelines(self) -> list[Any]:
            self.state.metadata["checks"] = checks
            passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
            passes.add_pass_after(_FloatPowers, InlineClosureLikes)
            place = [kind for kind, _ in passes.passes].index(NativeLowering)
            passes.passes[place] = _CheckedLowering, "checked lowering"
            passes.finalize()
            return [passes]

    return Pipeline
