"""Numba's compiler, made to raise whole numbers to a power as Python does.

Left alone it gives 10 ** -k = 0, and wraps 2 ** k round past 63 bits, both silently.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator
from typing import Any

from numba.core import ir, ir_utils
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.untyped_passes import IRProcessing

_SMALL = range(5)  # exponents that are left as they are, so that x ** 3 stays two products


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
    """Turns a ** b into (a * 1.0) ** b."""
    power, place = getattr(statement, "value", None), statement.loc
    if isinstance(power, ir.Expr) and power.op == "binop" and power.fn is operator.pow:
        exponent = ir_utils.guard(ir_utils.find_const, function, power.rhs)
        if not (isinstance(exponent, int) and exponent in _SMALL):
            one, base = (block.scope.make_temp(place) for _ in range(2))
            yield ir.Assign(ir.Const(1.0, place), one, place)
            yield ir.Assign(ir.Expr.binop(operator.mul, power.lhs, one, place), base, place)
            power.lhs = base
    yield statement


class Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_FloatPowers, IRProcessing)
        passes.finalize()
        return [passes]
