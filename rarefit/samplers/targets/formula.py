"""Formulas that can be differentiated and turned into the kernels' tapes.

Interval arithmetic overestimates whenever a variable appears twice. So sums are kept flat, which
makes a normal law's gradient exactly linear after any change of coordinates, and functions such as
log(1 + exp(x)) are single operations.
"""

import enum
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rarefit._validation import Array

MAX_NODES = 200_000


class Op(enum.IntEnum):
    """As in cpp/samplers/tape.hpp. A SUM becomes a run of its scaled additions."""

    INPUT = 0
    CONSTANT = 1
    SUM = 2
    PRODUCT = 3
    POWER = 4
    EXP = 5
    LOG = 6
    SIN = 7
    COSH = 8
    SINH = 9
    TANH = 10
    ATAN = 11
    ERF = 12
    SOFTPLUS = 13
    SIGMOID = 14
    LOG_PHI = 15
    MILLS = 16
    MILLS_SLOPE = 17


class Formula:
    """Nodes are numbered, and each is made once. A node is (op, its arguments, a constant)."""

    def __init__(self) -> None:
        self._nodes: list[tuple[Op, tuple[Any, ...], float]] = []
        self._numbers: dict[tuple[Op, tuple[Any, ...], float], int] = {}
        self._slopes: dict[tuple[int, int], int] = {}

    def apply(self, op: Op, *arguments: Any, constant: float = 0.0) -> int:
        node = op, arguments, float(constant)
        if node not in self._numbers:
            if len(self._nodes) >= MAX_NODES:
                raise ValueError(f"log_density needs over {MAX_NODES:,} operations. Simplify it.")
            self._numbers[node] = len(self._nodes)
            self._nodes.append(node)
        return self._numbers[node]

    def input(self, j: int) -> int:
        return self.apply(Op.INPUT, constant=j)

    def sum(self, terms: Iterable[tuple[int, float]] = (), constant: float = 0.0) -> int:
        flat: dict[int, float] = {}
        for node, factor in terms:
            op, inner, offset = self._nodes[node]
            constant += factor * offset if op == Op.SUM else 0
            for term, weight in inner if op == Op.SUM else ((node, 1.0),):
                flat[term] = flat.get(term, 0.0) + float(factor * weight)
        kept = sorted(pair for pair in flat.items() if pair[1])
        if len(kept) == 1 and kept[0][1] == 1 and not constant:
            return kept[0][0]
        return self.apply(Op.SUM, *kept, constant=constant)

    def _scaled(self, node: int) -> tuple[int | None, float]:
        """As a node times a number; None for a constant."""
        op, terms, constant = self._nodes[node]
        if op != Op.SUM or len(terms) > 1 or (terms and constant):
            return node, 1.0
        return terms[0] if terms else (None, constant)

    def product(self, a: int, b: int) -> int:
        (x, p), (y, q) = self._scaled(a), self._scaled(b)
        if x is None or y is None:
            return self.sum([(b, p) if x is None else (a, q)])
        node = self.power(x, 2) if x == y else self.apply(Op.PRODUCT, min(x, y), max(x, y))
        return self.sum([(node, p * q)])

    def power(self, a: int, exponent: float) -> int:
        x, factor = self._scaled(a)
        if exponent == 1:
            return a
        if x is None and exponent < 0 == factor:
            raise ValueError("log_density divides by 0, or takes a log to the base 1. Correct it.")
        if x is None and factor < 0 and exponent % 1:
            return self.sum(constant=math.nan)
        if x is None or exponent == 0:
            return self.sum(constant=factor**exponent)
        return self.apply(Op.POWER, a, constant=exponent)

    def slope(self, node: int, j: int) -> int:
        """The derivative in input j."""
        if (node, j) not in self._slopes:
            op, arguments, constant = self._nodes[node]
            if op == Op.INPUT:
                found = self.sum(constant=constant == j)
            elif op == Op.SUM:
                found = self.sum([(self.slope(term, j), factor) for term, factor in arguments])
            elif op == Op.PRODUCT:
                pairs = arguments, arguments[::-1]
                found = self.sum([(self.product(self.slope(a, j), b), 1) for a, b in pairs])
            else:
                found = self.slope(arguments[0], j)
                if self._scaled(found) != (None, 0.0):
                    found = self.product(self._outer_slope(node), found)
            self._slopes[node, j] = found
        return self._slopes[node, j]

    def _outer_slope(self, node: int) -> int:
        op, (x,), c = self._nodes[node]
        match op:
            case Op.POWER:
                return self.sum([(self.power(x, c - 1), c)])
            case Op.EXP:
                return node
            case Op.LOG:
                return self.power(x, -1)
            case Op.SIN:
                return self.apply(Op.SIN, self.sum([(x, 1)], math.pi / 2))
            case Op.TANH:
                return self.sum([(self.power(node, 2), -1)], 1)
            case Op.ATAN:
                return self.power(self.sum([(self.power(x, 2), 1)], 1), -1)
            case Op.ERF:
                bell = self.apply(Op.EXP, self.sum([(self.power(x, 2), -1)]))
                return self.sum([(bell, 2 / math.sqrt(math.pi))])
            case Op.SIGMOID:
                return self.sum([(self.power(self.sum([(node, 1)], -0.5), 2), -1)], 0.25)
        return self.apply(_SLOPES[op], x)

    def log_cosh(self, x: int) -> int:
        return self.sum([(self.apply(Op.SOFTPLUS, self.sum([(x, 2)])), 1), (x, -1)], -math.log(2))

    def tape(self, outputs: Sequence[int]) -> tuple[Array, list[int]]:
        """The rows that compute the outputs, and the row of each. They end with the last."""
        needed = set(outputs)
        for node in range(max(outputs), -1, -1):
            op, arguments, _ = self._nodes[node]
            if node in needed:
                needed.update(term[0] if op == Op.SUM else term for term in arguments)
        rows: list[tuple[float, ...]] = [(Op.CONSTANT, 0, 0, 0)]
        place: dict[int, int] = {}
        for node in sorted(needed):
            op, arguments, constant = self._nodes[node]
            if op == Op.SUM:
                rows.append((Op.CONSTANT, 0, 0, constant))
                for term, factor in arguments:
                    rows.append((Op.SUM, len(rows) - 1, place[term], factor))
            elif op == Op.INPUT:
                rows.append((op, constant, 0, 0))
            else:
                rows.append((op, place[arguments[0]], place[arguments[-1]], constant))
            place[node] = len(rows) - 1
        rows.append((Op.SUM, 0, place[outputs[-1]], 1))
        return np.array(rows, dtype=float), [place[node] for node in outputs]


_SLOPES = {
    Op.COSH: Op.SINH,
    Op.SINH: Op.COSH,
    Op.SOFTPLUS: Op.SIGMOID,
    Op.LOG_PHI: Op.MILLS,
    Op.MILLS: Op.MILLS_SLOPE,
}
