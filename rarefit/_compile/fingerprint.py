"""A digest of everything that decides what a function or a model computes, and of little else."""

from __future__ import annotations

import collections
import enum
import hashlib
import inspect
import math
import os
import re
import sys
import types
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator

from . import bytecode, contents, law_contents, origins
from .contents import Fields, as_numbers, package
from .origins import is_named_only
from .vectorized import Vectorized

_SIMPLE: tuple[Any, ...] = (
    int,
    float,
    complex,
    str,
    bytes,
    bytearray,
    list,
    tuple,
    set,
    frozenset,
    dict,
)
_PREDICTING = "predict", "predict_proba", "predict_log_proba", "decision_function"
_GLANCE = 6  # levels that are enough to put a set in order, or to know a default


def fingerprint(value: object, *, identity: bool = False) -> str:
    """Changes when `value` does, or any global, closure variable or helper that it reads.

    With `identity`, classes and objects other than functions, arrays and containers must also be
    the very same ones, and containers must be shared in the same way.
    """
    return _Walk(identity=identity).digest(value).hex()


def lasting_fingerprint(value: object) -> str:
    """The same in every process, for 1 as for 1.0, and after a class of ours gains a parameter.

    Checkpoints hold it: to change it for a value that it serves takes a new version of the format.
    """
    return _Walk(lasting=True).digest(as_numbers(value)).hex()


def is_plain(value: object) -> bool:
    """Whether it is made only of numbers, functions, SciPy's own laws and rarefit's models."""
    walk = _Walk(lasting=True)
    walk.digest(value)
    return walk.plain


def changed_parameters(estimator: BaseEstimator) -> tuple[tuple[str, Any], ...]:
    """Those that are not at their defaults."""
    return tuple(sorted(_changed(type(estimator), estimator.get_params(deep=False)).items()))


def names_used(code: types.CodeType) -> frozenset[str]:
    """The globals and attributes that code names, in its nested functions too."""
    nested = (names_used(c) for c in code.co_consts if isinstance(c, types.CodeType))
    return frozenset(code.co_names).union(*nested)


