"""Keeping a second watch away from the state and the CAP folder of one that is running."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock

from fieldalarm.core.errors import InputError

_WAIT = 2.0  # seconds, for a watch that is just ending


@contextlib.contextmanager
def sole_use(what: Path, lock_file: Path) -> Iterator[None]:
    """Hold a lock, which the system lets go of when the process ends, however it does.

    Where no lock can be made, as on a full disk, the watch runs without one. The warning matters more.
    """
    lock = filelock.FileLock(lock_file)
    try:
        lock_file.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=_WAIT)
    except filelock.Timeout:
        raise InputError(
            f"Another watch is using {what}, and two would send every change twice. Stop the other, or give "
            "this one its own --state and --cap."
        ) from None
    except (OSError, NotImplementedError):
        pass
    try:
        yield
    finally:
        lock.release()
