"""The checkpoint file: reading it, and adding to it without ever harming it."""

from __future__ import annotations

import hashlib
import os
import platform
from dataclasses import replace
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rarefit import _json
from rarefit._compile.fingerprint import is_plain, lasting_fingerprint
from rarefit._errors import CheckpointError
from rarefit._validation import shown
from . import digest_v1
from .drafts import rewrite
from .saved import Saved

_FORMAT, _VERSION = "rarefit.Checkpoint", 2
_MAX_BYTES = 2**29
_ELSEWHERE = "It was left as it is. Give another path, or delete it to start again."


class Identity:
    """A problem, as a checkpoint knows it."""

    def __init__(self, estimator: str, parts: dict[str, Any]) -> None:
        self._name, self._parts = {"estimator": estimator}, parts
        self.digests = self._name | {name: lasting_fingerprint(parts[name]) for name in parts}

    @cached_property
    def digests_v1(self) -> dict[str, str]:
        return self._name | {name: digest_v1.digest(part) for name, part in self._parts.items()}

    def unrepeatable(self) -> set[str]:
        """The parts with which release 0.1.0 digested its own source."""
        return {name for name, part in self._parts.items() if digest_v1.holds_own_code(part)}

    def partly_seen(self) -> set[str]:
        """The parts in which the digest of version 1 could miss a change."""
        return {name for name, part in self._parts.items() if not is_plain(part)}


class CheckpointFile:
    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise TypeError(f"checkpoint must be the path of a file; got {shown(path)}.")
        self.path = Path(os.path.realpath(os.path.expanduser(os.fsdecode(path))))
        self._name = f"checkpoint={os.fsdecode(path)!r}"

    def message(self, fault: str, remedy: str) -> str:
        return f"{self._name} {fault}. {remedy}"

    def refusal(self, fault: str, remedy: str = _ELSEWHERE) -> CheckpointError:
        return CheckpointError(self.message(fault, remedy))

    def read(self, problem: Identity) -> Saved | None:
        """None if there is no such file yet."""
        try:
            if not self.path.exists():
                return None
            if not self.path.is_file() or self.path.stat().st_size > _MAX_BYTES:
                raise self.refusal("is not a checkpoint", "Give the path of a new file.")
            text = self.path.read_bytes()
        except OSError as error:
            raise self.refusal(f"cannot be read: {error.strerror}", "Give another path.") from None
        try:
            record = _json.loads(text)
        except (TypeError, ValueError, RecursionError):
            record = None
        if not isinstance(record, dict) or record.get("format") != _FORMAT:
            raise self.refusal("is damaged, or is not a checkpoint")
        if type(found := record.get("version")) is int and found > _VERSION:
            raise self.refusal(
                f"has format version {found}, and this release reads only up to {_VERSION}",
                "It was left as it is. Upgrade rarefit.",
            )
        try:
            intact = found in (1, _VERSION) and record.pop("sha256") == _checksum(record)
            saved = Saved.from_record(record) if intact else None
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
            saved = None
        if saved is None:
            raise self.refusal("is damaged: its contents do not match its checksum")
        return self._matched(saved, record, problem)

    def _matched(self, saved: Saved, record: dict[str, Any], problem: Identity) -> Saved:
        old = record["version"] == 1
        ours = problem.digests_v1 if old else problem.digests
        differing = [part for part in ours if saved.problem.get(part) != ours[part]]
        first_release = old and record["written_by"]["rarefit"] == "0.1.0"
        if differing and not (first_release and problem.unrepeatable().issuperset(differing)):
            fault = f"belongs to another problem: it differs in the {' and the '.join(differing)}"
            if (python := record["written_by"]["python"]) != _python():
                fault += (
                    f". It was written under Python {python}, which compiles functions otherwise"
                )
            raise self.refusal(fault)
        if not old:
            return saved
        unchecked = tuple(sorted(problem.partly_seen().union(differing)))
        return replace(saved, problem=problem.digests, unchecked=unchecked, upgraded=False)

    def created(self, problem: Identity, new: Saved) -> Saved:
        """What the file holds: `new`, unless another process came first."""
        found = None

        def text() -> str | None:
            nonlocal found
            return None if (found := self.read(problem)) else _text(new)

        rewrite(self.path, text)
        return found or new

    def add(self, problem: Identity, saved: Saved) -> None:
        """Keeps whatever another process has saved meanwhile."""

        def text() -> str:
            found = self.read(problem)
            if found and found.seed != saved.seed:
                raise self.refusal(f"now holds a run with random_state={found.seed}")
            return _text(saved.merged(found) if found else saved)

        rewrite(self.path, text)


def _text(saved: Saved) -> str:
    written_by = {"rarefit": version("rarefit"), "python": _python()}
    record = {"format": _FORMAT, "version": _VERSION, "written_by": written_by} | saved.to_record()
    return _json.dumps(record | {"sha256": _checksum(record)})


def _checksum(record: dict[str, Any]) -> str:
    canonical = record if record["version"] == 1 else _as_floats(record)
    return hashlib.sha256(_json.dumps(canonical, canonical=True).encode()).hexdigest()


def _as_floats(value: Any) -> Any:
    """JSON has one kind of number, and other tools write 1.0 as 1."""
    if isinstance(value, dict):
        return {key: _as_floats(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_floats(item) for item in value]
    return value + 0.0 if isinstance(value, int | float) and not isinstance(value, bool) else value


def _python() -> str:
    return ".".join(platform.python_version_tuple()[:2])
