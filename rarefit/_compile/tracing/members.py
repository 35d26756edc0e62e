"""The members of a series system, read off a trace: the terms of which a result is the greatest."""

from __future__ import annotations

from typing import NamedTuple

from .graph import Node, Value, apply

_LOOK = 6  # operations, through which a greatest term is looked for


class _Term(NamedTuple):
    """factor x value + offset."""

    value: Value
    factor: float
    offset: Value

    def whole(self) -> Value:
        return apply("add", apply("mul", self.value, self.factor), self.offset)


def members(result: Value, sign: int, level: float) -> list[Value]:
    """Values whose greatest is sign x result - level, but for rounding; in the current graph."""
    found, left, seen = list[Value](), [_Term(result, sign, -level)], set[_Term]()
    while left:
        if (term := left.pop()) in seen:
            continue
        seen.add(term)
        if _splits(term.value, term.factor, _LOOK):
            left += _parts(term)
        elif isinstance(member := term.whole(), Node):
            found.append(member)
    return found


def _extreme(node: Node) -> int:
    """1 if it selects the greater of two values, -1 if the lesser, and else 0."""
    condition, *options = node.args
    if isinstance(condition, Node) and condition.op == "or":  # with a test for NaN
        condition = condition.args[0]
    if not isinstance(condition, Node) or condition.op not in ("lt", "le"):
        return 0
    return (list(condition.args) == options[::-1]) - (list(condition.args) == options)


def _operands(node: Node, factor: float) -> list[tuple[Value, float]]:
    """With the factors by which they enter it, if it is linear in them."""
    first, last = node.args[0], node.args[-1]
    if node.op in ("add", "sub"):
        return [(first, factor), (last, factor if node.op == "add" else -factor)]
    if node.op == "mul" and not isinstance(first, Node):
        first, last = last, first
    if node.op in ("mul", "div") and not isinstance(last, Node) and last:
        return [(first, factor * last if node.op == "mul" else factor / last)]
    return [(first, -factor)] if node.op == "neg" else []


def _splits(value: Value, factor: float, depth: int) -> bool:
    """A sum does only if just one of its terms does, as else its members would multiply."""
    if not isinstance(value, Node) or not value.args or not depth:
        return False
    if value.op in ("select", "fabs"):
        return factor * (1 if value.op == "fabs" else _extreme(value)) > 0
    return sum(_splits(*operand, depth - 1) for operand in _operands(value, factor)) == 1


def _parts(term: _Term) -> list[_Term]:
    node, factor, offset = term
    assert isinstance(node, Node)
    if node.op == "select":
        return [_Term(each, factor, offset) for each in node.args[1:]]
    if node.op == "fabs":
        return [_Term(node.args[0], each, offset) for each in (factor, -factor)]
    *others, inner = sorted(
        _operands(node, factor), key=lambda each: _splits(each[0], each[1], _LOOK - 1)
    )
    for other in others:
        offset = _Term(*other, offset).whole()
    return [_Term(*inner, offset)]
