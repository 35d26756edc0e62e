"""Work on other threads, so that the caller's stays free for the clock and for Ctrl-C."""

import contextvars
import threading
import time
from collections.abc import Callable

from rarefit import _core

POLL = 0.05
_GRACE = 0.5


def supervise(
    work: Callable[[], None],
    n_threads: int,
    token: _core.Token,
    max_time: float,
    on_poll: Callable[[float], None] = lambda elapsed: None,
) -> None:
    """Run `work` on each thread until all return, one raises, time is up, or Ctrl-C.

    The token is cancelled on the way out. A thread that ignores it, being stuck inside the user's
    function, is left behind after a short grace.
    """
    errors: list[BaseException] = []

    def guarded(finished: threading.Event) -> None:
        try:
            work()
        except _core.Cancelled:
            pass
        except BaseException as error:
            errors.append(error)
            token.cancel()
        finally:
            finished.set()

    # Events, since Thread.join does not survive a KeyboardInterrupt in every version of Python.
    running: list[threading.Event] = []
    start = time.monotonic()
    try:
        for _ in range(n_threads):
            finished, run = threading.Event(), contextvars.copy_context().run
            threading.Thread(target=run, args=(guarded, finished), daemon=True).start()
            running.append(finished)
        for finished in running:
            while not token.cancelled and (left := start + max_time - time.monotonic()) > 0:
                if finished.wait(min(POLL, left)):
                    break
                on_poll(time.monotonic() - start)
    finally:
        token.cancel()
        give_up = time.monotonic() + _GRACE
        for finished in running:
            finished.wait(max(0.0, give_up - time.monotonic()))
    if errors:
        raise errors[0]
