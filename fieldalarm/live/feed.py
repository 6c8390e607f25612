"""The rows of a feed: a pipe, a file or a folder, read once or followed."""

import contextlib
import heapq
import itertools
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fieldalarm.core.errors import DataError
from fieldalarm.io.dialect import Expected
from fieldalarm.io.documents import SIGNATURES
from fieldalarm.io.reader import data_files
from fieldalarm.io.rows import OtherSite, Row, Rows
from fieldalarm.live.lines import PAUSE, Tail, piped_lines, stamp_of
from fieldalarm.live.log import Log
from fieldalarm.live.snapshot import snapshot_rows

#: The seconds for which a file must stay the same to count as finished.
SETTLED = 10.0

_LONGEST_WAIT = 8  # looks, for files that keep changing
_HEAD = 200  # lines that show how a file can be read
_SORTED_AT_ONCE = 20_000  # rows
_A_MONTH = 30 * 86_400
_BINARY = (b"\x1f\x8b", *SIGNATURES)
_UNFINISHED = {".part", ".partial", ".tmp", ".crdownload", ".download"}


class Feed:
    """A source of rows. What cannot be used is told to the log, and counted in `flaws`."""

    def __init__(self, source: Path | None, follow: bool, expected: Expected, log: Log) -> None:
        self.source, self.follow, self.expected, self.log, self.flaws = source, follow, expected, log, 0

    def rows(self) -> Iterator[Row | None]:
        """Yield the rows as they come, and None whenever the feed has no more for the moment."""
        source = self.source
        if source is not None and (source.is_file() or source.is_dir() or not source.exists()):
            yield from self._from_files(source)
            return
        while True:
            parser, numbers = Rows(self.expected), itertools.count(1)
            for line in piped_lines(source, self.expected.options.encoding):
                yield from [None] if line is None else self.parsed(parser, [(next(numbers), line)], "")
            if not self.follow:
                return
            time.sleep(PAUSE)  # and wait for the pipe's next writer

    def parsed(self, parser: Rows, lines: Iterable[tuple[int, str]], where: str) -> Iterator[Row]:
        """Yield the rows in numbered lines."""
        for number, line in lines:
            try:
                row = parser.parse(line)
            except DataError as error:
                self.flaws += 1
                self.log.once(f"{str(error).rstrip('.')}.", f"Line {number}{where} was skipped")
                row = Row(None, {}, False, [], (error.site,)) if isinstance(error, OtherSite) else None
            if row is not None:
                for flaw in row.flaws:
                    self.log.once(f"{flaw}.", f"Line {number}{where}")
                yield row

    def _from_files(self, source: Path) -> Iterator[Row | None]:
        files: dict[Path, _File] = {}
        looks = 0
        while True:
            files = {path: files.get(path) or _File(path, self) for path in self._paths(source)}
            changing = [file for file in files.values() if file.has_changed()]
            looks = looks + 1 if changing else 0
            if not (self.follow and 0 < looks < _LONGEST_WAIT):  # so that a download is mostly read whole
                looks = 0
                yield from heapq.merge(
                    *(file.rows() for file in files.values() if file.is_due()), key=_seconds
                )
                problems = {str(path): file.problem for path, file in files.items() if file.problem}
                self.log.report("file", problems)
                if not self.follow:
                    self.flaws += len(problems)
                    return
                yield None
            time.sleep(PAUSE + len(files) / 2000)

    def _paths(self, source: Path) -> list[Path]:
        try:
            found = data_files(source)
        except DataError:
            if not self.follow:
                raise
            return []
        return [path for path in found if path == source or path.suffix.lower() not in _UNFINISHED]


