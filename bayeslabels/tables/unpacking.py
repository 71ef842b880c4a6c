"""The bytes of a text table, compressed or not. Their size is known before they are held."""

from __future__ import annotations

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayeslabels.errors import InputError, listing
from bayeslabels.tables import limits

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


OPENERS: dict[tuple[bytes, ...], Callable[[Path], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ",): lzma.open,
    (b"\x28\xb5\x2f\xfd",): zstandard,
    (ZIP,): zipped_file,
    (b"",): lambda path: path.open("rb"),
}


def unpacked(path: Path, start: bytes) -> bytes:
    """Read a file whose first bytes are `start`, after a pass that only measures it."""
    opener = next(opener for marks, opener in OPENERS.items() if start.startswith(marks))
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
            limits.check_memory(3 * size + cells * limits.BYTES_PER_NUMBER, what)
    with opener(path) as file:
        return bytes(file.read())
