"""A traced function as a `_core.Program`: its rows in memory, and its calls."""

from __future__ import annotations

import collections
import functools
import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rarefit import _core
from ..checks import Build, Checks
from ..fingerprint import fingerprint
from ..interpreted import Interpreted
from ..tracing.graph import Graph, Node, Untraceable, refuse
from ..tracing.members import members
from ..tracing.paths import Trace, recording, trace
from .routines import Routine, compiled
from .schedule import FUSED, Group, needed, scheduled, stored

_STATE, _NOISE, _RESULT, _SCRATCH = range(4)
_INPUTS = {"state": _STATE, "noise": _NOISE, "draw": _SCRATCH}
_GAIN = 8  # of an operation across lanes, over one in code for a single state
_WASTEFUL = "every path would pay for a costly branch, a sort or a long indexed axis"
_LONG, _MOST_KEPT = 10_000, 16  # operations; and traces of so many
_MAX_STEPS = 5000  # in all the routines: a second or two of compiling
_kept: dict[tuple[Any, ...], tuple[Traced | str, Any]] = {}
_lock = threading.Lock()


@dataclass(frozen=True)
class Traced:
    build: Build
    drawback: str  # why Numba's code would be quicker, if it would
    adds_truths: bool


@contextmanager
def _without_collection() -> Iterator[None]:
    """A graph has no cycles, and the collector's passes over it would take a third of the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_without_collection()
def traced_block(python: Interpreted, overflow: bool) -> Traced | str:
    """Or why there is none. Only the outcomes of long traces are kept; others are made afresh."""
    parts = python.fn, python.args

    @functools.cache
    def key() -> tuple[Any, ...]:
        return fingerprint(parts, identity=True), python.signature, overflow

    with _lock:
        if _kept and (known := _kept.get(key())):
            return known[0]
    graph, signature = Graph(overflow), python.signature
    try:
        record = trace(python, graph)
        results = stored(record.results + [record.doubts] * (record.doubts != 0))
        nodes = needed(results)
        moved = signature.dim + signature.noise_dim + signature.rows
        wasteful = sum(node.cost for node in nodes) > _GAIN * (record.cheapest + moved + 16)
        build = _built(record, results, nodes, signature.stride, overflow)
        outcome: Traced | str = Traced(build, _WASTEFUL if wasteful else "", record.adds_truths)
    except Untraceable as error:
        outcome = str(error)
    if graph.work > _LONG:
        with _lock:
            _kept[key()] = outcome, parts  # so that no id in the key passes to another object
            if len(_kept) > _MOST_KEPT:
                del _kept[next(iter(_kept))]
    return outcome


@_without_collection()
def traced_members(python: Interpreted, sign: int, level: float) -> tuple[Build, int] | None:
    """Code with a row for each member, if sign x its result - level is the greatest of several.

    Nothing checks that code against Python, so it may only guide a search.
    """
    graph = Graph(False)
    try:
        record = trace(python, graph)
        with recording(graph):
            found = members(record.results[0], sign, level)
        if len(found) < 2:
            return None
        record, results = replace(record, results=found, doubts=0.0), stored(found)
        return _built(record, results, needed(results), python.signature.stride, False), len(found)
    except Untraceable:
        return None


def _built(
    record: Trace, results: list[Node], nodes: list[Node], stride: int, overflow: bool
) -> Build:
    """Constants are no part of the code, so new values seldom compile any."""
    groups = scheduled(nodes, results)
    rows = _Rows(record, results, groups, stride)
    calls = [_fused(group, rows) if group.nodes[0].op in FUSED else group for group in groups]

    uses = collections.Counter(call.routine for call in calls if isinstance(call, _Fused))
    if sum(len(routine.steps) for routine in uses) > _MAX_STEPS:
        refuse("it is long, and repeats too little")
    for call in calls:
        if isinstance(call, _Fused) and uses[call.routine] == 1:
            call.routine = call.routine._replace(places=tuple(call.places))
    routines = dict.fromkeys(call.routine for call in calls if isinstance(call, _Fused))
    library = compiled(tuple(routines))

    doubts = rows.places[results[-1]] if record.doubts != 0 else -1
    program = _core.Program(stride, rows.count, doubts, record.draws)
    for call in calls:
        if isinstance(call, _Fused):
            words = np.array(call.places), np.array(call.constants, np.float64).view(np.int64)
            program.add_routine(library.addresses[call.routine], np.concatenate(words))
        else:
            _add_call(program, call, rows)
    return Build(program.addresses, Checks(frozenset(), overflow), (program, library))


class _Rows:
    """The place of each value that lies in memory. A row of the scratch is used again when free."""

    def __init__(
        self, record: Trace, results: list[Node], groups: list[Group], stride: int
    ) -> None:
        def place(array: int, row: int) -> int:
            return 8 * stride * row + array

        kept = results[: len(record.results)]
        self.places = {node: place(_RESULT, row) for row, node in enumerate(kept)}
        self.count = len(record.draws)
        last = {node: group for group in groups for node in group.inputs}
        free: list[int] = []
        for group in groups:
            for node in group.outputs:
                if node not in self.places:
                    self.places[node] = free.pop() if free else place(_SCRATCH, self.count)
                    self.count = max(self.count, self.places[node] // (8 * stride) + 1)
            for node in group.inputs:
                if node.op in _INPUTS:
                    self.places[node] = place(_INPUTS[node.op], node.detail)
                elif last[node] is group:
                    free.append(self.places[node])

    def of(self, nodes: Any) -> list[int]:
        return [self.places[node] for node in nodes]


@dataclass
class _Fused:
    routine: Routine
    places: list[int]
    constants: list[float]


def _fused(group: Group, rows: _Rows) -> _Fused:
    numbers: dict[Any, int] = {node: i for i, node in enumerate((*group.inputs, *group.nodes))}
    steps = [
        (node.op, tuple([numbers.get(each, -1) for each in node.args])) for node in group.nodes
    ]
    constants = [each for node in group.nodes for each in node.args if not isinstance(each, Node)]
    routine = Routine(len(group.inputs), tuple(steps), tuple(numbers[n] for n in group.outputs))
    return _Fused(routine, rows.of((*group.inputs, *group.outputs)), constants)


def _add_call(program: _core.Program, group: Group, rows: _Rows) -> None:
    node = group.nodes[0]
    places = rows.of((*group.outputs, *node.args))
    if node.op == "product":
        used = [row.detail for row in group.outputs]
        program.add_product(node.detail.entries[used], len(used), places)
    elif node.op == "lookup":
        program.add_lookup(node.detail.entries, places)
    elif node.op == "search":
        program.add_search(node.detail[0].entries, node.detail[1], places)
    else:
        program.add_function(node.op, places)