class _File:
    """One file of a feed. A plain one is read by the line from where it was left, and any other whole."""

    def __init__(self, path: Path, feed: Feed) -> None:
        self._path, self._feed, self._alone = path, feed, path == feed.source
        self._stamp: tuple[int, ...] | None = None
        self._changed, self._unread, self._unsettled = 0.0, False, False
        self._tail: Tail | None = None
        self._parser, self._in_order, self._read_whole = Rows(feed.expected), False, False
        self.problem = ""

    def has_changed(self) -> bool:
        """Look at the file, and return whether it has changed since the last look."""
        before, self._stamp = self._stamp, None
        with contextlib.suppress(OSError):
            self._stamp = stamp_of(self._path)
        if self._stamp in (None, before):
            return False
        self._changed, self._unread, self._unsettled = time.monotonic(), True, True
        return True

    def is_due(self) -> bool:
        """Return whether to read the file: after a change, and once more when it has settled."""
        return self._stamp is not None and (self._unread or (self._unsettled and self._is_finished()))

    def _is_finished(self) -> bool:
        return not self._feed.follow or time.monotonic() - self._changed >= SETTLED

    def rows(self) -> Iterator[Row]:
        """Yield the rows that may be new. A file that cannot be read is a `problem` once it has settled."""
        finished = self._is_finished()
        self._unread, self._unsettled = False, not finished
        try:
            yield from self._rows(finished)
            self.problem = ""
        except DataError as error:
            self.problem = str(error) if finished else self.problem
        except OSError as error:
            self._changed, self._unsettled = time.monotonic(), True  # to try again
            if finished:
                self.problem = f"Cannot read {self._path}: {error.strerror}. Check the file."

    def _rows(self, finished: bool) -> Iterator[Row]:
        feed = self._feed
        if self._tail is None or not self._tail.is_intact():
            self._tail, head = None, _examine(self._path, feed.expected, finished)
            if not head.plain and (rows := self._whole(finished, head)) is not None:
                yield from rows
                return
            if not head.rows and head.plain:  # no row yet shows how it can be read
                return
            self._tail, self._parser = Tail(self._path, feed.expected.options.encoding), Rows(feed.expected)
            self._in_order = self._alone and not feed.follow and not head.newest_first
        rows = feed.parsed(
            self._parser, self._tail.lines(finished), "" if self._alone else f" of {self._path.name}"
        )
        if self._in_order:  # a replay, in the order in which the rows came
            yield from rows
        while batch := list(itertools.islice(rows, _SORTED_AT_ONCE)):
            yield from (row._replace(whole=row.whole and self._alone) for row in _sorted(batch))

    def _whole(self, finished: bool, head: "_Head") -> Iterator[Row] | None:
        """Return the rows as `read` finds them, or None if it never could and the lines are worth trying."""
        try:
            rows = snapshot_rows(self._path, self._feed.expected, finished, self._feed.log)
        except DataError:
            if self._read_whole or not head.rows:
                raise
            return None
        self._read_whole = True
        return rows


class _Head(NamedTuple):
    """What the first lines of a file show. A `plain` file has no preamble, and can be read by the line."""

    plain: bool
    rows: bool
    newest_first: bool = False


def _examine(path: Path, expected: Expected, finished: bool) -> _Head:
    with path.open("rb") as file:
        if file.read(4).startswith(_BINARY):
            return _Head(False, False)
    head = itertools.islice(Tail(path, expected.options.encoding).lines(finished), _HEAD)
    lines = [line for _, text in head if (line := text.strip("\ufeff ")).strip("\t,;|")]
    parser, times, refused, rows = Rows(expected), [], [], False
    for place, line in enumerate(lines):
        try:
            times += [_seconds(row)] if (row := parser.parse(line)) else []
        except OtherSite:
            rows = True
        except DataError:
            refused.append(place)
    rows, steps = rows or bool(times), np.diff(times)
    preamble = refused[:1] == [0] or any(line.startswith("#") for line in lines[:1])
    plain = (rows and lines[-1].startswith("{")) or (not preamble and (rows or not refused))
    return _Head(plain, rows, int(np.sum(steps < 0)) > max(1, int(np.sum(steps > 0))))


def _seconds(row: Row) -> float:
    return 0.0 if row.time is None else row.time if isinstance(row.time, float) else row.time.timestamp()


def _sorted(rows: list[Row]) -> list[Row]:
    """Sort rows by time. One that is far from both its neighbours may be mistyped, and stays beside them."""
    dated = [row for row in rows if row.time is not None]
    keys = [_seconds(row) for row in dated]
    for place in range(1, len(keys) - 1):
        if min(abs(keys[place] - keys[other]) for other in (place - 1, place + 1)) > _A_MONTH:
            keys[place] = keys[place - 1]
    ordered = [dated[place] for place in sorted(range(len(keys)), key=keys.__getitem__)]
    return [row for row in rows if row.time is None] + ordered
