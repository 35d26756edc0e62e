"""What a function's code does and reads, apart from how it is laid out, named and annotated."""

from __future__ import annotations

import bisect
import dis
import functools
import inspect
import re
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

# Among the words of code that could tell apart what is otherwise the same:
ITERATES = "<iterates>"  # the order of a dict
TRUNCATES = "<truncates>"  # 1 and 1.0
STORES = "<stores>"  # arrays of whole numbers and of floats
SEARCHES = "<searches>"  # attributes that only a string names
LISTS = "<lists>"  # all attributes, and their order

_SIGNS = {
    ITERATES: "GET_ITER GET_YIELD_FROM_ITER UNPACK_SEQUENCE UNPACK_EX LIST_EXTEND CALL_FUNCTION_EX"
    " items keys values popitem iter list tuple enumerate zip map filter reversed sorted sum str"
    " repr eval exec join extend fromiter reduce chain deque dumps Series DataFrame from_dict",
    STORES: "STORE_SUBSCR STORE_SLICE fill put full_like dtype",
    SEARCHES: "getattr hasattr attrgetter methodcaller __getattribute__ eval exec",
    LISTS: "vars dir __dict__ getmembers",
}
_TYPED_BY_VALUE = {"array", "asarray", "full", "arange", "repeat", "tile", "where", "Series"}
_IDLE = {"NOP", "EXTENDED_ARG", "RESUME", "PUSH_NULL", "PRECALL", "NOT_TAKEN"}
_SYNONYMS = {"LOAD_METHOD": "LOAD_ATTR", "LOAD_SMALL_INT": "LOAD_CONST", "LOAD_NAME": "LOAD_GLOBAL"}
_CALLING = (
    inspect.CO_VARARGS | inspect.CO_VARKEYWORDS | inspect.CO_GENERATOR | inspect.CO_COROUTINE
)  # the other flags record nesting, docstrings and `from __future__`
_ANNOTATIONS, _CLOSURE = 0x04 | 0x10, 0x08  # of MAKE_FUNCTION


class Reading(NamedTuple):
    """All but `text` and `constants` cover nested functions too."""

    text: str  # the signature and the instructions
    constants: tuple[Any, ...]
    paths: frozenset[tuple[str, ...]]  # "global" or "cell", a name, and the attributes taken of it
    imports: frozenset[tuple[str, int, tuple[str, ...]]]  # a module, its level, and names from it
    words: frozenset[str]  # attributes, and the signs above
    given: frozenset[str]  # attributes that it sets to something other than a literal
    written: frozenset[str]  # attributes that it sets, or stores into


class _Step(NamedTuple):
    name: str
    argument: Any
    offset: int
    effect: int  # on the height of the stack


@functools.lru_cache(maxsize=4096)
def read(code: types.CodeType) -> Reading:
    steps = _steps(code)
    constants = tuple(step.argument for step in steps if step.name == "LOAD_CONST")
    own = Reading(
        _text(code, steps),
        constants,
        frozenset(_paths(steps)),
        frozenset(
            (step.argument, steps[i - 2].argument, steps[i - 1].argument or ())
            for i, step in enumerate(steps)
            if step.name == "IMPORT_NAME"
        ),
        frozenset(_words(steps)),
        frozenset(_given(steps)),
        frozenset(_written(steps)),
    )
    nested = [read(constant)[2:] for constant in constants if isinstance(constant, types.CodeType)]
    sets = (frozenset().union(*column) for column in zip(own[2:], *nested, strict=True))
    return Reading(own.text, constants, *sets)


def _steps(code: types.CodeType) -> list[_Step]:
    steps: list[_Step] = []
    for each in dis.get_instructions(code):
        name, argument = _SYNONYMS.get(each.opname, each.opname), each.argval
        effect = dis.stack_effect(each.opcode, each.arg, jump=False)
        if each.opcode in dis.hasconst and each.arg is not None:
            steps.append(_Step("LOAD_CONST", code.co_consts[each.arg], each.offset, effect))
            if name != "LOAD_CONST":
                steps.append(_Step(name, None, each.offset, 0))
        elif len(pair := re.findall("(?:LOAD|STORE)_FAST", name)) == 2:  # joined, if on one line
            for half, variable in zip(pair, argument, strict=True):
                steps.append(_Step(half, variable, each.offset, 1 if half == "LOAD_FAST" else -1))
        elif name == "STORE_NAME" and argument in ("__doc__", "__qualname__", "__firstlineno__"):
            del steps[_start(steps, len(steps)) :]
        elif name == "MAKE_FUNCTION" and (argument or 0) & _ANNOTATIONS:
            end = _start(steps, len(steps) - 1) if argument & _CLOSURE else len(steps) - 1
            del steps[_start(steps, end) : end]
            steps.append(_Step(name, argument & ~_ANNOTATIONS, each.offset, effect + 1))
        elif name == "SET_FUNCTION_ATTRIBUTE" and argument & _ANNOTATIONS:
            end = _start(steps, len(steps))
            del steps[_start(steps, end) : end]
        else:
            steps.append(_Step(name.removesuffix("_BORROW"), argument, each.offset, effect))
    return [step for step in steps if step.name not in _IDLE]