def cell_value(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not yet assigned
        return None


class _Walk:
    """Digests each object from those of its parts, so it does not matter which of them are shared.

    Some parts count only if the user's code names them, which may come to light later. The walk is
    then made again.
    """

    def __init__(self, *, lasting: bool = False, identity: bool = False, depth: float = math.inf):
        self.lasting, self.identity, self.depth, self.plain = lasting, identity, depth, True
        self.words: set[str] = set()  # of all the code met
        self.strings: set[str] = set()
        self.denied: set[str] = set()  # words that were asked for, and not there
        self.searched = False  # whether the strings were asked for
        self.markers: list[object] = []  # objects that only their identity tells apart
        self.level = 0

    def digest(self, value: object) -> bytes:
        while True:
            self.denied, self.markers, known = set(), [], len(self.strings)
            digest = self.walk(value)
            if self.words.isdisjoint(self.denied) and (
                not self.searched or len(self.strings) == known
            ):
                return digest

    def walk(self, value: object) -> bytes:
        """A loop, since data may be nested deeper than Python's stack."""
        done: dict[int, tuple[bytes, object]] = {}  # holds each object, so no id is used twice
        levels: dict[int, int] = {}
        order: dict[int, int] = {}
        stack: list[tuple[Any, Any, Iterator[Any]]] = [(None, hashlib.sha256(), iter([value]))]
        while True:
            whole, digest, parts = stack[-1]
            for part in parts:
                if (text := self.atom(part)) is not None:
                    digest.update(b"%d:%b" % (len(text), text))
                elif id(part) in done:
                    digest.update(done[id(part)][0])
                    if self.identity and type(part) in (dict, list, np.ndarray):
                        digest.update(b"=%d;" % order[id(part)])  # which of its equals, for `is`
                elif id(part) in levels:
                    digest.update(b"^%d;" % (len(stack) - levels[id(part)]))
                elif len(stack) <= self.depth:
                    levels[id(part)] = self.level = len(stack)
                    order[id(part)] = len(order)
                    stack.append((part, hashlib.sha256(), iter(self.parts(part))))
                    break
            else:
                stack.pop()
                if not stack:
                    return bytes(digest.digest())
                done[id(whole)] = b"#" + digest.digest(), whole
                stack[-1][1].update(done[id(whole)][0])

    def named(self, *words: str) -> bool:
        if not (found := not self.words.isdisjoint(words)):
            self.denied.update(words)
        return found

    def reads(self, name: str) -> bool:
        """Whether the code could reach an attribute of that name."""
        return self.named(name, bytecode.LISTS) or (
            self.named(bytecode.SEARCHES) and self.spelled(name)
        )

    def spelled(self, name: str) -> bool:
        """Whether a name could be put together from the strings met."""
        self.searched = True
        return any(string.lower() in name.lower() for string in self.strings)

    def typed(self) -> bool:
        return not self.lasting or self.named(bytecode.TRUNCATES)

    def atom(self, value: Any) -> bytes | None:
        kind = type(value)
        if kind is bytes:
            return b"b" + bytes(value)
        if kind is str:
            self.strings.update(re.findall(r"[^\W\d]\w*", value[:1000]))
            return b"s" + str.encode(value, errors="surrogatepass")
        if kind is int or kind is float or (self.lasting and kind in contents.NUMBERS):
            whole = isinstance(value, int | np.integer) and (
                abs(int(value)) >= 2**53 or self.typed()
            )
            return hex(value).encode() if whole else repr(float(value)).encode()
        if value is None or kind is bool or kind is complex or (self.lasting and kind is np.bool_):
            return str(value).encode()
        return None

    def parts(self, value: Any) -> Iterable[Any]:
        kind = type(value)
        if kind is Fields:
            return b"fields", *(x for name in sorted(value) for x in (name.encode(), value[name]))
        if kind in _SIMPLE or kind is types.MappingProxyType:
            return kind.__name__.encode(), *self.items(value)
        if kind is np.ndarray or kind is np.memmap:
            return b"array", *contents.of_array(value)
        if sparse.issparse(value) and package(kind) == "scipy":
            return b"sparse", *contents.of_sparse(value)
        if kind is types.CodeType:
            reading = bytecode.read(value)
            self.words |= reading.words
            return b"code", reading.text.encode(), *reading.constants
        if kind is types.FunctionType:
            return b"function", *self.function(value)
        if kind is Vectorized:
            return b"vectorized", value.__wrapped__
        if isinstance(value, types.ModuleType):
            return b"module", *self.module(value)
        which = id(value) if self.identity and not isinstance(value, tuple | np.generic) else None
        if isinstance(value, type):
            return b"class", which, *self.kind(value)
        if (wrapped := contents.wrapped(value)) is not None:
            return kind, *wrapped
        return kind, which, *self.instance(value)

    def items(self, value: Any) -> Iterable[Any]:
        if isinstance(value, set | frozenset):
            return sorted(value, key=self.glance)
        if isinstance(value, dict | types.MappingProxyType):
            pairs = list(dict.items(value) if isinstance(value, dict) else value.items())
            if self.lasting and not self.named(bytecode.ITERATES):
                pairs.sort(key=lambda pair: self.glance(pair[0]))
            return (part for pair in pairs for part in pair)
        if not isinstance(value, list | tuple):
            return (next(kind for kind in _SIMPLE if isinstance(value, kind)).__repr__(value),)
        if len(value) > 64 and (kinds := set(map(type, value))) <= contents.NUMBERS:  # for speed
            array = np.array(value)
            if kinds == {float} or (not self.typed() and np.abs(array).max() < 2**53):
                return b"numbers", array.astype(float)
        return value

    def glance(self, value: Any) -> bytes:
        depth = min(_GLANCE, self.depth - self.level)
        return self.atom(value) or _Walk(lasting=self.lasting, depth=depth).walk(value)

    def function(self, fn: types.FunctionType) -> Iterable[Any]:
        code, home = fn.__code__, fn.__globals__.get("__name__")  # a wrapper borrows `__module__`
        cells = dict(zip(code.co_freevars, map(cell_value, fn.__closure__ or ()), strict=True))
        defaults = fn.__defaults__, Fields(fn.__kwdefaults__ or {})
        if is_named_only(home):
            if origins.is_importable(fn) and is_named_only(fn.__module__):
                return (origins.name_of(fn),)
            self.plain = False
            return code.co_qualname.encode(), defaults, Fields(cells)
        reading = bytecode.read(code)
        read = Fields({f"cell.{n}": v for n, v in cells.items() if not inspect.ismodule(v)})
        for scope, *path in reading.paths:
            if path[0] in (names := cells if scope == "cell" else fn.__globals__):
                taken, item = origins.followed(names[path[0]], path[1:])
                read[".".join([scope, *path[: taken + 1]])] = item
        own = Fields({name: item for name, item in vars(fn).items() if name != "__signature__"})
        name = fn.__name__ if self.named("__name__") else None
        return code, defaults, own, name, read, self.looked_up(fn, reading)

    def looked_up(self, fn: types.FunctionType, reading: bytecode.Reading) -> Fields:
        """What a function finds as it runs: by an import, or by a name held in a string."""
        found, used = Fields(), {name for path in reading.paths for name in path[1:]}
        for module, level, names in reading.imports:
            found |= origins.imported(module, level, names, fn.__globals__.get("__package__"))
        if used & {"globals", "eval", "exec"}:
            found |= {n: v for n, v in fn.__globals__.items() if n[:2] != "__" and self.spelled(n)}
        if "argv" in used:
            found["sys.argv"] = sys.argv[1:]
        for table, ways in (
            (os.environ, {"environ", "getenv"}),
            (sys.modules, {"import_module", "__import__", "modules"}),
        ):
            if used & ways:
                self.searched = True
                names = tuple(name for name in list(table) if name.split(".")[-1] in self.strings)
                found |= {name: table[name] for name in names if not is_named_only(name)}
        self.plain &= not found
        return found

    def module(self, module: types.ModuleType) -> Iterable[Any]:
        """One that is handed about, so that any code may read it."""
        if is_named_only(module.__name__):
            return (module.__name__.encode(),)
        self.plain = False
        names = [n for n in list(vars(module)) if n == "__getattr__" or n[:2] != "__"]
        return (Fields({n: vars(module)[n] for n in names if n[:2] == "__" or self.reads(n)}),)

    def kind(self, kind: type) -> Iterable[Any]:
        if origins.is_library_class(kind):
            return (origins.name_of(kind),)
        self.plain = False
        return kind.__name__, type(kind), kind.__bases__, *origins.body(kind)

    def instance(self, value: Any) -> Iterable[Any]:
        kind = type(value)
        if isinstance(value, enum.Enum):
            return value._name_, value._value_
        if value is os.environ:
            return ()
        theirs = is_named_only(kind.__module__)
        if isinstance(value, BaseEstimator) and any(package(b) == "rarefit" for b in kind.__mro__):
            return self.ours(value)
        if law_contents.is_scipys(value):
            self.plain &= law_contents.is_stock(value)
            return law_contents.of_law(value, self.state(value), self.reads)
        self.plain &= isinstance(value, np.generic | np.ufunc)
        if isinstance(value, np.ndarray | np.generic):
            masked = isinstance(value, np.ma.MaskedArray)
            return *contents.of_array(value), None if masked else Fields(self.state(value))
        if (known := contents.of_known(value)) is not None:
            if theirs:
                return known
            return *known, Fields({n: v for n, v in self.state(value).items() if self.reads(n)})
        if theirs and kind is not object and (pieces := contents.pickled(value)) is not None:
            return pieces
        state = self.state(value)
        inner = self.inner(value)
        if not state and not inner:  # a marker, as in `mode is FAST`
            if not any(value is marker for marker in self.markers):
                self.markers.append(value)
            return ([value is marker for marker in self.markers].index(True),)
        ordered = self.named(bytecode.LISTS) and not hasattr(kind, "__slots__")
        return list(state) if ordered else None, Fields(state), *inner

    def inner(self, value: Any) -> tuple[Any, ...]:
        """What an object holds other than in attributes, having a base that is compiled."""
        kind = type(value)
        if isinstance(value, _SIMPLE):
            missing = value.default_factory if isinstance(value, collections.defaultdict) else None
            return missing, *self.items(value)
        if not any(map(origins.is_compiled, kind.__mro__[:-1])):
            return ()
        if (pieces := contents.pickled(value)) is not None:
            return pieces
        shown = None if is_named_only(kind.__module__) else contents.shown_by_properties(value)
        name = contents.attributes(value).get("__name__")
        return name, shown, None if self.lasting else id(value)

    def state(self, value: Any) -> dict[str, Any]:
        """Its attributes. A cached property that is read counts whether or not it is filled yet."""
        state, cached = contents.attributes(value), contents.cached_properties(type(value))
        for name in sorted(cached):
            state.pop(name, None)
            if not is_named_only(type(value).__module__) and self.reads(name):
                with suppress(Exception):
                    state[name] = getattr(value, name)
        return state

    def ours(self, value: BaseEstimator) -> Iterable[Any]:
        """A model, an event or an estimator of rarefit's, or of a subclass."""
        base = next(kind for kind in type(value).__mro__ if package(kind) == "rarefit")
        state, declared = self.state(value), inspect.signature(base).parameters
        given = {name: state.pop(name) for name in declared if name in state}
        if self.lasting:
            given = _changed(base, given)
        if self.lasting and base is type(value):
            given = {n: self.args(v) if n == "args" else as_numbers(v) for n, v in given.items()}
        for name, item in state.items():
            if self.reads(name) or (name.endswith("_") and self.named(*_PREDICTING)):
                given[name] = item
        return (Fields(given),)

    def args(self, args: Any) -> Any:
        """A function receives a list as an array, whose type matters if it stores into one."""
        if package(type(args)) == "pandas" and not self.typed():
            return as_numbers(args)
        if type(args) not in (tuple, list, np.ndarray) or not np.iterable(args):
            return args
        items = list(args)
        for i, item in enumerate(items):
            if type(item) in (list, np.ndarray) and type(floats := as_numbers(item)) is np.ndarray:
                items[i] = np.asarray(item) if self.named(bytecode.STORES) else floats
        return items


def _changed(kind: type, given: dict[str, Any]) -> dict[str, Any]:
    def glance(value: Any) -> bytes:
        return _Walk(lasting=True, depth=2).walk(as_numbers(value))

    declared = inspect.signature(kind).parameters
    return {
        name: value
        for name, value in given.items()
        if (default := declared[name].default) is not value
        and (
            default is None
            or default is inspect.Parameter.empty
            or glance(value) != glance(default)
        )
    }
