"""Standard output and standard error, written so that a full disk or a stalled reader cannot stop a watch."""

import collections
import os
import threading
from typing import TextIO

#: In seconds: the wait for a line to be written, and the wait at the end for a reader that takes nothing.
WAIT, LINGER = 1.0, 10.0

_RETRY = 1.0  # seconds
_MOST_WAITING = 1000  # lines


class Outlet:
    """Writes lines to a stream from a thread of its own. Those that cannot be written wait, as far as there is room.

    An outlet that is `essential` is all that its program is for. It waits for its reader as `print` would, and raises
    BrokenPipeError when that has gone.

    Attributes
    ----------
    problem
        Why lines are not getting through at present, if they are not.
    """

    def __init__(self, stream: TextIO | None, essential: bool = False) -> None:
        self.problem = ""
        self._stream, self._essential = stream, essential
        self._waiting = collections.deque[bytes]()
        self._changed = threading.Condition()
        self._is_open = True
        self._written = 0
        self._descriptor = _descriptor_of(stream)
        if self._descriptor is not None:
            threading.Thread(target=self._work, args=[self._descriptor], daemon=True).start()

    def write(self, text: str) -> None:
        """Write whole lines, and wait a moment for that unless the stream is known to be failing."""
        if self._stream is None:
            return
        if self._descriptor is None:
            self._write_in_memory(self._stream, text)
            return
        with self._changed:
            if len(self._waiting) >= _MOST_WAITING:
                del self._waiting[1]  # the first may be half written
            if self._is_open:
                self._waiting.append(text.encode(self._stream.encoding, "backslashreplace"))
                self._changed.notify_all()
            limit = None if self._essential else WAIT
            if not self._changed.wait_for(lambda: self.problem or not self._waiting, limit):
                self.problem = "its reader takes nothing"
            if self._essential and not self._is_open:
                raise BrokenPipeError

    def close(self) -> None:
        """Wait for as long as the lines that are left keep being taken."""
        with self._changed:
            written = None
            while self._waiting and self._written != written:
                written = self._written
                self._changed.wait_for(lambda: not self._waiting, LINGER)
            self._is_open = False
            self._changed.notify_all()

    def _write_in_memory(self, stream: TextIO, text: str) -> None:
        """Write to a stream that is no file of the system's, such as a notebook's."""
        try:
            stream.write(text)
            stream.flush()
            self.problem = ""
        except (OSError, ValueError) as error:
            if self._essential and isinstance(error, BrokenPipeError):
                raise
            self.problem = str(error)

    def _work(self, descriptor: int) -> None:
        """Write past the stream's buffer, whose lock a stalled write would still hold when Python exits."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or not self._is_open)
                if not self._is_open:
                    return
                data = self._waiting[0]
            try:
                count = os.write(descriptor, data)
            except OSError as error:
                self._fail(error)
            else:
                self._advance(data[count:])

    def _advance(self, rest: bytes) -> None:
        with self._changed:
            self._written += 1
            self._waiting.popleft()
            if rest:
                self._waiting.appendleft(rest)
            if not self._waiting:
                self.problem = ""
            self._changed.notify_all()

    def _fail(self, error: OSError) -> None:
        with self._changed:
            self.problem = error.strerror or type(error).__name__
            if isinstance(error, BrokenPipeError):
                self._is_open = False
                self._waiting.clear()
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._is_open, _RETRY)


def _descriptor_of(stream: TextIO | None) -> int | None:
    """Return the file descriptor of a stream that has one, after writing what is in its buffer."""
    if stream is None:
        return None
    try:
        stream.flush()
        return stream.fileno()
    except (OSError, ValueError, AttributeError):
        return None
