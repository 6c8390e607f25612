"""What a run has to tell besides its results."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

from fieldalarm.core.errors import FieldAlarmWarning


@contextlib.contextmanager
def warnings_as_notices() -> Iterator[list[str]]:
    """Yield a list that holds the messages of our own warnings, each once, when the block has ended."""
    notices: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FieldAlarmWarning)
        yield notices
    notices.extend(dict.fromkeys(str(each.message) for each in caught if each.category is FieldAlarmWarning))
    for warning in caught:
        if warning.category is not FieldAlarmWarning:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


def without_folders(notice: str) -> str:
    """Return a notice that names a file but not where it was kept, since a page is passed on."""
    file, colon, rest = notice.partition(": ")
    is_path = colon and len(file) < 1000 and Path(file).is_file()
    return f"{Path(file).name}: {rest}" if is_path else notice
