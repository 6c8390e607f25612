"""Progress bars, shown on a terminal or in a notebook once work has taken a second."""

import sys
import threading
from collections.abc import Collection, Iterator
from typing import TypeVar

Item = TypeVar("Item")

_SHOWING = threading.Lock()


def progress(items: Collection[Item], what: str) -> Iterator[Item]:
    """Yield the items, with a bar on standard error unless one is showing. ``TQDM_DISABLE=1`` turns it off."""
    interactive = sys.stderr.isatty() or "ipykernel" in sys.modules
    if not (interactive and len(items) > 1 and _SHOWING.acquire(blocking=False)):
        yield from items
        return
    from tqdm import tqdm

    try:
        yield from tqdm(items, desc=what, delay=1, leave=False)
    finally:
        _SHOWING.release()
