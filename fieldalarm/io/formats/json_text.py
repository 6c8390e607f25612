"""JSON from an agency, within limits."""

import contextlib
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from fieldalarm.core.errors import DataError, FieldAlarmError

#: The deepest nesting of lists and objects. The agencies' files have 9 levels.
MOST_LEVELS = 50
#: The most characters. A century of USGS readings, four an hour, has 300 million.
LONGEST = 500_000_000
#: Matches the start of a text that is JSON, perhaps below a comment.
_START = r'\s*((//|```).*\n\s*)?((\[\s*)*\{\s*["}]|\[\s*[\[\]])'


@contextlib.contextmanager
def parsed(text: str, origin: str, publisher: str) -> Iterator[Any]:
    """Give the content of a text, with numbers as written, and report a part that is not as expected."""
    if len(text) > LONGEST:
        raise DataError(f"{origin} has over {LONGEST:,} characters of JSON. Download it in shorter periods.")
    if _levels(text) > MOST_LEVELS:
        raise DataError(f"{origin} nests its JSON more than {MOST_LEVELS} levels deep. Download it again.")
    try:
        yield json.loads(text, parse_float=str, parse_int=str, parse_constant=str, strict=False)
    except FieldAlarmError:
        raise
    except json.JSONDecodeError as error:
        raise DataError(
            f"{origin} is damaged or cut short: the JSON fails in line {error.lineno} ({error.msg}). "
            "Download it again."
        ) from None
    except (LookupError, TypeError, AttributeError, ValueError, RecursionError) as error:
        lacking = f"it lacks {error}" if isinstance(error, KeyError) else "a part has another form"
        raise DataError(
            f"{origin} is not JSON as {publisher} writes it: {lacking}. Download it again."
        ) from None


def _levels(text: str) -> int:
    """How deeply the brackets outside strings are nested."""
    unescaped = text.replace("\\\\", "").replace('\\"', "").encode(errors="replace")
    marks = np.frombuffer(unescaped.translate(None, bytes(set(range(256)) - set(b'"[]{}'))), np.uint8)
    outside = ~np.logical_xor.accumulate(marks == ord('"'))
    brackets = marks[outside & (marks != ord('"'))]
    return int(np.where(np.isin(brackets, list(b"[{")), 1, -1).cumsum().max(initial=0))


def is_json(text: str) -> bool:
    """Whether a text starts as JSON does."""
    return bool(re.match(_START, text[:1000]))
