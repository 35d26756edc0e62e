"""The record of a trace: operations on real numbers, each made once.

Truths are 0 and 1, and whole numbers are floats too. What NumPy or Python takes a number for is
known only to the stand-ins that hold it.
"""

from __future__ import annotations

import contextvars
import hashlib
import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any, NoReturn, TypeAlias

import numpy as np
from scipy import special

from rarefit._validation import Array

MAX_WORK = 150_000  # operations, over all branches: a second or two
_MAX_DECISIONS = 32  # on one path
_TAG = 0x7FFC5AFE

# Each operation, as it acts on constants. The first kinds are fused into routines.
ARITHMETIC: dict[str, Callable[..., Any]] = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide},
    **{"neg": np.negative, "fabs": np.fabs, "sqrt": np.sqrt, "copysign": np.copysign},
    **{"floor": np.floor, "ceil": np.ceil, "trunc": np.trunc, "rint": np.rint},
    "select": np.where,
}
TRUTHS: dict[str, Callable[..., Any]] = {
    **{"lt": np.less, "le": np.less_equal, "eq": np.equal, "ne": np.not_equal},
    **{"and": np.logical_and, "or": np.logical_or, "not": np.logical_not},
}
ROW_FUNCTIONS: dict[str, Callable[..., Any]] = {  # those of cpp/simd/math.cpp
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log2", "log10", "log1p")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    **{name: getattr(np, name) for name in ("pow", "hypot", "atan2", "mod", "cbrt")},
    **{"erf": special.erf, "erfc": special.erfc, "gamma": special.gamma, "lgamma": special.gammaln},
}
_ON_CONSTANTS = ARITHMETIC | TRUTHS | ROW_FUNCTIONS


class Untraceable(BaseException):
    """Its text is the cause. No `except Exception` in a library may swallow it."""


def refuse(cause: str) -> NoReturn:
    raise Untraceable(cause)