def _start(steps: list[_Step], end: int) -> int:
    """Of the expression that ends before `end`."""
    height = 0
    while height < 1 and end > 0:
        end -= 1
        height += steps[end].effect
    return end


def _text(code: types.CodeType, steps: list[_Step]) -> str:
    count = code.co_argcount + code.co_kwonlyargcount
    count += (code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)).bit_count()
    parameters = code.co_varnames[:count]
    kept = {*parameters, *code.co_cellvars, *code.co_freevars}
    if {"eval", "exec", "locals", "vars"} & {*code.co_names}:
        kept.update(code.co_varnames)
    place = functools.partial(bisect.bisect_left, [step.offset for step in steps])
    numbers: dict[str, int] = {}

    def shown(step: _Step) -> Any:
        if dis.opmap.get(step.name) in dis.hasjrel:
            return place(step.argument)
        if "_FAST" in step.name and step.argument not in kept:
            return numbers.setdefault(step.argument, len(numbers))
        return None if step.name == "LOAD_CONST" else step.argument

    handlers = [
        (place(entry.start), place(entry.end), place(entry.target))
        for entry in vars(dis.Bytecode(code))["exception_entries"]
    ]
    signature = parameters, code.co_argcount, code.co_flags & _CALLING
    return repr((signature, [(step.name, shown(step)) for step in steps], handlers))


def _paths(steps: list[_Step]) -> Iterator[tuple[str, ...]]:
    for i, step in enumerate(steps):
        if step.name.startswith("LOAD") and step.name.endswith(("GLOBAL", "GLOBALS", "DEREF")):
            end = i + 1
            while end < len(steps) and steps[end].name == "LOAD_ATTR":
                end += 1
            scope = "cell" if step.name.endswith("DEREF") else "global"
            yield scope, *(each.argument for each in steps[i:end])


def _words(steps: list[_Step]) -> set[str]:
    attributes = {s.argument for s in steps if s.name in ("LOAD_ATTR", "IMPORT_FROM")}
    used = attributes | {s.argument if s.name == "LOAD_GLOBAL" else s.name for s in steps}
    signs = {sign for sign, names in _SIGNS.items() if not used.isdisjoint(names.split())}
    # An array made of whole numbers truncates what is stored in it.
    if (used & _TYPED_BY_VALUE and STORES in signs) or (
        used & {"isinstance", "type"} and used & {"int", "float"}
    ):
        signs.add(TRUNCATES)
    return attributes | signs


def _written(steps: list[_Step]) -> Iterator[str]:
    for i, step in enumerate(steps):
        if step.name == "STORE_SUBSCR":
            target = steps[_start(steps, i) - 1]
        elif step.name == "LOAD_ATTR" and step.argument in ("setdefault", "append"):
            target = steps[i - 1]
        elif step.name == "STORE_ATTR":
            target = step
        else:
            continue
        if target.name.endswith("_ATTR"):
            yield target.argument


def _given(steps: list[_Step]) -> Iterator[str]:
    literal: list[bool] = []  # the top of the stack, as far as it is known
    for name, argument, *_ in steps:
        if name == "LOAD_CONST" or (name.startswith("BUILD_") and argument == 0):
            literal.append(True)
        elif name in ("LOAD_FAST", "LOAD_DEREF"):
            literal.append(False)
        elif name == "SWAP" and len(literal) >= argument:
            literal[-1], literal[-argument] = literal[-argument], literal[-1]
        elif name == "UNPACK_SEQUENCE":
            literal[-1:] = literal[-1:] * argument
        elif name == "STORE_ATTR":
            if literal[-2:-1] != [True]:
                yield argument
            del literal[-2:]
        else:
            literal.clear()
