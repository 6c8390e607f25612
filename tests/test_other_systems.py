"""What differs on systems that are not POSIX, with stand-ins for their calls and errors."""

import ast
import ctypes
import errno
import os
import struct
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from examples import FIELD

import fieldalarm as fa

AXES = {"x": np.arange(64), "y": np.arange(64), "time": np.arange(64)}  # 2 MiB of values


def test_the_memory_guard_asks_windows(monkeypatch):
    def global_memory_status(status):
        if struct.unpack_from("<I", status) != (ctypes.sizeof(status),):
            return 0
        struct.pack_into("<IQQ", status, 4, 50, 2**20, 2**30)  # the load, the total, and what is free
        return 1

    monkeypatch.delattr(os, "sysconf", raising=False)
    windows = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=global_memory_status))
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    with pytest.raises(fa.InputError, match="Go piece by piece"):
        fa.simulate(FIELD, **AXES)


def test_a_system_that_does_not_know_its_memory_still_simulates(monkeypatch):
    monkeypatch.setattr(os, "sysconf", lambda name: -1, raising=False)
    assert fa.simulate(FIELD, **AXES).size == 64**3


@pytest.mark.parametrize("refusals", [2, 100])
def test_a_file_that_another_program_holds_is_waited_for_and_kept_whole(refusals, tmp_path, monkeypatch):
    (path := tmp_path / "field.json").write_text("earlier")
    replace, left = Path.replace, iter(range(refusals))

    def held(self, target):
        if next(left, None) is None:
            return replace(self, target)
        error = PermissionError(errno.EACCES, "Access is denied")
        error.winerror = 5
        raise error

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    if refusals == 2:
        fa.save(FIELD, path)
        assert fa.load(path) == FIELD
    else:
        with pytest.raises(fa.DataError, match="open in another program"):
            fa.save(FIELD, path)
        assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_system_need_not_sync_but_a_full_one_is_told(tmp_path, monkeypatch):
    def sync(descriptor):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", sync)
    code = errno.EINVAL
    fa.save(FIELD, tmp_path / "field.json")
    code = errno.ENOSPC
    with pytest.raises(fa.DataError, match="Cannot write"):
        fa.save(FIELD + FIELD, tmp_path / "field.json")
    assert fa.load(tmp_path / "field.json") == FIELD


@pytest.mark.slow
def test_the_package_uses_nothing_that_only_posix_has():
    modules = {"fcntl", "grp", "pwd", "resource", "select", "termios", "syslog"}
    names = {"fork", "getuid", "mkfifo", "setsid", "tzset", "O_DIRECTORY", "O_NONBLOCK", "SIGALRM", "SIGHUP"}
    found = []
    for path in Path(fa.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            imported = {each.name for each in node.names} if isinstance(node, ast.Import) else set()
            if modules & {*imported, getattr(node, "module", None)} or getattr(node, "attr", None) in names:
                found.append(f"{path.name}:{node.lineno}")
    assert found == []
