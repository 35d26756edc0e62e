"""A copy of all that a function reads, in which arrays and libraries are stand-ins.

The user's own objects are never touched. A trace that changes the copy is refused, since the change
might be a state that is carried from call to call.
"""

from __future__ import annotations

import argparse
import builtins
import collections
import dis
import enum
import functools
import itertools
import operator
import types
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import Bunch

from ..arguments import is_pandas
from ..contents import attributes, package
from ..helpers import copy_with, unwrapped
from ..origins import FIELD, SLOTS, added_to, is_compiled, is_library_class, is_named_only
from .algebra import SparseMatrix
from .arrays import TracedArray, array_of, as_array
from .graph import Untraceable, refuse
from .library import Opaque, all_builtins, stand_in
from .scalars import Number

_FIXED: tuple[Any, ...] = (
    *(bool, int, float, str, bytes, range, slice, type(None), type(...), type(NotImplemented)),
    *(np.bool_, np.integer, np.floating, np.dtype),
)
_MAPPINGS = dict, collections.OrderedDict, collections.defaultdict, types.MappingProxyType
_BASES = object, dict, list, tuple, types.SimpleNamespace
_BUILT_IN = types.MethodDescriptorType, types.WrapperDescriptorType  # as is dict.__getitem__
# Left out of a copied class. An `__exit__` might swallow an exception that only Python raises.
_HOOKS = {
    "__exit__",
    "__init_subclass__",
    "__set_name__",
    "__del__",
    "__slots__",
    "__abstractmethods__",
}
# As a member of an enum is loaded, and from Python 3.14 `tuple`, to see that it is the built-in.
_NAMED = "LOAD_ATTR", "LOAD_GLOBAL", "LOAD_DEREF", "LOAD_COMMON_CONSTANT"
_BUILTINS = all_builtins()


class Snapshot:
    def __init__(self) -> None:
        self._copies: dict[int, tuple[Any, Any]] = {}  # with each original, so that its id lasts
        self._watched: list[tuple[Callable[[], Iterable[Any]], list[Any]]] = []
        for name in ("min", "max", "int", "float", "bool"):  # so that `kind is int` holds
            self._keep(getattr(builtins, name), _BUILTINS[name])
        self._builtins = _BUILTINS | {"__import__": self._imported}

    def of(self, value: Any) -> Any:
        kind = type(value)
        if isinstance(value, _FIXED) and is_library_class(kind):
            return value
        if id(value) not in self._copies:
            try:
                self._keep(value, self._copy(value))
            except Untraceable as error:
                self._keep(value, Opaque(str(error)))
        return self._copies[id(value)][1]

    def check_unchanged(self) -> None:
        for contents, before in self._watched:
            now = list(contents())
            if len(now) != len(before) or not all(map(operator.is_, now, before)):
                refuse("it changes an object that it did not make")

    def _keep(self, value: Any, copy: Any) -> Any:
        self._copies[id(value)] = value, copy
        return copy

    def _watch(self, *holders: Any) -> None:
        for holder in holders:
            contents = functools.partial(_contents, holder)
            self._watched.append((contents, list(contents())))

    def _copy(self, value: Any) -> Any:
        kind = type(value)
        if kind in (np.ndarray, np.memmap):
            array = as_array(value.view())
            array.data.flags.writeable = False
            return array if value.ndim else self._without_axes(array)
        if isinstance(value, enum.Enum | enum.EnumType):
            _check_enum(value if isinstance(value, enum.EnumType) else kind)
            return value
        if kind in (tuple, frozenset):
            return kind(map(self.of, value))
        if kind in (list, set, *_MAPPINGS):
            return self._filled(value, self._keep(value, kind() if kind in (list, set) else {}))
        if kind is Bunch:
            return _Namespace(lambda name: self.of(value[name]))
        if isinstance(value, types.ModuleType):
            return _Namespace(lambda name: self.of(getattr(value, name)))
        if kind is functools.partial:
            keywords = {name: self.of(each) for name, each in value.keywords.items()}
            return functools.partial(self.of(value.func), *map(self.of, value.args), **keywords)
        if kind is types.MethodType:
            return types.MethodType(self.of(value.__func__), self.of(value.__self__))
        if kind is functools._lru_cache_wrapper or unwrapped(value) is not value:
            return self.of(getattr(value, "py_func", None) or value.__wrapped__)
        if kind is types.FunctionType and _is_readable(value.__globals__.get("__name__")):
            return self._function(value)
        if sparse.issparse(value) and value.ndim == 2 and value.dtype.kind in "biuf":
            return SparseMatrix(value)
        if (is_pandas(value) and value.ndim == 1) or (kind is np.void and value.dtype.names):
            return _Namespace(lambda name: self._entry(value, name))
        if (kind is type and value in _BASES) or (kind in _BUILT_IN and value.__objclass__ is dict):
            return value
        if isinstance(value, type) and not is_library_class(value):
            return self._class(value)
        if not is_library_class(kind) or kind in (types.SimpleNamespace, argparse.Namespace):
            return self._instance(value)
        if (found := stand_in(value)) is None:
            name = value.__name__ if hasattr(value, "__qualname__") else f"a {package(kind)} object"
            refuse(f"it uses {name}")
        return found

    def _without_axes(self, array: TracedArray) -> Number:
        number: Number = array_of(array.data, array.dtype)
        self._watched.append((lambda: [number.value], [number.value]))
        return number

    def _entry(self, record: Any, name: Any) -> Any:
        labels = record.index if is_pandas(record) else record.dtype.names
        if not isinstance(name, str) or name not in labels or hasattr(type(record), name):
            refuse(f"it uses a {type(record).__name__} for more than its labelled entries")
        return self.of(record[name])

    def _filled(self, value: Any, copy: Any) -> Any:
        if isinstance(copy, dict):
            pairs = value.items() if type(value) in _MAPPINGS else dict.items(value)
            dict.update(copy, [(self.of(key), self.of(item)) for key, item in pairs])
        elif isinstance(copy, list):
            items = list.copy(value)
            numbers = set(map(type, items)) <= {int, float}
            list.extend(copy, items if numbers else map(self.of, items))
        else:
            copy.update(map(self.of, value))
        self._watch(copy)
        return copy

    def _function(self, fn: types.FunctionType) -> Any:
        if fn.__code__.co_name == "<lambda>" and str(fn.__module__).startswith("namedtuple_"):
            return fn
        _check_code(fn.__code__)
        copy = copy_with(fn, self.of, functools.partial(self._keep, fn), {}, self._builtins)
        vars(copy).update({name: self.of(item) for name, item in vars(fn).items()})
        self._watch(copy.__globals__, vars(copy), *(copy.__closure__ or ()))
        return copy

    def _class(self, kind: type) -> type:
        """One of the same shape. A library's methods, among those of its bases, become opaque."""
        if kind in _BASES:
            return kind
        if is_compiled(kind):
            refuse(f"it uses a {kind.__name__}")
        if isinstance(made := self._copies.get(id(kind), (None, None))[1], type):
            return made
        copy: type = self._keep(
            kind, type(kind.__name__, tuple(map(self._class, kind.__bases__)), {})
        )
        for name, item in vars(kind).items():
            if type(item) is FIELD:  # of a namedtuple, which the copy still is
                setattr(copy, name, item)
            elif name not in _HOOKS and not isinstance(item, SLOTS):
                setattr(copy, name, self._member(item))
        self._watch(vars(copy))
        return copy

    def _member(self, item: Any) -> Any:
        if isinstance(item, staticmethod | classmethod):
            return type(item)(self.of(item.__func__))
        if isinstance(item, property):
            return property(self.of(item.fget), self.of(item.fset))
        if isinstance(item, functools.cached_property):
            return _Computed(self.of(item.func))
        return self.of(item)

    def _instance(self, value: Any) -> Any:
        kind = self._class(type(value))
        if isinstance(value, tuple):
            copy: Any = tuple.__new__(kind, map(self.of, tuple.__iter__(value)))
        else:
            copy = next(base for base in kind.__mro__ if base in _BASES).__new__(kind)
        self._keep(value, copy)
        if isinstance(value, dict | list):
            self._filled(value, copy)
        own = object.__getattribute__(copy, "__dict__")
        own.update({name: self.of(item) for name, item in attributes(value).items()})
        self._watch(own)
        return copy

    def _imported(self, name: str, *args: Any) -> Any:
        if args[-1]:
            refuse("it has a relative import")
        return self.of(builtins.__import__(name, fromlist=args[2] or ()))


