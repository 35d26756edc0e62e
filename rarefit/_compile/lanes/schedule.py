"""Cuts a graph into groups of operations that each run as one loop, and puts them in order.

A small graph is fused as far as it can be. A large one is cut into small trees by a rule that looks
only at a tree's own shape. The many sites of a model then give trees of a few shapes, each compiled
once, whether they came from an array expression, a loop or a tuple.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ..tracing.graph import ARITHMETIC, TRUTHS, Node, Value, refuse

FUSED = {*ARITHMETIC, *TRUTHS, "copy"}
INPUTS = "state", "noise", "draw"

_WHOLE = 400  # operations that are compiled as they are
_TREE = 24


class Group:
    """Operations that are fused, or else one call. `inputs` and `outputs` lie in memory."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.inputs: dict[Node, None] = {}
        self.outputs: list[Node] = []


def stored(values: list[Value]) -> list[Node]:
    """A node of its own for each result."""
    return [Node("copy", (value,), None, -1) for value in values]


def needed(results: list[Node]) -> list[Node]:
    """All that the results depend on, each after its arguments. A call's constants get rows."""
    rows: dict[Value, Node] = {}

    def arguments(node: Node) -> Iterator[Node]:
        if node.op == "unset":
            refuse("it reads an entry of np.empty that it has not set")
        if node.op not in FUSED:
            node.args = tuple(
                each if isinstance(each, Node) else rows.setdefault(each, *stored([each]))
                for each in node.args
            )
        return (each for each in node.args if isinstance(each, Node))

    return _depth_first(results, arguments)


def scheduled(nodes: list[Node], results: list[Node]) -> list[Group]:
    nodes = [node for node in nodes if node.op not in INPUTS]
    small = sum(node.op in FUSED for node in nodes) <= _WHOLE
    keys = _stages(nodes) if small else _trees(nodes)
    groups: dict[Any, Group] = {key: Group() for key in keys.values()}
    home = {node: groups[key] for node, key in keys.items()}
    in_memory = set(results)
    for node in nodes:
        (group := home[node]).nodes.append(node)
        for each in node.args:
            if isinstance(each, Node) and home.get(each) is not group:
                group.inputs[each] = None
                in_memory.add(each)
    for node in nodes:
        if node in in_memory:
            home[node].outputs.append(node)

    def sources(group: Group) -> Iterator[Group]:
        return (home[each] for each in group.inputs if each in home)

    # Depth first, so that a row is used while it is still in the cache.
    return _depth_first([home[each] for each in results], sources)


def _call(node: Node) -> Any:
    """The rows of a product belong to it."""
    return node.args[0] if node.op == "row" else node


def _stages(nodes: list[Node]) -> dict[Node, Any]:
    """By the number of calls that must follow: as late as can be, so that few values wait."""
    due: dict[Value, int] = dict.fromkeys(nodes, 0)
    for node in reversed(nodes):
        is_call = node.op not in FUSED and node.op != "row"
        for each in filter(due.__contains__, node.args):
            due[each] = max(due[each], due[node] + is_call)
    return {node: due[node] if node.op in FUSED else _call(node) for node in nodes}


def _trees(nodes: list[Node]) -> dict[Node, Any]:
    """A node joins its users if they are all in one group, unless its own tree is large enough."""
    sizes: dict[Any, int] = {}
    roots = set()
    for node in nodes:
        size = 1 + sum(sizes.get(each, 0) for each in set(node.args))
        if node.op not in FUSED or size >= _TREE:
            roots.add(node)
        else:
            sizes[node] = size
    keys: dict[Node, Any] = {}
    users: dict[Any, Any] = {}  # the one group that uses a node, or else None
    for node in reversed(nodes):
        joins = users.get(node)
        if joins is None or (node in roots and not _only_stores(joins, node)):
            joins = _call(node)
        keys[node] = joins
        for each in node.args:
            user = joins if node.op in FUSED else None
            users[each] = user if users.get(each, user) is user else None
    return keys


def _only_stores(root: Node, node: Node) -> bool:
    return root.op == "copy" and root.args[0] is node and node.op in FUSED


def _depth_first(starts: list[Any], parts: Any) -> list[Any]:
    """Each item after its parts. A loop, since a graph may be deeper than Python's stack."""
    order, seen = [], set()
    stack: list[tuple[Any, Iterator[Any]]] = [(None, iter(starts))]
    while stack:
        for item in stack[-1][1]:
            if item not in seen:
                seen.add(item)
                stack.append((item, parts(item)))
                break
        else:
            order.append(stack.pop()[0])
    return order[:-1]
