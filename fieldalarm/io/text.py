"""From a file's bytes to text, however it was saved."""

import codecs
import gzip
import os
import re
import zlib
from pathlib import Path

from fieldalarm.core.errors import DataError, InputError
from fieldalarm.io.options import check_encoding

#: The most bytes that a compressed file may unpack to.
MOST_UNPACKED = 2_000_000_000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook. Save it as .xlsx with no password, or as CSV",
    b"PAR1": "a Parquet file. Open it with pandas.read_parquet and pass the table, or save it as CSV",
    b"GRIB": "a GRIB file. Convert it to NetCDF",
    b"%PDF": "a PDF document. Download the data as CSV",
}
#: Python's "surrogateescape" keeps a byte that is not UTF-8 as U+DC00 plus its value.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The text of a file, with no byte-order mark and with "\\n" for every line end.

    A byte-order mark decides the encoding, and otherwise `encoding` does. With neither, UTF-8, UTF-16
    and the Western Windows code page are recognised. A gzipped file is unpacked.
    """
    check_encoding(encoding)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {path!r}.")
    return decode(read_bytes(Path(path)), str(path), encoding, [])


def read_bytes(path: Path, size: int = -1) -> bytes:
    """The content of a file, or its first `size` bytes, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            if file.peek(2)[:2] != b"\x1f\x8b":
                return file.read(size)
            unpacked = gzip.GzipFile(fileobj=file)
            if size < 0 and unpacked.seek(MOST_UNPACKED + 1) > MOST_UNPACKED:  # which keeps nothing in memory
                raise OSError(f"it unpacks to more than {MOST_UNPACKED / 1e9:g} GB. Part it by year")
            unpacked.rewind()
            return unpacked.read(size)
    except FileNotFoundError:
        raise DataError(f"There is no file {path}. Check its name and folder.") from None
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise DataError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}.") from None


def decode(data: bytes, origin: str, encoding: str | None, notices: list[str]) -> str:
    """Bytes as text.

    >>> decode("Malmö\\r\\n".encode("cp1252"), "a.csv", None, [])
    'Malmö\\n'
    """
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise DataError(f"{origin} is {kind}.")
    encoding = _marked(data) or encoding or _unmarked_utf16(data[:2000])
    try:
        strict = encoding not in (None, "utf-8-sig")
        text = data.decode(encoding or "utf-8", "strict" if strict else "surrogateescape")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"{origin}, line {line}: this is not {encoding} text. Save the file as UTF-8, "
            "or set the option encoding to the one that it has."
        ) from None
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:2000])) > 10:
        raise DataError(f"{origin} is not a text file. Save it as CSV or NetCDF.")
    if not text.isascii() and re.search("[\udc80-\udcff]", text):
        text = _as_western(text, origin, notices)
    return text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")


def unicode_encoding(head: bytes) -> str | None:
    """The encoding that the first bytes of a text show, if they do."""
    return _marked(head) or _unmarked_utf16(head[:2000])


def _marked(head: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _as_western(text: str, origin: str, notices: list[str]) -> str:
    """Read stray bytes as Windows-1252, unless they run together as another script's do."""
    foreign = r"[\udc81\udc8d\udc8f\udc90\udc9d]|[\udc80-\udcff][^\0-\x7f]{3}|[^\0-\x7f]{3}[\udc80-\udcff]"
    if run := re.search(foreign, text):
        line = text.count("\n", 0, run.start()) + 1
        raise DataError(
            f"{origin}, line {line}: the text is neither UTF-8 nor Western European. Save the file as UTF-8, "
            "or set the option encoding, for example to cp1250, cp1251, gbk, cp932 or cp949."
        )
    notices.append(f"{origin}: not UTF-8, so read as cp1252. If names look wrong, set the option encoding.")
    return text.translate(_WESTERN)
