"""The bytes of a text table, compressed or not. Their size is known before they are held."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayeslabels.data import limits
from bayeslabels.errors import InputError, listing

ZIP = b"PK\x03\x04"
LONGEST_LINE = 4_000_000


def zipped_file(path: Path) -> Any:
    """Open the one file in a zip archive."""
    with zipfile.ZipFile(path) as archive:
        names = [
            name for name in archive.namelist()
            if not name.endswith("/") and not Path(name).name.startswith(".")
        ]  # fmt: skip
        if "mimetype" in names or "xl/workbook.bin" in names:
            raise InputError(
                f"{path.name} is an OpenDocument or xlsb file. Save it as xlsx or CSV."
            )
        if len(names) != 1:
            raise InputError(f"{path.name} holds {listing(names)}. Unpack it, and give one table.")
        return archive.open(names[0])


def zstandard(path: Path) -> Any:
    """Open a file that Zstandard compressed."""
    import pyarrow

    return pyarrow.input_stream(path, compression="zstd")


def as_zstandard(data: bytes) -> bytes:
    """Compress by Zstandard."""
    import pyarrow

    return bytes(pyarrow.compress(data, "zstd"))


CODECS: dict[tuple[bytes, ...], tuple[Callable[[Path], Any], Callable[[bytes], bytes]]] = {
    (b"\x1f\x8b",): (gzip.open, gzip.compress),
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): (bz2.open, bz2.compress),
    (b"\xfd7zXZ",): (lzma.open, lzma.compress),
    (b"\x28\xb5\x2f\xfd",): (zstandard, as_zstandard),
    (ZIP,): (zipped_file, bytes),
    (b"",): (lambda path: path.open("rb"), bytes),
}
"""By a file's first bytes: what opens it, and what compresses as it is compressed."""


def first_bytes(path: Path) -> bytes:
    """Give the bytes that tell a file's format."""
    with path.open("rb") as file:
        return file.read(8)


def codec_of(path: Path) -> tuple[Callable[[Path], Any], Callable[[bytes], bytes]]:
    """Find a file's entry in `CODECS`."""
    start = first_bytes(path)
    return next(codec for marks, codec in CODECS.items() if start.startswith(marks))


def packed(data: bytes, like: Path) -> bytes:
    """Compress some bytes as a file is, if it is."""
    opener, compress = codec_of(like)
    if opener is not zipped_file:
        return compress(data)
    with zipped_file(like) as file, zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(file.name, data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def unpacked(path: Path) -> bytes:
    """Read a file, after a pass that only measures it."""
    opener = codec_of(path)[0]
    size = cells = 0
    with opener(path) as file:
        while chunk := file.read(LONGEST_LINE):
            if len(chunk) == LONGEST_LINE and b"\n" not in chunk and b"\r" not in chunk:
                raise InputError(
                    f"{path.name} has a line of over {LONGEST_LINE:,} bytes. Check that it is a "
                    "table, with a line for each row."
                )
            size, cells = size + len(chunk), cells + max(map(chunk.count, b",;\t|\n"))
            what = f"{path.name} has {size / 1e6:,.0f} MB of text or more, which"
            limits.check_memory(5 * size + cells * limits.BYTES_PER_NUMBER, what)
    with opener(path) as file:
        return bytes(file.read())
