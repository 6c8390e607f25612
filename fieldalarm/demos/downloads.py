"""Fetching the demos' data once, with checksums."""

import importlib.resources
import os
import sys
from pathlib import Path
from typing import NamedTuple

from fieldalarm.core.checks import suggestion
from fieldalarm.core.errors import DataError, InputError


class DataSet(NamedTuple):
    """The folder that holds a data set here, and the address of its files."""

    folder: str
    address: str


_HOST = "https://raw.githubusercontent.com"

DATA_SETS = {
    "north-sea": DataSet(
        "north_sea",
        f"{_HOST}/DHI/WaterBench-MIKE21HD-SouthernNorthSea/5f08c9e11b45bd0302ce379e0d710fc4469fdcc5"
        "/.preprocessing/raw_data/CMEMS/",
    ),
    "beijing": DataSet(
        "beijing",
        f"{_HOST}/Peiris94-dev/Beijing-Multi-Site-Air-Quality-Analysis/0aa46c055fcca7da49ebac9329435ffe674b74c3/",
    ),
}


def demo_files(name: str) -> list[Path]:
    """Find the real records of a demo, which are downloaded into a cache the first time.

    If the environment variable ``FIELDALARM_DATA`` is set, nothing is downloaded. It then names a folder that holds
    ``north_sea/`` and ``beijing/``. Either way, each file is checked against its SHA-256.

    Parameters
    ----------
    name
        ``"north-sea"`` for 14 tide gauges, or ``"beijing"`` for 12 air-quality stations.

    Returns
    -------
    list of pathlib.Path
        The files, ready for `read`.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> record = fa.read(fa.demo_files("north-sea"))  # doctest: +SKIP
    """
    if not isinstance(name, str) or name not in DATA_SETS:
        raise InputError(f"There is no data set {name!r}. {suggestion(name, DATA_SETS)}")
    listing = (importlib.resources.files("fieldalarm.demos") / f"{name}.sha256").read_text(encoding="utf-8")
    return fetch(DATA_SETS[name], {file: digest for digest, file in map(str.split, listing.splitlines())})


def fetch(data: DataSet, checksums: dict[str, str]) -> list[Path]:
    """These files of a data set, from FIELDALARM_DATA, the cache or its address."""
    import pooch

    if own := os.environ.get("FIELDALARM_DATA"):
        paths = [Path(own, data.folder, file) for file in checksums]
        for path in paths:
            if not path.is_file() or pooch.file_hash(str(path)) != checksums[path.name]:
                raise DataError(
                    f"{path} is missing or differs from the published file. Get it from {data.address}{path.name}, "
                    "or unset FIELDALARM_DATA to have it downloaded."
                )
        return paths

    pooch.get_logger().setLevel("WARNING")
    cache = pooch.create(pooch.os_cache("fieldalarm") / data.folder, data.address, registry=checksums)
    downloader = pooch.HTTPDownloader(progressbar=sys.stderr.isatty(), timeout=20)
    try:
        return [Path(cache.fetch(file, downloader=downloader)) for file in checksums]
    except (OSError, ValueError) as error:
        if isinstance(error, PermissionError) or getattr(error, "errno", None):  # a failed request has none
            raise DataError(
                f"Cannot keep the demo's data in {cache.abspath} ({error}). Make room or allow writing there, "
                f"or get the files from {data.address} into DATA/{data.folder} and set FIELDALARM_DATA=DATA."
            ) from error
        why = (
            "its checksum is wrong"
            if type(error) is ValueError
            else "the network or the server is out of reach"
        )
        raise DataError(
            f"Cannot download the demo's data: {why}. On a connected machine, get the {len(checksums)} files "
            f"from {data.address} into a folder DATA/{data.folder}, and set FIELDALARM_DATA=DATA here. "
            "Plain `fieldalarm demo` needs no network."
        ) from error
