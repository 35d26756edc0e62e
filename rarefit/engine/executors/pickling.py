"""cloudpickle, taught what it refuses or loses of the classes and functions of a script."""

import enum
import functools
import io
import sys
from typing import Any

import cloudpickle

from rarefit._compile.origins import added_to


def dumps(value: Any) -> bytes:
    _Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value) is functools.cached_property:  # it holds a lock
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        if isinstance(value, functools._lru_cache_wrapper) and _is_local(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        pieces = super().reducer_override(value)
        if isinstance(value, enum.EnumType) and isinstance(pieces, tuple) and len(pieces) == 6:
            # The members are made again without their __init__.
            members: Any = value.__members__
            added = {name: dict(added_to(value, vars(each))) for name, each in members.items()}
            return *pieces[:2], (pieces[5], pieces[2], added), None, None, _restore_enum
        return pieces


def _is_local(fn: Any) -> bool:
    """Whether a worker could not import it."""
    return fn.__module__ == "__main__" or fn.__module__ not in sys.modules or "<" in fn.__qualname__


def _cached(fn: Any, options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(fn)


def _restore_enum(kind: Any, state: tuple[Any, Any, dict[str, dict[str, Any]]]) -> None:
    restore, own, added = state
    restore(kind, own)
    for name, attributes in added.items():
        vars(kind[name]).update(attributes)
