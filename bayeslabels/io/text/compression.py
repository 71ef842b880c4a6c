"""Unpack a text file that may be compressed, and pack its copy in the same way.

A small archive can hold more than the memory does, so its size is measured before it is held.
"""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayeslabels.data import limits
from bayeslabels.errors import InputError, listing
from bayeslabels.io.source import ZIP_SIGNATURE, first_bytes

MAX_LINE_BYTES = 4_000_000  # a file with a longer line is hardly a table
MEMORY_PER_BYTE = 5  # of text, which is held in several forms while it is decoded and split
BLOCK_BYTES = 250_000  # are compared at once, so that the result stays in the processor's cache
CELL_ENDS = b",;\t|\n"  # the commonest of these tells about how many cells there are


class Codec(NamedTuple):
    """A kind of compression: the bytes that its files begin with, and its two directions."""

    signatures: tuple[bytes, ...]
    open: Callable[[Path], Any]
    compress: Callable[[bytes], bytes]


def open_zstandard(path: Path) -> Any:
    """Open a file that Zstandard compressed."""
    import pyarrow

    return pyarrow.input_stream(path, compression="zstd")


def compress_zstandard(data: bytes) -> bytes:
    """Compress by Zstandard."""
    import pyarrow

    return bytes(pyarrow.compress(data, "zstd"))


# "BZh" alone could begin a header, so bzip2's signature goes on to its level and first block.
BZIP2_SIGNATURES = tuple(b"BZh%d1AY" % level for level in range(1, 10))
CODECS = (
    Codec((b"\x1f\x8b",), gzip.open, gzip.compress),
    Codec(BZIP2_SIGNATURES, bz2.open, bz2.compress),
    Codec((b"\xfd7zXZ",), lzma.open, lzma.compress),
    Codec((b"\x28\xb5\x2f\xfd",), open_zstandard, compress_zstandard),
)
UNCOMPRESSED = Codec((), lambda path: path.open("rb"), bytes)


def unpack(path: Path) -> bytes:
    """Return a file's uncompressed bytes, after a pass that only measures them."""
    check_size(path)
    with open_unpacked(path) as file:
        return bytes(file.read())


def pack_like(original: Path, data: bytes) -> bytes:
    """Compress some bytes as the original file is, if it is."""
    if not is_zip(original):
        return codec_of(original).compress(data)

    buffer = io.BytesIO()
    with open_zip_member(original) as member, zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(member.name, data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def check_size(path: Path) -> None:
    """Refuse a file as soon as it shows a line too long, or more text than the memory can take."""
    size = 0
    cell_count = 0
    with open_unpacked(path) as file:
        while chunk := file.read(MAX_LINE_BYTES):
            if len(chunk) == MAX_LINE_BYTES and b"\n" not in chunk and b"\r" not in chunk:
                raise InputError(
                    f"{path.name} has a line of over {MAX_LINE_BYTES:,} bytes. Check that it is a "
                    "table, with a line for each row."
                )
            size += len(chunk)
            cell_count += max(count_byte(chunk, end) for end in CELL_ENDS)
            limits.check_memory(
                MEMORY_PER_BYTE * size + limits.BYTES_PER_NUMBER * cell_count,
                f"{path.name} has {size / 1e6:,.0f} MB of text or more, which",
            )


def count_byte(data: bytes, byte: int) -> int:
    """Count how often a byte occurs, several times as fast as `bytes.count` does."""
    codes = np.frombuffer(data, np.uint8)
    blocks = (codes[start : start + BLOCK_BYTES] for start in range(0, len(codes), BLOCK_BYTES))
    return sum(int(np.count_nonzero(block == byte)) for block in blocks)


def open_unpacked(path: Path) -> Any:
    """Open a file as a stream of its uncompressed bytes."""
    if is_zip(path):
        return open_zip_member(path)
    return codec_of(path).open(path)


def codec_of(path: Path) -> Codec:
    """Tell the compression of a file that is no zip archive, by its first bytes."""
    start = first_bytes(path)
    return next((codec for codec in CODECS if start.startswith(codec.signatures)), UNCOMPRESSED)


def is_zip(path: Path) -> bool:
    """Tell whether a file is a zip archive."""
    return first_bytes(path).startswith(ZIP_SIGNATURE)


def open_zip_member(path: Path) -> Any:
    """Open the one file in a zip archive. Folders and hidden files do not count."""
    with zipfile.ZipFile(path) as archive:
        names = [
            name
            for name in archive.namelist()
            if not name.endswith("/") and not Path(name).name.startswith(".")
        ]
        if "mimetype" in names or "xl/workbook.bin" in names:
            raise InputError(
                f"{path.name} is an OpenDocument or xlsb file. Save it as xlsx or CSV."
            )
        if len(names) != 1:
            raise InputError(f"{path.name} holds {listing(names)}. Unpack it, and give one table.")
        return archive.open(names[0])