class Node:
    __slots__ = "args", "detail", "number", "op"

    def __init__(self, op: str, args: tuple[Value, ...], detail: Any, number: int) -> None:
        self.op, self.args, self.detail, self.number = op, args, detail, number

    @property
    def cost(self) -> int:
        """Roughly, in additions."""
        if self.op == "product":
            return int(self.detail.entries.size // 4)
        return 8 if self.op in ROW_FUNCTIONS else 1


Value: TypeAlias = Node | float


class Table:
    """Constants that an operation reads as a whole."""

    def __init__(self, entries: Array) -> None:
        self.entries = entries


class Graph:
    """Nodes last through all the paths of a trace. The rest is of the path now followed."""

    def __init__(self, overflow: bool) -> None:
        self.overflow = overflow  # whether a float that overflows is in doubt
        self.nodes: list[Node] = []
        self.made: dict[tuple[Any, ...], Node] = {}
        self.tables: dict[tuple[Any, ...], Table] = {}
        self.work = 0
        self.habits: set[str] = set()  # what it does with whole numbers
        self.adds_truths = False
        self.on_branch: Callable[[], None] = lambda: None
        self.start([])

    def start(self, choices: list[bool]) -> None:
        """The first branches go as in `choices`, and later ones are taken."""
        self.choices = choices
        self.decisions: dict[Node, bool] = {}
        self.doubts: Value = 0.0
        self.draws: list[tuple[Any, ...]] = []
        self.wrote_text = False
        self.cost = 0  # the operations that code for one state would take
        self.viewed: list[Array] = []  # arrays of which a copy stands for a view

    def spend(self, work: int) -> None:
        self.work += work
        self.afford(0)

    def afford(self, work: int) -> None:
        if self.work + work > MAX_WORK:
            refuse(f"it takes over {MAX_WORK:,} operations")


CURRENT: contextvars.ContextVar[Graph] = contextvars.ContextVar("graph")


def node(op: str, args: tuple[Value, ...] = (), detail: Any = None) -> Node:
    if 0.0 in args:  # as a key, -0.0 is 0.0
        args = tuple(node("neg", (0.0,)) if _is_minus_zero(each) else each for each in args)
    graph, key = CURRENT.get(), (op, args, detail)
    graph.spend(1 + len(args) // 8)
    if (found := graph.made.get(key)) is None:
        found = graph.made[key] = Node(op, args, detail, len(graph.nodes))
        graph.nodes.append(found)
    graph.cost += found.cost
    return found


@contextmanager
def costing(cost: int) -> Iterator[None]:
    """For work that code for one state does more cheaply, as it can branch and index."""
    before = (graph := CURRENT.get()).cost
    yield
    graph.cost = before + cost


def apply(op: str, *args: Value) -> Value:
    if Node in map(type, args):
        return node(op, args)
    return float(_ON_CONSTANTS[op](*args))


def select(condition: Value, yes: Value, no: Value) -> Value:
    if not isinstance(condition, Node):
        return yes if condition else no
    same = yes == no and _is_minus_zero(yes) == _is_minus_zero(no)
    return yes if same else node("select", (condition, yes, no))


def _is_minus_zero(value: Value) -> bool:
    return value == 0 and str(value)[0] == "-"


def plus_zero(value: Value) -> Value:
    """0 for -0, which neither a whole number nor one of NumPy's sums ever is."""
    return apply("add", value, 0.0)


def is_truth(value: Value) -> bool:
    return value.op in TRUTHS if isinstance(value, Node) else value in (0, 1)


def truth(value: Value) -> Value:
    return value if is_truth(value) else apply("ne", value, 0.0)


def both(a: Value, b: Value) -> Value:
    if isinstance(a, Node) and isinstance(b, Node):
        return node("and", (a, b))
    return select(b, truth(a), 0.0) if isinstance(a, Node) else select(a, truth(b), 0.0)


def either(a: Value, b: Value) -> Value:
    if isinstance(a, Node) and isinstance(b, Node):
        return node("or", (a, b))
    return select(b, 1.0, truth(a)) if isinstance(a, Node) else select(a, 1.0, truth(b))


def any_of(values: Iterable[Value]) -> Value:
    return reduce(either, [0.0, *values])


def is_nan(value: Value) -> Value:
    return apply("ne", value, value)


def at_least(value: Value, size: float) -> Value:
    """Whether its absolute value is, or it is NaN."""
    return apply("not", apply("lt", apply("fabs", value), size))


def doubt(condition: Value) -> None:
    """Where it holds Python would raise, or go on otherwise, and so must run the block itself."""
    graph = CURRENT.get()
    graph.doubts = either(graph.doubts, condition)


def decide(condition: Value) -> bool:
    """Which way the present path takes at a branch."""
    if not isinstance(condition := truth(condition), Node):
        return bool(condition)
    graph = CURRENT.get()
    if condition not in graph.decisions:
        if (count := len(graph.decisions)) == _MAX_DECISIONS:
            refuse("it has a loop that branches on the state")
        graph.on_branch()
        graph.decisions[condition] = count >= len(graph.choices) or graph.choices[count]
    return graph.decisions[condition]


def table(entries: Array) -> Table:
    graph, entries = CURRENT.get(), np.array(entries, order="C")
    graph.spend(min(entries.size // 500, MAX_WORK // 20))
    key = entries.shape, hashlib.sha256(entries.data).digest()
    return graph.tables.setdefault(key, Table(entries))


def boxed(value: Value) -> float:
    """A node as a NaN that holds its number, so that NumPy can move it about among constants.

    Arithmetic on such a NaN would pass the number on unchanged, and so must never be done.
    """
    if isinstance(value, Node):
        value = struct.unpack("<d", struct.pack("<II", value.number, _TAG))[0]
    return value


def unboxed(entry: float) -> Value:
    if entry == entry:
        return entry
    number, tag = struct.unpack("<II", struct.pack("<d", entry))
    return CURRENT.get().nodes[number] if tag == _TAG else entry


def holds_nodes(data: Array) -> bool:
    return bool((data.view(np.uint64) >> np.uint64(32) == _TAG).any())


def values_in(data: Array) -> list[Value]:
    return list(map(unboxed, data.ravel().tolist()))


def data_of(values: Iterable[Value], shape: tuple[int, ...], *like: Array) -> Array:
    """In the order in memory that NumPy gives a result of these operands, as views depend on it."""
    data = np.array(list(map(boxed, values)), dtype=np.float64).reshape(shape)
    if data.ndim < 2 or not like or not data.size:
        return data
    laid: Array = np.nditer([*like, None]).operands[-1]
    laid[...] = data
    return laid
