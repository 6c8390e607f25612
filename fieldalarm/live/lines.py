"""Lines of text as they come, from standard input or from a file that may grow."""

import codecs
import io
import os
import queue
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from fieldalarm.core.errors import DataError
from fieldalarm.io.text import unicode_encoding

_PAUSE = 0.25  # seconds between looks at a quiet source


def lines_of(file: Path | None, follow: bool) -> Iterator[str | None]:
    """The lines, with None whenever none has come for a moment."""
    waiting: queue.Queue[str | Exception | None] = queue.Queue(maxsize=10_000)

    def pump() -> None:
        try:
            for line in _lines(file, follow):
                waiting.put(line)
            waiting.put(None)
        except Exception as error:
            waiting.put(error)

    threading.Thread(target=pump, daemon=True).start()
    while True:
        try:
            item = waiting.get(timeout=_PAUSE)
        except queue.Empty:
            yield None
            continue
        if isinstance(item, OSError):
            raise DataError(f"Cannot read the readings: {item.strerror}. Check the file.") from item
        if isinstance(item, Exception):
            raise item
        if item is None:
            return
        yield item


def _lines(file: Path | None, follow: bool) -> Iterator[str]:
    """Whole lines. A followed file is read anew when it is replaced or cut short."""
    while True:
        while follow and file is not None and not file.exists():
            time.sleep(_PAUSE)
        with io.FileIO(sys.stdin.fileno() if file is None else file, closefd=file is not None) as source:
            chunks = _growing(source, file) if follow and file else iter(lambda: source.read(2**16), b"")
            yield from _decoded(chunks, whole_lines_only=follow)
        if not follow:
            return


def _growing(source: io.FileIO, file: Path) -> Iterator[bytes]:
    while True:
        if chunk := source.read(2**16):
            yield chunk
            continue
        try:
            if (
                not os.path.samestat(file.stat(), os.fstat(source.fileno()))
                or file.stat().st_size < source.tell()
            ):
                return
        except FileNotFoundError:
            return
        time.sleep(_PAUSE)


def _decoded(chunks: Iterator[bytes], whole_lines_only: bool) -> Iterator[str]:
    decoder, pending = None, ""
    for chunk in chunks:
        if decoder is None:
            encoding = unicode_encoding(chunk) or "utf-8"
            decoder = io.IncrementalNewlineDecoder(
                codecs.getincrementaldecoder(encoding)(_WESTERN), translate=True
            )
        *lines, pending = (pending + decoder.decode(chunk)).split("\n")
        yield from lines
    if pending and not whole_lines_only:
        yield pending


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


#: Bytes that are not UTF-8 are read as Western Windows text, so that "µg/m³" survives.
_WESTERN = "fieldalarm.western"
codecs.register_error(_WESTERN, _as_western)
