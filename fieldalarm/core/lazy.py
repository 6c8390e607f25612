"""Arrays that are computed piece by piece, on Dask. Only this module imports it."""

import contextlib
import ctypes
import itertools
import math
import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fieldalarm.core.arrays import Floats, batches
from fieldalarm.core.checks import suggestion
from fieldalarm.core.errors import FieldAlarmWarning, InputError
from fieldalarm.core.progress import progress

#: A function that computes the values at a range of indices on each axis.
Plan = Callable[[Sequence[range]], Floats]

_CHUNK_BYTES = 2**26
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def _dask() -> Any:
    try:
        import dask.array
    except ImportError:
        raise InputError('chunks= needs Dask. Install it with: pip install "fieldalarm[scale]"') from None
    return dask


def computed(planner: Callable[[], Plan], sizes: Mapping[str, int], chunks: Mapping[str, int] | None) -> Any:
    """Return a plan's values, as a lazy array if `chunks` is given. The memory needed is checked first."""
    if chunks is not None and not isinstance(chunks, Mapping):
        raise InputError(f'chunks must give lengths by dimension, as in {{"time": 64}}, not {chunks!r}.')
    lengths = dict(sizes)
    for name, length in (chunks or {}).items():
        if name not in sizes:
            raise InputError(f"There is no dimension {name!r} to chunk. {suggestion(name, sizes)}")
        if not isinstance(length, int | np.integer) or not (length > 0 or length == -1):
            raise InputError(f"A chunk's length in {name} must be a positive whole number, not {length!r}.")
        lengths[name] = sizes[name] if length == -1 else min(int(length), sizes[name])
    needed, memory = 8 * math.prod(lengths.values()), _memory()
    if needed > 0.7 * memory:
        raise InputError(
            f"{'This simulation' if chunks is None else 'Each chunk'} would take {needed / 2**30:,.1f} GiB, and this "
            f"machine has {memory / 2**30:,.1f} GiB of memory. Go piece by piece with chunks={_default_chunks(sizes)}."
        )
    plan = planner()
    if chunks is None and needed < 0.2 * memory:
        return plan([range(size) for size in sizes.values()])
    if chunks is None:
        return _piece_by_piece(plan, sizes)
    whole = _Planned(plan, tuple(sizes.values()))
    return _dask().array.from_array(whole, tuple(lengths.values()), name=False, fancy=False, meta=np.empty(0))


def _piece_by_piece(plan: Plan, sizes: Mapping[str, int]) -> Floats:
    """Compute the values in pieces, for when memory cannot hold a whole array for each term of a sum."""
    values = np.empty(tuple(sizes.values()))
    lengths = _default_chunks(sizes)
    for piece in itertools.product(*(batches(size, lengths.get(name, size)) for name, size in sizes.items())):
        values[piece] = plan([range(part.start, part.stop) for part in piece])
    return values


def _default_chunks(sizes: Mapping[str, int]) -> dict[str, int]:
    """Return chunk lengths that fit in `_CHUNK_BYTES`, by repeatedly halving the longest side."""
    lengths = dict(sizes)
    while 8 * math.prod(lengths.values()) > _CHUNK_BYTES:
        longest = max(lengths, key=lambda name: lengths[name])
        lengths[longest] = 2 ** ((lengths[longest] - 1).bit_length() - 1)
    return {name: length for name, length in lengths.items() if length < sizes[name]}


def _memory() -> float:
    """Return the machine's memory in bytes, or what a container allows of it. If neither is known, it is infinite."""
    limits = [math.inf]
    for ask in _posix_memory, _windows_memory:
        with contextlib.suppress(AttributeError, ValueError, OSError):
            limits.append(ask())
    for file in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(file).read_text()))
    return min(limit for limit in limits if limit > 0)


def _posix_memory() -> int:
    return max(os.sysconf("SC_PHYS_PAGES"), 0) * os.sysconf("SC_PAGE_SIZE")  # each is -1 if it is not known


def _windows_memory() -> int:
    """Ask for a MEMORYSTATUSEX. Its 64 bytes start with that length, and their second eight are the total memory."""
    status = (ctypes.c_uint64 * 8)(64)
    windows: Any = ctypes
    return status[1] if windows.windll.kernel32.GlobalMemoryStatusEx(status) else 0


@dataclass(frozen=True)
class _Planned:
    """A plan that can be sliced like an array, which is how Dask asks for a chunk."""

    plan: Plan
    shape: tuple[int, ...]
    dtype = np.dtype(float)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: tuple[Any, ...]) -> Floats:
        keys = [*key, *[slice(None)] * (self.ndim - len(key))]
        wanted = [
            np.arange(*k.indices(n)) if isinstance(k, slice) else np.array(k % n)
            for k, n in zip(keys, self.shape, strict=True)
        ]
        if not all(indices.size for indices in wanted):
            return np.empty([indices.size for indices in wanted if indices.ndim])
        values = self.plan([range(int(indices.min()), int(indices.max()) + 1) for indices in wanted])
        return values[tuple(slice(None, None, k.step) if isinstance(k, slice) else 0 for k in keys)]


def is_lazy(data: Any) -> bool:
    """Whether an xarray object's values are on Dask."""
    return bool(getattr(data, "chunks", None))


def delayed(function: Callable[..., Any], *arguments: Any) -> Any:
    """A call that Dask will make, with any lazy arguments computed first."""
    return _dask().delayed(function, pure=False)(*arguments)


def gathered(calls: Sequence[Any]) -> list[Any]:
    """The results of delayed calls, from whichever scheduler or cluster is in use."""
    return list(_dask().compute(*calls))


def mapped(function: Callable[[Any], Any], items: Sequence[Any], stage: str) -> list[Any]:
    """Return the function's result for each item: from Dask's scheduler if the user has set one, or else in turn."""
    dask = sys.modules.get("dask")
    if dask is None or len(items) < 2 or not dask.config.get("scheduler", None):
        return [function(item) for item in progress(items, stage)]
    shared, results = dask.delayed(function, traverse=False), []
    calls = [
        delayed(_with_warnings, shared, dask.delayed(item, traverse=False), os.getpid()) for item in items
    ]
    for result, messages in gathered(calls):
        results.append(result)
        for message in messages:
            warnings.warn(message, stacklevel=2)
    return results


def _with_warnings(function: Callable[[Any], Any], item: Any, caller: int) -> tuple[Any, list]:
    """Return the result, and the warnings that the caller's process would not otherwise hear of."""
    if os.getpid() == caller:
        return function(item), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FieldAlarmWarning)
        return function(item), [each.message for each in caught if each.category is FieldAlarmWarning]


def stacked(calls: Sequence[Any], lengths: Sequence[int], shape: tuple[int, ...], dtype: Any) -> Any:
    """Concatenate delayed calls into one lazy array. Call i returns ``lengths[i]`` rows of this shape."""
    array, meta = _dask().array, np.empty(0, dtype)
    parts = [array.from_delayed(call, (n, *shape), meta=meta) for call, n in zip(calls, lengths, strict=True)]
    return evened(array.concatenate(parts))


def evened(array: Any) -> Any:
    """Rechunk a lazy array so that its chunks have equally many rows, as Zarr requires."""
    return array.rechunk({0: max(array.chunks[0])})
