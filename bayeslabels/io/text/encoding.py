"""Decode a text file's bytes, whose encoding is seldom stated.

Unicode shows itself. Of the older code pages only Windows-1252 is assumed, for text that looks
Western, and with a warning. For any other the user is told the likely one, and must name it.
"""

from __future__ import annotations

import codecs
import re

from bayeslabels.errors import DataWarning, InputError, warn

BYTE_ORDER_MARKS = (  # UTF-32 comes first, since one of its marks begins as UTF-16's does
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
DOS_END_OF_FILE = "\x1a"

# Files that people mistake for a text table, by how they begin.
OTHER_FORMATS = {
    rb"%PDF": "a PDF",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml)\b": "an HTML or XML page",
    rb"\x89HDF": "a netCDF or HDF5 file",
    rb"(?s).{257}ustar[\0 ]": "a tar archive",
    rb"PAR1|PK\x03\x04|\xd0\xcf\x11\xe0|<stata_dta>|\$FL[23]": "another format, compressed",
}
CODE_PAGES = [  # among which the likely one is sought
    *("cp1251", "koi8_r", "cp866"),  # Cyrillic
    *("cp932", "euc_jp", "gb18030", "big5", "cp949"),  # Japanese, Chinese and Korean
    *("cp1253", "cp1255", "cp1256", "cp874"),  # Greek, Hebrew, Arabic and Thai
    *("cp1250", "cp1254", "cp1257"),  # Central European, Turkish and Baltic
]

# Western text has no long runs or whole words outside ASCII, and never has the last few bytes.
NOT_WESTERN = rb"[\x80-\xff]{4}|(?<![\w\x80-\xff])[\xa1-\xff]{2,3}(?!\w)|[\x81\x8d\x8f\x90\x9d\x00]"
UTF8_LETTER = rb"[\xc2-\xef][\x80-\xbf]"  # how any letter outside ASCII begins
UTF8_WESTERN_LETTER = rb"\xc3[\x80-\xbf]"  # such as é or ü
CELL_OUTSIDE_ASCII = rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*"

SAMPLE_BYTES = 1_000_000  # are enough to judge an encoding by
SAMPLE_CELLS = 2000  # likewise, of cells outside ASCII
UTF16_SAMPLE_BYTES = 2000  # are enough to see that every other byte is zero
MIN_VALID_PER_INVALID = 5  # letters of UTF-8, since other encodings have a few by accident


def decode(raw: bytes, file_name: str, encoding: str | None) -> tuple[str, str]:
    """Return a file's text, without a byte-order mark, and its encoding, which may be given."""
    for signature, kind in OTHER_FORMATS.items():
        if re.match(signature, raw):
            raise InputError(
                f"{file_name} is {kind}. Give the table itself, as CSV, xlsx or Parquet."
            )

    known = encoding or marked_encoding(raw)
    used = known or "utf-8"
    try:
        text = raw.decode(used)
    except LookupError as error:
        raise InputError(
            f"The encoding {encoding!r} is not known. Try cp1252 or utf-16."
        ) from error
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if known:
            raise InputError(
                f"{file_name} is not {known} text at line {line}. Name its encoding with "
                "--encoding (encoding=), or save it as UTF-8."
            ) from error
        text = decode_as_western(raw, file_name, line, error)
        used = "cp1252"

    text = text.lstrip("\N{BYTE ORDER MARK}").rstrip(DOS_END_OF_FILE)
    check_no_nul(text, file_name)
    return text, used


def marked_encoding(raw: bytes) -> str | None:
    """Name the encoding that a byte-order mark, or the zero bytes of UTF-16 or UTF-32, show."""
    for mark, encoding in BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding

    if re.match(rb"(?s)([^\0].\0\0){4}", raw):
        return "utf-32-le"
    if re.match(rb"(?s)(\0\0.[^\0]){4}", raw):
        return "utf-32-be"

    # In UTF-16, most Latin letters have a zero byte, and all on the same side.
    even_bytes = raw[0:UTF16_SAMPLE_BYTES:2]
    odd_bytes = raw[1:UTF16_SAMPLE_BYTES:2]
    even_zeros = even_bytes.count(0)
    odd_zeros = odd_bytes.count(0)
    half = len(odd_bytes) / 2
    if odd_zeros > half > 5 * even_zeros:
        return "utf-16-le"
    if even_zeros > half > 5 * odd_zeros:
        return "utf-16-be"
    return None


def decode_as_western(raw: bytes, file_name: str, line: int, error: UnicodeDecodeError) -> str:
    """Read as Windows-1252 a file whose `line` is not UTF-8, unless it looks like anything else."""
    looks_western = re.search(NOT_WESTERN, raw) is None
    if (looks_western and re.search(UTF8_WESTERN_LETTER, raw)) or is_mostly_utf8(raw):
        raise InputError(
            f"{file_name} is UTF-8 in part, but not at line {line}. Save all of it in one "
            "encoding, or name that with --encoding (encoding=)."
        ) from error
    if not looks_western:
        advice = suggest_code_page(raw)
        raise InputError(f"{file_name} is not UTF-8 text at line {line}. {advice}") from error

    text = raw.decode("cp1252")
    start = max(0, error.start - 30)
    example = re.findall(r"\w*[^\x00-\x7f]\w*", text[start : start + 60])[0]
    warn(
        f"{file_name} is not UTF-8, and was read as Windows-1252. If {example!r} in line "
        f"{line} looks wrong, name the encoding with --encoding (encoding=).",
        DataWarning,
    )
    return text


def is_mostly_utf8(raw: bytes) -> bool:
    """Tell whether far more of the letters outside ASCII are valid UTF-8 than are not."""
    sample = raw[:SAMPLE_BYTES]
    valid = len(re.findall(UTF8_LETTER, sample))
    invalid = sample.decode(errors="replace").count("\N{REPLACEMENT CHARACTER}")
    return valid > MIN_VALID_PER_INVALID * invalid


def suggest_code_page(raw: bytes) -> str:
    """Return advice that names the encoding which the cells outside ASCII seem to be in."""
    from charset_normalizer import from_bytes

    cells = re.findall(CELL_OUTSIDE_ASCII, raw[:SAMPLE_BYTES])
    guess = from_bytes(b" ".join(cells[:SAMPLE_CELLS]), cp_isolation=CODE_PAGES).best()
    if guess is None:
        return "If it is a text table, name its encoding with --encoding (encoding=)."

    example = cells[0].decode(guess.encoding, "replace")[:30]
    return (
        f"It looks like {guess.encoding}, in which it has {example!r}. If that is right, say "
        f"--encoding {guess.encoding} (encoding=)."
    )


def check_no_nul(text: str, file_name: str) -> None:
    """Refuse text with a NUL in it, which no table has."""
    position = text.find("\0")
    if position >= 0:
        line = text.count("\n", 0, position) + 1
        raise InputError(
            f"{file_name} has a NUL byte in line {line}. It is damaged, or is not a text table. "
            "Export it again as CSV, xlsx or Parquet."
        )
