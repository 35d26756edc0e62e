"""The checkpoint file: its format, and reading and writing it without ever harming it."""

from __future__ import annotations

import glob
import hashlib
import os
import platform
import secrets
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from rarefit import _json
from rarefit._errors import CheckpointError
from rarefit._stats.tally import Tally
from rarefit._validation import shown
from rarefit.engine.driver import Start
from rarefit.engine.run import State
from rarefit.results import Estimate

_FORMAT, _VERSION = "rarefit.Checkpoint", 1
_MAX_BYTES = 2**29
_POOLED = (
    "The checkpoint's replicates were made under another tuning, and are pooled with the new ones."
    " That adds no bias, but the seed will not repeat this result."
)
_UNCHECKED = (
    "The checkpoint is from rarefit 0.1.0, whose digest of this problem cannot be compared. Its"
    " result agrees with a short fresh run, but a small change to the problem would go unnoticed."
)
_ELSEWHERE = "It was left as it is. Give another path, or delete it to start again."


@dataclass(frozen=True)
class Saved:
    problem: dict[str, str]  # a digest of each part
    pilot_seed: int
    seed: int
    tunings: int  # that came before this one
    start: Start
    failures: list[str]  # that the present plan has
    result: Estimate
    unchecked: tuple[str, ...] = ()  # parts whose stored digests this release cannot repeat

    @property
    def notes(self) -> tuple[str, ...]:
        return (_POOLED,) * bool(self.tunings) + (_UNCHECKED,) * bool(self.unchecked)

    def to_record(self) -> dict[str, Any]:
        state, earlier = self.start.state, self.start.earlier
        logs, counts = state.rows() if state and state.pending else (np.empty(0), np.empty(0))
        return {
            "format": _FORMAT,
            "version": _VERSION,
            "written_by": {"rarefit": version("rarefit"), "python": _python()},
            "problem": self.problem,
            "pilot_seed": str(self.pilot_seed),
            "seed": str(self.seed),
            "tally": state.settled.to_record() if state else None,
            "pending": {"logs": logs.tolist(), "counts": counts.tolist()},
            "doubts": self.failures,  # the format's word
            "earlier": {
                "tunings": self.tunings,
                "tally": earlier.to_record() if earlier else None,
                "doubts": self.start.failures,
            },
            "result": _json.loads(self.result.to_json()),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Saved:
        earlier, state = record["earlier"], None
        if record["tally"] is not None:
            logs, counts = (np.array(record["pending"][k], dtype=float) for k in ("logs", "counts"))
            state = State(Tally.from_record(record["tally"]), ((logs, counts),) * bool(len(logs)))
        before = None if earlier["tally"] is None else Tally.from_record(earlier["tally"])
        return cls(
            dict(record["problem"]),
            int(record["pilot_seed"]),
            int(record["seed"]),
            int(earlier["tunings"]),
            Start(state, before, list(earlier["doubts"])),
            list(record["doubts"]),
            Estimate.from_json(_json.dumps(record["result"])),
        )


class CheckpointFile:
    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise TypeError(f"checkpoint must be the path of a file; got {shown(path)}.")
        self.path = Path(os.path.realpath(os.path.expanduser(os.fsdecode(path))))
        self._name = f"checkpoint={os.fsdecode(path)!r}"

    def refusal(self, fault: str, remedy: str = _ELSEWHERE) -> CheckpointError:
        return CheckpointError(f"{self._name} {fault}. {remedy}")

    def read(self, problem: dict[str, str], own: set[str]) -> Saved | None:
        """None if there is no such file yet. The `own` parts hold objects of rarefit's."""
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
            intact = record.pop("sha256") == _checksum(record)
            saved = Saved.from_record(record) if intact else None
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
            saved = None
        if saved is None:
            raise self.refusal("is damaged: its contents do not match its checksum")
        if differing := [part for part in problem if saved.problem.get(part) != problem[part]]:
            # That release digested its own source along with such objects.
            if record["written_by"]["rarefit"] == "0.1.0" and own.issuperset(differing):
                return replace(saved, problem=problem, unchecked=tuple(differing))
            fault = f"belongs to another problem: it differs in the {' and the '.join(differing)}"
            if (python := record["written_by"]["python"]) != _python():
                fault += (
                    f". It was written under Python {python}, which compiles functions otherwise"
                )
            raise self.refusal(fault)
        return saved

    def write(self, saved: Saved) -> None:
        """All or nothing: a new file, flushed to the disk, takes the old one's place."""
        record = saved.to_record()
        text = _json.dumps(record | {"sha256": _checksum(record)})
        draft = self.path.with_name(f".{self.path.name}.{secrets.token_hex(4)}.tmp")
        try:
            with draft.open("x", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            with suppress(OSError):
                draft.chmod(self.path.stat().st_mode)
            os.replace(draft, self.path)
        finally:
            with suppress(OSError):
                draft.unlink()

    def sweep(self) -> None:
        """Removes the drafts that killed runs left behind."""
        pattern = f".{glob.escape(self.path.name)}.{'[0-9a-f]' * 8}.tmp"
        with suppress(OSError):
            for draft in self.path.parent.glob(pattern):
                draft.unlink()


def _checksum(record: dict[str, Any]) -> str:
    return hashlib.sha256(_json.dumps(record, canonical=True).encode()).hexdigest()


def _python() -> str:
    return ".".join(platform.python_version_tuple()[:2])
