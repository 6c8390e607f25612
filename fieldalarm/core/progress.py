"""What long work says of itself on standard error: its stages anywhere, and bars on a terminal or in a notebook.

``TQDM_DISABLE=1`` turns both off.
"""

import contextlib
import contextvars
import os
import sys
import threading
import time
from collections.abc import Collection, Iterator
from typing import TypeVar

Item = TypeVar("Item")

_SILENT_SECONDS = 3.0  # work that ends sooner says nothing
_SECONDS_BETWEEN_COUNTS = 10.0

_SHOWING = threading.Lock()


class _Log:
    """The lines of one long run. Until it is opened, only the latest is kept."""

    def __init__(self) -> None:
        self._begun, self._lock = time.monotonic(), threading.Lock()
        self._open, self._held = False, ""

    def write(self, text: str) -> None:
        minutes, seconds = divmod(round(time.monotonic() - self._begun), 60)
        with self._lock:
            self._held = f"[{minutes}:{seconds:02}] {text}"
            if self._open:
                print(self._held, file=sys.stderr, flush=True)

    def open(self) -> None:
        with self._lock:
            self._open = True
            if self._held:
                print(self._held, file=sys.stderr, flush=True)


_LOG = contextvars.ContextVar[_Log | None]("log", default=None)


@contextlib.contextmanager
def reporting_stages() -> Iterator[None]:
    """Print a line for each `stage` of this block, from the time when it has taken a few seconds."""
    log = _Log()
    timer, token = threading.Timer(_SILENT_SECONDS, log.open), _LOG.set(log)
    if not os.environ.get("TQDM_DISABLE"):
        timer.start()
    try:
        yield
    finally:
        timer.cancel()
        _LOG.reset(token)


def stage(what: str) -> None:
    """Say what begins now, if stages are being reported."""
    if (log := _LOG.get()) is not None:
        log.write(what)


def progress(items: Collection[Item], what: str) -> Iterator[Item]:
    """Yield the items and show how far they have come, unless an outer loop does so already."""
    if len(items) < 2 or not _SHOWING.acquire(blocking=False):
        yield from items
        return
    try:
        if sys.stderr.isatty() or "ipykernel" in sys.modules:
            from tqdm import tqdm

            yield from tqdm(items, desc=what, delay=1, leave=False)
        else:
            yield from _counted(items, what)
    finally:
        _SHOWING.release()


def _counted(items: Collection[Item], what: str) -> Iterator[Item]:
    """Yield the items with a line now and then, which suits a pipe or a file as a bar does not."""
    said = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - said >= _SECONDS_BETWEEN_COUNTS:
            stage(f"{what}: {done:,} of {len(items):,} done")
            said = time.monotonic()
        yield item
