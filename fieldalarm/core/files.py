"""Writing files so that an interruption or a full disk leaves the earlier ones whole."""

import contextlib
import errno
import os
import time
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

from fieldalarm.core.checks import require
from fieldalarm.core.errors import DataError

PathLike = str | os.PathLike[str]

_HELD_OPEN = (5, 32)  # the errors of Windows for a file that another program has open
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6)  # seconds, for such a program to finish reading


def as_path(path: PathLike) -> Path:
    """Check that an argument is the path of a file."""
    require(path, str | os.PathLike, "the path of a file")
    return Path(path)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, which replaces `path` only if the block raises no exception."""
    path = as_path(path)
    scratch = path.parent / f".{uuid.uuid4().hex[:8]}.{path.name}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_dir():
            raise DataError(f"Cannot write {path}: a folder has that name. Choose another.")
        yield scratch
        _flush(scratch)
        _put_in_place(scratch, path)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_texts(texts: Mapping[Path, str]) -> None:
    """Write files that belong together. None is replaced until all are written."""
    with contextlib.ExitStack() as stack:
        for path, text in texts.items():
            scratch = stack.enter_context(replacing(path))
            scratch.write_text(text, encoding="utf-8", newline="")
            _flush(scratch)  # a full disk may show only now


def check_folder(folder: Path) -> None:
    """Raise an error if results could not be written in this folder. Call it before long work."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        why = "may not be written to" if nearest.is_dir() else "is not a folder"
        raise DataError(f"Cannot write in {folder}: {nearest} {why}. Choose another place.")


def _put_in_place(scratch: Path, path: Path) -> None:
    """Replace a file. Windows refuses that while a browser or a virus scanner reads it, so wait a little."""
    for pause in (0, *_PAUSES):
        time.sleep(pause)
        try:
            scratch.replace(path)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _HELD_OPEN:
                raise
    raise DataError(
        f"Cannot write {path}: it is open in another program, or protected. Close it, or choose another place."
    )


def _flush(path: Path) -> None:
    """Put a file's content on the disk, where its file system can be asked to."""
    with path.open("rb+") as written:
        try:
            os.fsync(written.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
                raise


def as_text(cell: str) -> str:
    """Keep a spreadsheet from running a user's text as a formula.

    >>> as_text("=1+1"), as_text("Dover")
    ("'=1+1", 'Dover')
    """
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
