"""What a function reads: its globals, closure and helpers, and copies that read others."""

from __future__ import annotations

import dis
import functools
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from .fingerprint import cell_value, names_used
from .origins import is_library
from .vectorized import Vectorized


def copy_with(
    fn: Any,
    convert: Callable[[Any], Any],
    wrap: Callable[[Any], Any],
    copies: dict[Any, Any],
    builtins: dict[str, Any] | None = None,
) -> Any:
    """`wrap` of a copy of `fn` that reads `convert(value)` for each value; memoised in `copies`."""
    if fn not in copies:
        namespace = {"__name__": fn.__globals__.get("__name__", "model")}
        namespace["__builtins__"] = builtins or fn.__builtins__
        cells = tuple(types.CellType() for _ in fn.__closure__ or ())
        copy = types.FunctionType(fn.__code__, namespace, fn.__name__, None, cells)
        copy.__defaults__ = fn.__defaults__ and tuple(map(convert, fn.__defaults__))
        copy.__kwdefaults__ = {k: convert(v) for k, v in (fn.__kwdefaults__ or {}).items()} or None
        copies[fn] = wrap(copy)  # before its helpers, which may call it back
        for name in _globals_used(fn.__code__) & fn.__globals__.keys():
            namespace[name] = convert(fn.__globals__[name])
        for cell, original in zip(cells, fn.__closure__ or (), strict=True):
            cell.cell_contents = convert(cell_value(original))
    return copies[fn]


@functools.lru_cache(maxsize=1024)
def _globals_used(code: types.CodeType) -> frozenset[str]:
    """Not those that only share the name of an attribute."""
    steps = dis.get_instructions(code)
    own = frozenset(step.argval for step in steps if step.opname.endswith(("_GLOBAL", "LOAD_NAME")))
    return own.union(*(_globals_used(c) for c in code.co_consts if isinstance(c, types.CodeType)))


def is_users_function(value: Any) -> bool:
    return isinstance(value, types.FunctionType) and not is_library(value.__module__)


def unwrapped(value: Any) -> Any:
    return value.py_func if type(value).__name__ == "CPUDispatcher" else value


def converted_within(
    value: Any, convert: Callable[[Any], Any], names: set[str], copies: dict[Any, Any]
) -> Any:
    """A tuple, a partial, or the `names` in a user's module, converted; all else as it is."""
    if isinstance(value, tuple) and (type(value) is tuple or hasattr(value, "_make")):
        return getattr(value, "_make", tuple)(map(convert, value))
    if type(value) is functools.partial:
        keywords = {name: convert(each) for name, each in value.keywords.items()}
        return functools.partial(convert(value.func), *map(convert, value.args), **keywords)
    if not isinstance(value, types.ModuleType) or is_library(value.__name__):
        return value
    if value not in copies:
        copy = copies[value] = types.ModuleType(value.__name__)
        vars(copy).update(vars(value))
        vars(copy).update({name: convert(vars(value)[name]) for name in names & vars(value).keys()})
    return copies[value]


def functions_in(value: Any) -> list[Any]:
    """The user's functions that a value leads to, some perhaps in Numba's wrappers."""
    found = {id(item): item for item in reached(value) if is_users_function(unwrapped(item))}
    return list(found.values())


def reached(value: Any) -> Iterator[Any]:
    """The value, and all that it leads to through tuples, partials and the user's own code."""
    found, modules = set(), set()
    pending: list[tuple[Any, frozenset[str]]] = [(value, frozenset())]
    while pending:
        item, names = pending.pop()
        yield item
        parts: Iterable[Any] = ()
        if isinstance(item, tuple):
            parts = item
        elif isinstance(item, functools.partial):
            parts = item.func, item.args, *item.keywords.values()
        elif isinstance(item, Vectorized):
            parts = (item.__wrapped__,)
        elif isinstance(item, types.ModuleType):
            if not is_library(item.__name__) and (item, names) not in modules:
                modules.add((item, names))
                parts = map(vars(item).get, names)
        elif is_users_function(fn := unwrapped(item)) and id(item) not in found:
            found.add(id(item))
            names = names_used(fn.__code__)
            cells = map(cell_value, fn.__closure__ or ())
            parts = fn.__defaults__, *map(fn.__globals__.get, _globals_used(fn.__code__)), *cells
        pending += [(part, names) for part in parts]


def without_numba(value: Any) -> Any:
    """With no function in a wrapper of Numba's, which keeps the globals that it first saw."""
    if all(unwrapped(fn) is fn for fn in functions_in(value)):
        return value
    copies: dict[Any, Any] = {}
    names = words_in(value)

    def plain(item: Any) -> Any:
        if is_users_function(item := unwrapped(item)):
            return copy_with(item, plain, lambda copy: copy, copies)
        return converted_within(item, plain, names, copies)

    return plain(value)


def words_in(value: Any) -> set[str]:
    """The strings and the names in the code that a value leads to."""
    codes = [unwrapped(fn).__code__ for fn in functions_in(value)]
    texts = {text for code in codes for text in code.co_consts if isinstance(text, str)}
    return texts.union(*map(names_used, codes))


def caught_errors(value: Any) -> str:
    """A cause if it has an `except`, which compiled code passes by where Python would raise."""
    codes = (unwrapped(fn).__code__ for fn in functions_in(value))
    catches = any(s.opname == "PUSH_EXC_INFO" for c in codes for s in dis.get_instructions(c))
    return "it has a `try` or a `with`" if catches else ""


def changing_variable(value: Any, others: Any) -> str:
    """A cause if it sets or reads a `nonlocal` that is both set and read, as by the `others`.

    Compiled code would take it for a constant. A count, `calls += 1`, is not a reading.
    """
    uses = {id(fn): _cells_used(unwrapped(fn)) for fn in functions_in((value, others))}
    written, read = (set().union(*(pair[i] for pair in uses.values())) for i in range(2))
    mine = (cells for fn in functions_in(value) for cells in uses[id(fn)])
    meets = not (written & read).isdisjoint(set().union(*mine))
    return "it uses a nonlocal variable that changes" if meets else ""


def _cells_used(fn: types.FunctionType) -> tuple[set[int], set[int]]:
    """The ids of the closure's cells that it writes, and of those that it reads."""
    cells = dict(zip(fn.__code__.co_freevars, map(id, fn.__closure__ or ()), strict=True))
    steps = [(step.opname, step.argval) for step in dis.get_instructions(fn)] if cells else []
    written: set[int] = set()
    read: set[int] = set()
    for place, (action, name) in enumerate(steps):
        if action == "STORE_DEREF" and name in cells:
            written.add(cells[name])
        counts = steps[place + 3 : place + 4] == [("STORE_DEREF", name)]
        # From Python 3.13, a cell for a nested function is loaded as a local is, perhaps in a pair.
        if (action in ("LOAD_DEREF", "LOAD_CLOSURE") and not counts) or "LOAD_FAST" in action:
            names = (name,) if isinstance(name, str) else name
            read.update(cells[each] for each in names if each in cells)
    return written, read
