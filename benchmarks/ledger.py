"""The checkpoint of a long study: one line of JSON for each run that has finished."""

from __future__ import annotations

import hashlib
import json
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]


def commit() -> str:
    """It ends in "-dirty" if the tree has changed since."""
    try:
        command = ["git", "describe", "--always", "--dirty"]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout.strip()
    except FileNotFoundError:
        return ""


class Ledger:
    """Refuses a file that was written by other code, so that a study never mixes two versions."""

    def __init__(self, path: Path | None, sources: Iterable[Path]) -> None:
        digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
        self._path, self.commit = path, commit() or "unknown"
        self.rows: dict[tuple[str, int], Any] = {}
        self._size: int | None = None  # to which the file must be cut before it grows
        if path is None or not path.exists() or not path.stat().st_size:
            self._append({"sources": digest, "commit": self.commit})
            return
        data = path.read_bytes()
        whole = data[: data.rfind(b"\n") + 1]  # a kill can cut the last line short
        try:
            head, *rows = map(json.loads, whole.splitlines())
            theirs, self.commit = head["sources"], head["commit"]
            self.rows = {(case, seed): row for case, seed, row in rows}
        except (KeyError, TypeError, ValueError):
            raise SystemExit(
                f"{path} is not a checkpoint of this study. Name a new file."
            ) from None
        if theirs != digest:
            raise SystemExit(
                f"{path} was begun at commit {self.commit}, and the code has changed since."
                " Go back to that commit, or name a new file."
            )
        self._size = len(whole) if whole != data else None

    def add(self, case: str, seed: int, row: Any) -> None:
        self.rows[case, seed] = row
        self._append([case, seed, row])

    def _append(self, entry: Any) -> None:
        if self._path:
            with self._path.open("a", encoding="utf-8") as file:
                if self._size is not None:
                    file.truncate(self._size)
                    self._size = None
                print(json.dumps(entry), file=file)
