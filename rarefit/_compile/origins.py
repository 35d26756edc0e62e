"""Whose code it is: the user's, which a digest reads, or a library's, which it only names."""

from __future__ import annotations

import collections
import enum
import importlib.util
import inspect
import re
import sys
import sysconfig
import types
from contextlib import suppress
from typing import Any

from .contents import Fields, package

_STANDARD_PATH = sysconfig.get_path("stdlib")
_LIBRARIES = {"numba", "numpy", "pandas", "scipy", "sklearn", "sympy"}
_NAMED_ONLY = {  # their code is no more read than that of the libraries above
    *("rarefit", "arviz", "cloudpickle", "dask", "distributed", "h5py", "IPython", "jax", "jaxlib"),
    *("joblib", "keras", "lightgbm", "matplotlib", "mpmath", "networkx", "openturns", "patsy"),
    *("plotly", "polars", "pyarrow", "pydantic", "pytest", "_pytest", "seaborn", "statsmodels"),
    *("tensorflow", "torch", "tqdm", "typing_extensions", "xarray", "xgboost"),
}
_BOOKKEEPING = re.compile(  # of a class
    "__(module|doc|qualname|firstlineno|static_attributes|slots|slotnames|repr|annotat.*|signature"
    "|dataclass_.*|attrs_.*|pydantic_.*|orig_bases|parameters|type_params|abstractmethods)__"
    "|_abc_impl"
)
FIELD = type(vars(collections.namedtuple("Pair", "first"))["first"])
SLOTS = types.MemberDescriptorType, types.GetSetDescriptorType, FIELD
_IMMUTABLE = 1 << 8  # the flag of a class that Python code did not define


def is_library(module: str | None) -> bool:
    root = (module or "").partition(".")[0]
    if root in sys.stdlib_module_names:  # unless it is the user's own test.py or queue.py
        file = getattr(sys.modules.get(root), "__file__", None)
        return file is None or not file.endswith(".py") or file.startswith(_STANDARD_PATH)
    return root in _LIBRARIES


def followed(value: Any, attributes: list[str]) -> tuple[int, Any]:
    """How many of the attributes lead through the user's modules, and to what."""
    for taken, name in enumerate(attributes):
        if not inspect.ismodule(value) or is_named_only(value.__name__) or name == "__dict__":
            return taken, value
        try:
            value = getattr(value, name)
        except Exception:
            return taken + 1, None
    return len(attributes), value


def imported(name: str, level: int, names: tuple[str, ...], home: str | None) -> dict[str, Any]:
    with suppress(Exception):  # the function may expect that, or never come to the import
        if not is_named_only(name := importlib.util.resolve_name("." * level + name, home)):
            module = __import__(name, fromlist=names)
            return {f"{name}.{n}": getattr(module, n) for n in names} or {name: module}
    return {}


def is_named_only(module: Any) -> bool:
    name = module if isinstance(module, str) else ""
    return is_library(name) or name.partition(".")[0] in _NAMED_ONLY


def is_importable(code: Any) -> bool:
    found = sys.modules.get(code.__module__)
    for name in code.__qualname__.split("."):
        found = inspect.getattr_static(found, name, None)
    return found is not None


def name_of(code: Any) -> bytes:
    """A class may move within its library, and so may any code of ours."""
    root = package(code)
    place = root if isinstance(code, type) or root == "rarefit" else code.__module__
    return f"{place}.{code.__qualname__}".encode()


def is_compiled(kind: type) -> bool:
    return isinstance(vars(kind).get("__new__"), types.BuiltinFunctionType) or bool(
        kind.__flags__ & _IMMUTABLE
    )


def is_library_class(kind: type) -> bool:
    """Not one that a library made to the user's order."""
    boxes = "_numba_type_" in vars(kind)  # an instance of a jitclass, which is read by itself
    made = not (kind.__flags__ & _IMMUTABLE or is_importable(kind) or boxes)
    return is_named_only(kind.__module__) and not made


def body(kind: type) -> tuple[Any, ...]:
    """What a class defines, without what Python or a pickle adds to it or leaves out."""
    pairs = (pair for pair in vars(kind).items() if not _BOOKKEEPING.fullmatch(pair[0]))
    own = Fields({name: item for name, item in pairs if not isinstance(item, SLOTS)})
    if not isinstance(kind, enum.EnumType):
        return (own,)
    members: Any = kind.__members__
    listed = [(name, each._value_, added_to(kind, vars(each))) for name, each in members.items()]
    return added_to(kind, own), listed


def added_to(kind: Any, namespace: Any) -> Fields:
    """The attributes of an enum or of a member, but for members and the enum module's own."""
    reserved = re.compile("_(?!missing_)[^_].*_|__(objclass|new|new_member)__").fullmatch
    pairs = (pair for pair in namespace.items() if not isinstance(pair[1], kind))
    return Fields({n: item for n, item in pairs if not reserved(n) and n not in kind.__members__})
