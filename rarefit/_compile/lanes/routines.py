"""Machine code for groups of fused operations, written in LLVM's terms with explicit vectors.

No operation is reordered or fused with another, so the bits do not depend on the processor.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

from llvmlite import binding as llvm

_OPERATORS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_RELATIONS = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}
_INTRINSICS = {"fabs": 1, "sqrt": 1, "floor": 1, "ceil": 1, "trunc": 1, "rint": 1, "copysign": 2}
_HELD = 10  # constants that stay in registers


class Routine(NamedTuple):
    """The shape of a group. Its words are the places of its rows, and then its constants.

    Values are numbered: first the rows that it reads, and then its steps. An argument of -1 is the
    next constant.
    """

    reads: int
    steps: tuple[tuple[str, tuple[int, ...]], ...]
    stores: tuple[int, ...]
    places: tuple[int, ...] | None = None  # in the code, for a routine that runs only once


class Library(NamedTuple):
    engine: Any  # it owns the code
    addresses: dict[Routine, int]


@functools.lru_cache(maxsize=256)
def compiled(routines: tuple[Routine, ...]) -> Library:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = llvm.get_host_cpu_features()
    width = _width(features)
    vector = f"<{width} x double>"
    lines = [
        f"declare {vector} @llvm.{name}.v{width}f64({', '.join([vector] * count)})"
        for name, count in _INTRINSICS.items()
    ]
    for number, routine in enumerate(routines):
        lines += _Writer(routine, width).function(f"routine{number}")
    lines.append(f'attributes #0 = {{ nounwind "min-legal-vector-width"="{64 * width}" }}')
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        llvm.get_host_cpu_name(), features.flatten(), opt=2, jit=True
    )
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly("\n".join(lines)), machine)
    engine.finalize_object()
    addresses = (engine.get_function_address(f"routine{n}") for n in range(len(routines)))
    return Library(engine, dict(zip(routines, addresses, strict=True)))


def _width(features: Any) -> int:
    return 8 if features.get("avx512f") else 4


class _Writer:
    """A function of the type Program::Routine. A value is a vector of reals or one of truths."""

    def __init__(self, routine: Routine, width: int) -> None:
        self.routine, self.width = routine, width
        self.reals, self.truths = f"<{width} x double>", f"<{width} x i1>"
        self.entry: list[str] = []
        self.loop: list[str] = []
        self.forms: dict[tuple[int, str], str] = {}
        self.next_word = routine.reads + len(routine.stores)
        self.held = sum(args.count(-1) for _, args in routine.steps) <= _HELD
        self.bases = [self.word("%bases", number) for number in range(4)]

    def function(self, name: str) -> list[str]:
        routine = self.routine
        stores = {value: routine.reads + i for i, value in enumerate(routine.stores)}
        for number, (op, args) in enumerate(routine.steps, routine.reads):
            kind, result = self.step(op, args)
            self.forms[number, kind] = result
            if number in stores:
                value, row = self.operand(number, self.reals), self.row(stores[number])
                self.loop.append(f"store {self.reals} {value}, {self.reals}* {row}, align 8")
        return [
            f"define void @{name}(i64* noalias %words, i64* noalias %bases, i64 %lanes) #0 {{",
            *("entry:", *self.entry, "%end = shl i64 %lanes, 3", "br label %loop", "loop:"),
            "%at = phi i64 [0, %entry], [%next, %loop]",
            *self.loop,
            f"%next = add i64 %at, {8 * self.width}",
            "%more = icmp slt i64 %next, %end",
            *("br i1 %more, label %loop, label %done", "done:", "ret void", "}"),
        ]

    def step(self, op: str, args: tuple[int, ...]) -> tuple[str, str]:
        reals, truths = self.reals, self.truths
        logical = op in ("and", "or", "not")
        kinds = [truths if logical or (op, i) == ("select", 0) else reals for i in range(len(args))]
        values = list(map(self.operand, args, kinds))
        plain, typed = ", ".join(values), ", ".join(map("{} {}".format, kinds, values))
        if op == "copy":
            return reals, plain
        if op == "not":
            return truths, self.emit(f"xor {typed}, {self.every('i1 true')}")
        if logical:
            return truths, self.emit(f"{op} {truths} {plain}")
        if op in _RELATIONS:
            return truths, self.emit(f"fcmp {_RELATIONS[op]} {reals} {plain}")
        if op in _OPERATORS:
            return reals, self.emit(f"{_OPERATORS[op]} {reals} {plain}")
        if op in _INTRINSICS:
            return reals, self.emit(f"call {reals} @llvm.{op}.v{self.width}f64({typed})")
        return reals, self.emit(f"{'fneg' if op == 'neg' else op} {typed}")

    def operand(self, number: int, kind: str) -> str:
        reals, forms = self.reals, self.forms
        if number >= 0 and (number, kind) in forms:
            return forms[number, kind]
        if kind == self.truths:
            value = self.emit(f"fcmp une {reals} {self.operand(number, reals)}, zeroinitializer")
        elif number < 0:
            value = self.constant()
        elif number < self.routine.reads:
            value = self.emit(f"load {reals}, {reals}* {self.row(number)}, align 8")
        else:
            truth, one = forms[number, self.truths], self.every("double 1.0")
            value = self.emit(
                f"select {self.truths} {truth}, {reals} {one}, {reals} zeroinitializer"
            )
        forms[number, kind] = value
        return value

    def constant(self) -> str:
        reals, block = self.reals, self.entry if self.held else self.loop
        word = self.word("%words", self.next_word, block)
        self.next_word += 1
        value = self.emit(f"bitcast i64 {word} to double", block)
        first = self.emit(f"insertelement {reals} undef, double {value}, i32 0", block)
        spread = f"shufflevector {reals} {first}, {reals} undef, <{self.width} x i32>"
        return self.emit(f"{spread} zeroinitializer", block)

    def row(self, number: int) -> str:
        """A pointer to the present lanes."""
        if places := self.routine.places:
            start, offset = self.bases[places[number] % 8], places[number]
        else:
            place = self.word("%words", number)
            base = self.word("%bases", self.emit(f"and i64 {place}, 7", self.entry))
            start, offset = self.emit(f"add i64 {base}, {place}", self.entry), 0
        pointer = self.emit(f"inttoptr i64 {start} to i8*")
        for shift in "%at", offset:
            pointer = self.emit(f"getelementptr i8, i8* {pointer}, i64 {shift}")
        return self.emit(f"bitcast i8* {pointer} to {self.reals}*")

    def word(self, array: str, index: int | str, block: list[str] | None = None) -> str:
        block = self.entry if block is None else block
        pointer = self.emit(f"getelementptr i64, i64* {array}, i64 {index}", block)
        return self.emit(f"load i64, i64* {pointer}", block)

    def every(self, entry: str) -> str:
        return f"<{', '.join([entry] * self.width)}>"

    def emit(self, instruction: str, block: list[str] | None = None) -> str:
        name = f"%v{len(self.entry) + len(self.loop)}"
        (self.loop if block is None else block).append(f"{name} = {instruction}")
        return name
