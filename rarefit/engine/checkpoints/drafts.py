"""Rewriting a file that other processes rewrite too, with no lock that a stopped one could keep.

A writer makes its draft, removes all the others, reads the file, and renames its draft over it. Of
two writers that overlap, the later removes the draft of the earlier, which then starts again. So a
rename succeeds only if the file is still the one that was read.
"""

import errno
import glob
import os
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_PATIENCE = 2.0  # seconds after which another's draft is taken to be abandoned
_ATTEMPTS = 30


def rewrite(path: Path, contents: Callable[[], str | None]) -> None:
    """All or nothing. `contents` reads the file and gives its new text, or None to leave it."""
    for attempt in range(_ATTEMPTS):
        time.sleep(attempt * secrets.randbelow(20) / 1000)
        give_up = time.monotonic() + _PATIENCE
        while any(map(_is_fresh, _drafts(path))) and time.monotonic() < give_up:
            time.sleep(secrets.randbelow(20) / 1000)
        draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
        draft.touch(exist_ok=False)
        try:
            with suppress(FileNotFoundError):  # another writer has removed the draft
                if _written(draft, path, contents):
                    return
        except OSError as error:
            if error.errno != errno.ESTALE:  # as NFS says it
                raise
        finally:
            with suppress(OSError):
                draft.unlink()
    raise OSError(errno.EBUSY, "too many processes are saving it")  # internal


def _written(draft: Path, path: Path, contents: Callable[[], str | None]) -> bool:
    for other in _drafts(path):
        if other != draft:
            with suppress(OSError):
                other.unlink()
            if _is_fresh(other):  # it is open on Windows, or another user's
                return False
    if (text := contents()) is not None:
        with draft.open("r+", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            draft.chmod(path.stat().st_mode)
        os.replace(draft, path)
    return True


def _drafts(path: Path) -> list[Path]:
    return list(path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.tmp"))


def _is_fresh(draft: Path) -> bool:
    try:
        return abs(time.time() - draft.stat().st_mtime) < _PATIENCE
    except OSError:
        return False
