"""Lines of text as they come, from a pipe or from a file that grows or is rewritten."""

import codecs
import io
import queue
import sys
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path

from fieldalarm.core.errors import DataError
from fieldalarm.io.text import unicode_encoding

#: The seconds between looks at a quiet source.
PAUSE = 0.25

_CHUNK = 2**16


class Decoder:
    """Turns pieces of bytes into whole lines. `pending` is what has come of the next line."""

    def __init__(self, encoding: str | None) -> None:
        self.pending, self._encoding = "", encoding
        self._decoder: io.IncrementalNewlineDecoder | None = None

    def lines(self, chunk: bytes) -> list[str]:
        """Return the lines that a piece completes."""
        if self._decoder is None:
            decoder = codecs.getincrementaldecoder(unicode_encoding(chunk) or self._encoding or "utf-8")
            self._decoder = io.IncrementalNewlineDecoder(decoder(_WESTERN), translate=True)
        *lines, self.pending = (self.pending + self._decoder.decode(chunk)).split("\n")
        return lines


def piped_lines(pipe: Path | None, encoding: str | None) -> Iterator[str | None]:
    """Yield the lines of a named pipe or of standard input, and None whenever none has come for a moment."""
    chunks: queue.Queue[bytes | Exception] = queue.Queue(maxsize=4)

    def pump() -> None:
        try:
            with io.FileIO(sys.stdin.fileno() if pipe is None else pipe, closefd=pipe is not None) as source:
                while chunk := source.read(_CHUNK):
                    chunks.put(chunk)
            chunks.put(b"")
        except Exception as error:
            chunks.put(error)

    threading.Thread(target=pump, daemon=True).start()
    decoder = Decoder(encoding)
    while True:
        try:
            chunk = chunks.get(timeout=PAUSE)
        except queue.Empty:
            yield None
            continue
        if isinstance(chunk, Exception):
            cause = getattr(chunk, "strerror", None) or chunk
            raise DataError(f"Cannot read the readings: {cause}. Check the file.") from chunk
        if not chunk:
            yield decoder.pending
            return
        yield from decoder.lines(chunk)


def stamp_of(path: Path) -> tuple[int, ...]:
    """Return numbers that change when a file does."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


class Tail:
    """The lines of a file that have not been read yet. The file is open only while a piece is read."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path, self._decoder = path, Decoder(encoding)
        self._offset, self._checksum, self._count = 0, 0, 0

    def is_intact(self) -> bool:
        """Return whether the file still begins with all that has been read."""
        checksum = 0
        with self._path.open("rb") as file:
            for start in range(0, self._offset, _CHUNK):
                checksum = zlib.crc32(file.read(min(_CHUNK, self._offset - start)), checksum)
        return checksum == self._checksum

    def lines(self, finished: bool) -> Iterator[tuple[int, str]]:
        """Yield the new lines with their numbers.

        A last line with no end may be half written. It is given if the file is `finished` or it is a whole
        JSON object, and again if it grows.
        """
        checked = None
        while True:
            stamp = stamp_of(self._path)
            with self._path.open("rb") as file:
                file.seek(self._offset)
                chunk = file.read(_CHUNK)
            if not stamp == checked == stamp_of(self._path) and not self.is_intact():
                return  # the piece is of another version
            if not chunk:
                break
            checked = stamp
            self._offset, self._checksum = self._offset + len(chunk), zlib.crc32(chunk, self._checksum)
            for line in self._decoder.lines(chunk):
                self._count += 1
                yield self._count, line
        if (last := self._decoder.pending) and (finished or (last[0], last[-1]) == ("{", "}")):
            yield self._count + 1, last


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


#: Bytes that are not UTF-8 are read as Western Windows text, so that "µg/m³" survives.
_WESTERN = "fieldalarm.western"
codecs.register_error(_WESTERN, _as_western)