class _Namespace:
    """A module or a record, whose entries are copied as they are read."""

    __slots__ = ("_read",)

    def __init__(self, read: Callable[[Any], Any]) -> None:
        self._read = read

    def __getattr__(self, name: Any) -> Any:
        return self._read(name)

    __getitem__ = __getattr__


class _Computed:
    """A cached property that keeps nothing, and gives way to a value that was kept before."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self._compute = compute

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self._compute(instance)


def _check_enum(kind: Any) -> None:
    """Members cannot be copied, so they must hold nothing that needs it."""
    own = [base for base in kind.__mro__ if not is_library_class(base)]
    held = [each for base in own for each in added_to(kind, vars(base)).items()]
    parts = [
        item for name, item in held if name != "__doc__" and not isinstance(item, SLOTS + _BUILT_IN)
    ]
    for member in kind:
        parts += [member.value, *added_to(kind, vars(member)).values()]
    for part in parts:
        if type(part) is tuple:
            parts += part
        elif not isinstance(part, _FIXED) and getattr(part, "__module__", "") != "enum":
            refuse(f"the enum {kind.__name__} has methods, or values that are not numbers or text")


def _is_readable(module: Any) -> bool:
    """The user's code, or that of rarefit's own models."""
    return str(module).startswith("rarefit.models.") or not is_named_only(module)


def _contents(holder: Any) -> Iterable[Any]:
    if isinstance(holder, types.CellType):
        return (holder.cell_contents,)
    if isinstance(holder, dict | types.MappingProxyType):
        return (*holder.keys(), *holder.values())
    return list(holder)


def _check_code(code: types.CodeType) -> None:
    """For what no stand-in can answer."""
    for before, step in itertools.pairwise(dis.get_instructions(code)):
        if before.opname == "PUSH_EXC_INFO" and step.opname != "WITH_EXCEPT_START":
            refuse("it has a `try` or a `with`")
        marker = before.opname in _NAMED or (before.opname, before.argval) == ("LOAD_CONST", None)
        if step.opname.startswith("MATCH_") or (step.opname == "IS_OP" and not marker):
            refuse("it has a `match`, or an `is` that may be of numbers")
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            _check_code(constant)
