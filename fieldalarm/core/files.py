"""Writing files so that an interruption or a full disk leaves the earlier ones whole."""

import contextlib
import os
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

from fieldalarm.core.checks import require
from fieldalarm.core.errors import DataError

PathLike = str | os.PathLike[str]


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
        scratch.replace(path)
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


def _flush(path: Path) -> None:
    with path.open("rb+") as written:
        os.fsync(written.fileno())


def as_text(cell: str) -> str:
    """Keep a spreadsheet from running a user's text as a formula.

    >>> as_text("=1+1"), as_text("Dover")
    ("'=1+1", 'Dover')
    """
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
