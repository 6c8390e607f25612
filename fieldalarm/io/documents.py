"""What a file holds once it is unpacked: texts, typed tables or NetCDF."""

import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import pandas as pd

from fieldalarm.core.errors import DataError
from fieldalarm.io import netcdf
from fieldalarm.io.formats import HEAD, excel, format_of, parquet
from fieldalarm.io.options import Options
from fieldalarm.io.text import MOST_UNPACKED, decode, read_bytes

_ZIP = b"PK\x03\x04"
#: How the files start that are not text.
SIGNATURES = (_ZIP, parquet.SIGNATURE, *netcdf.SIGNATURES)
#: The most files in a zip archive.
MOST_MEMBERS = 20_000

#: What often lies beside the data in a folder or an archive, and is passed over there.
_OTHER_FILES = {".md", ".rst", ".pdf", ".html", ".xml", ".toml", ".yaml", ".yml", ".ini", ".log"}
_OTHER_FILES |= {".png", ".jpg", ".svg", ".py", ".ipynb", ".r", ".sh", ".doc", ".docx", ".db", ".bak"}


class Document(NamedTuple):
    """A file, a member of an archive or a sheet. NetCDF is left as its path or its bytes."""

    origin: str
    name: str  # for a site that has none of its own
    kind: str  # "text", "excel", "parquet" or "netcdf"
    content: str | pd.DataFrame | Path | bytes
    sheet: str = ""


@dataclass(frozen=True)
class Copy:
    """What a file held at one moment, unpacked if it was gzipped. It is read as the file would be."""

    path: Path
    data: bytes


def may_hold_data(name: str) -> bool:
    """Whether a file in a folder or an archive is worth reading, by its name."""
    name = name.lower()
    return (
        not name.startswith(("~$", ".", "readme", "licen")) and PurePosixPath(name).suffix not in _OTHER_FILES
    )


def is_other_json(path: Path) -> bool:
    """Whether a file is JSON in no known format, as settings and results are."""
    try:
        return path.suffix.lower() == ".json" and not format_of(
            read_bytes(path, HEAD).decode("utf-8-sig", "ignore").replace("\0", "")
        )
    except DataError:
        return True


def documents(file: Path | Copy, options: Options, notices: list[str]) -> Iterator[Document]:
    """The documents in a file."""
    path = file.path if isinstance(file, Copy) else file
    name = Path(path.name.removesuffix(".gz")).stem
    if isinstance(file, Copy):
        yield from _unpacked(file.data, str(path), name, options, notices)
    elif read_bytes(path, 8).startswith(netcdf.SIGNATURES) and path.suffix.lower() != ".gz":
        yield Document(str(path), name, "netcdf", path)
    else:
        yield from _unpacked(read_bytes(path), str(path), name, options, notices)


def _unpacked(
    data: bytes, origin: str, name: str, options: Options, notices: list[str], nested: bool = False
) -> Iterator[Document]:
    if data.startswith(netcdf.SIGNATURES):
        yield Document(origin, name, "netcdf", data)
    elif data.startswith(parquet.SIGNATURE):
        yield Document(origin, name, "parquet", parquet.read_parquet(data, origin))
    elif not data.startswith(_ZIP):
        yield Document(origin, name, "text", decode(data, origin, options.encoding, notices))
    elif excel.is_workbook(archive := _archive(data, origin)):
        for title, text in excel.sheets(data, origin, options.sheet, notices).items():
            yield Document(f"{origin}, sheet {title}", name, "excel", text, title)
    elif nested:
        raise DataError(f"{origin} is an archive inside an archive. Unpack the outer one.")
    else:
        for member in archive.infolist():
            path = PurePosixPath(member.filename)
            if not member.is_dir() and may_hold_data(path.name):
                inner = f"{origin}/{path}"
                yield from _unpacked(
                    _member(archive, member, inner), inner, path.stem, options, notices, True
                )


def _archive(data: bytes, origin: str) -> zipfile.ZipFile:
    """An archive within the limits. No member can unpack to more than it declares."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, ValueError, OSError, NotImplementedError):
        raise DataError(
            f"{origin} is a damaged workbook or zip archive. Download it again, or save the sheet as CSV."
        ) from None
    members = archive.infolist()
    if len(members) > MOST_MEMBERS or sum(member.file_size for member in members) > MOST_UNPACKED:
        raise DataError(
            f"{origin} unpacks to more than {MOST_MEMBERS:,} files or {MOST_UNPACKED / 1e9:g} GB. "
            "Unpack it yourself, or save the sheet as CSV."
        )
    if {"mimetype", "[Content_Types].xml"} & set(archive.namelist()) and not excel.is_workbook(archive):
        raise DataError(f"{origin} is an office document, but no .xlsx workbook. Save it as one, or as CSV.")
    return archive


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, origin: str) -> bytes:
    try:
        with archive.open(member) as file:
            return file.read(member.file_size)
    except (
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
        RuntimeError,
        OSError,
        EOFError,
        ValueError,
    ) as error:
        raise DataError(f"{origin} cannot be unpacked ({str(error)[:100]}). Download it again.") from None
