"""Dicts, dataclasses and other objects that hold parameters, in a form that Numba can read.

Each gets the type of a module, whose attributes Numba takes as constants, and cannot set.
"""

from __future__ import annotations

import argparse
import collections
import inspect
import operator
import types
from collections.abc import Callable
from typing import Any

import numba
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, overload, typeof_impl

from .origins import is_compiled, is_library_class
from .tracing.paths import constant_attribute

_MAPPINGS = dict, collections.OrderedDict, types.MappingProxyType


def is_holder(value: Any) -> bool:
    if type(value) in (*_MAPPINGS, types.SimpleNamespace, argparse.Namespace):
        return True
    kind = value if isinstance(value, type) else type(value)
    if is_library_class(kind) or any(map(is_compiled, kind.__mro__[:-1])):
        return False
    try:
        cpu_target.typing_context.resolve_value_type(value)
    except ValueError:  # Numba has no version of its own
        return True
    return False


class Holder:
    """`convert` is applied to each value as it is first read."""

    def __init__(self, original: Any, convert: Callable[[Any], Any]) -> None:
        self.__name__ = type(original).__name__
        self.__original, self.__convert = original, convert

    def __repr__(self) -> str:
        return self.__name__

    def __getattr__(self, name: str) -> Any:
        if name.startswith(("__", "_Holder__")) or type(self.__original) in _MAPPINGS:
            raise AttributeError(name)
        setattr(self, name, value := self.__convert(_attribute(self.__original, name)))
        return value

    def __getitem__(self, key: Any) -> Any:
        if type(self.__original) not in _MAPPINGS:
            raise KeyError(key)
        return self.__convert(self.__original[key])


def release(holder: Holder) -> None:
    """Numba keeps its types for ever, and with them whatever this one still refers to."""
    name = holder.__name__
    vars(holder).clear()
    holder.__name__ = name


@typeof_impl.register(Holder)
def _type_of(holder: Holder, _: Any) -> Any:
    return numba.types.Module(holder)


@lower_builtin(operator.is_, numba.types.Module, numba.types.Module)
def _is_same(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Numba's own says no."""
    return context.get_constant(numba.types.boolean, signature.args[0] == signature.args[1])


@overload(operator.getitem, prefer_literal=True)
def _entry(holder, key):  # type: ignore[no-untyped-def]  # Numba compares signatures
    if not isinstance(getattr(holder, "pymod", None), Holder):
        return None
    if not isinstance(key, numba.types.Literal):
        return None
    value = holder.pymod[key.literal_value]
    return lambda holder, key: value


def _attribute(original: Any, name: str) -> Any:
    found = inspect.getattr_static(original, name, property())
    stored = not hasattr(type(found), "__get__") or isinstance(found, types.MemberDescriptorType)
    method = isinstance(found, types.FunctionType | staticmethod | classmethod)
    direct = not inspect.isfunction(type(original).__getattribute__)
    if direct and (stored or method or hasattr(found, "py_func")):
        return getattr(original, name)
    return constant_attribute(original, name)  # code computes it, and might draw or count


def unbound(method: types.MethodType) -> Any:
    """A plain function with the same parameters, but for the first."""
    fn: Any = method.__func__
    names = list(inspect.signature(fn, follow_wrapped=False).parameters)
    if not inspect.isfunction(fn) or len(names) != fn.__code__.co_argcount:
        return method
    rest, scope = ", ".join(names[1:]), {"_method_": fn, "_owner_": method.__self__}
    plain = eval(f"lambda {rest}: _method_(_owner_, {rest})", scope)
    plain.__defaults__ = fn.__defaults__
    return plain
