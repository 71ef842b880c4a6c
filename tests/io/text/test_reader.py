"""Delimited text reads the same in any dialect, encoding or compression."""

import bz2
import gzip
import io
import lzma
import zipfile

import pandas as pd
import pyarrow
import pytest

import bayeslabels as bl
from tests.io.helpers import CLEAN_CSV, CLEAN_FRAME

UTF8 = CLEAN_CSV.encode()
MARKDOWN = "|name|size|count|\n|---|--:|---|\n|Zürich|1234.5|3|\n|Bern|0.25||\n|Genève|-7.5|12|"


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


FORMS = {
    "clean": CLEAN_CSV,
    "byte-order mark": CLEAN_CSV.encode("utf-8-sig"),
    "utf-16": CLEAN_CSV.encode("utf-16"),
    "utf-16 unmarked": CLEAN_CSV.encode("utf-16-be"),
    "windows ends": CLEAN_CSV.replace("\n", "\r\n"),
    "old mac ends": CLEAN_CSV.replace("\n", "\r"),
    "tabs": CLEAN_CSV.replace(",", "\t"),
    "semicolons": CLEAN_CSV.replace(",", ";"),
    "excel hint": "sep=;\n" + CLEAN_CSV.replace(",", ";").replace(".", ","),
    "spaces": CLEAN_CSV.replace(",", " , "),
    "fenced": f"```csv\n{CLEAN_CSV}```\n",
    "markdown": MARKDOWN,
    "gzip": gzip.compress(UTF8),
    "bzip2": bz2.compress(UTF8),
    "xz": lzma.compress(UTF8),
    "zstd": pyarrow.compress(UTF8, "zstd", asbytes=True),
    "zip": zipped({"rows.csv": CLEAN_CSV, "__MACOSX/._rows.csv": "x"}),
}


@pytest.mark.filterwarnings("error::bayeslabels.DataWarning")
@pytest.mark.parametrize("name", FORMS)
def test_every_form_of_a_file_reads_the_same_in_silence(read, name):
    pd.testing.assert_frame_equal(read(FORMS[name]).reset_index(drop=True), CLEAN_FRAME)


def test_western_text_is_read_as_windows_1252_with_a_notice(read):
    with pytest.warns(bl.DataWarning, match="Windows-1252.*'Zürich'.*--encoding"):
        table = read(CLEAN_CSV.encode("cp1252"))
    pd.testing.assert_frame_equal(table, CLEAN_FRAME.set_axis(pd.Index([2, 3, 4], name="line")))


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1251", "Москва Новосибирск Екатеринбург Казань Челябинск"),
        ("cp932", "東京都 大阪府 ほっかいどう 神奈川県 さいたま市"),
        ("gb18030", "北京市 上海市 广州市 深圳市 这是一个城市"),
        ("cp949", "서울특별시 부산광역시 대구광역시 인천광역시"),
    ],
)
def test_another_code_page_is_refused_by_name_and_read_once_it_is_given(read, encoding, words):
    towns = words.split()
    text = "town,size\n" + "".join(f"{town},{len(town)}\n" for town in towns)
    with pytest.raises(bl.InputError, match=f"--encoding {encoding} "):
        read(text.encode(encoding))
    assert read(text.encode(encoding), encoding=encoding)["town"].tolist() == towns


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (CLEAN_CSV.replace("Bern", "Be\0rn"), "NUL byte in line 3"),
        (CLEAN_CSV.replace("Zürich", '"Zürich'), "Line 2.*quote"),
        (UTF8 + "Köln,1,2".encode("cp1252"), "UTF-8 in part, but not at line 5"),
        (zipped({"a.csv": CLEAN_CSV, "b.csv": CLEAN_CSV}), "holds 'a.csv', 'b.csv'"),
        (gzip.compress(UTF8)[:-9], "cannot be read"),
        (gzip.compress(b"PAR1"), "another format, compressed"),
    ],
    ids=["NUL", "open quote", "two encodings", "two files", "cut short", "not text"],
)
def test_broken_text_is_refused_with_the_cause(read, contents, message):
    with pytest.raises(bl.InputError, match=message):
        read(contents)


@pytest.mark.parametrize("delimiter", ["\t", ","])
def test_two_stray_quotes_join_no_rows(read, delimiter):
    lines = ["id|text|label", "1|fine|a", '2|"Great film|a', '3|a 5" disk|b', '4|"dull"|b']
    with pytest.warns(bl.DataWarning, match="quote in line 3"):
        table = read("\n".join(lines).replace("|", delimiter))
    assert table["text"].tolist() == ["fine", '"Great film', 'a 5" disk', "dull"]


def test_a_quoted_line_break_stays_in_its_cell_though_each_line_looks_like_a_row(read):
    table = read('id,text\n1,fine\n2,"Hello\nworld, again"\n3,dull\n')
    assert table["text"].tolist() == ["fine", "Hello\nworld, again", "dull"]


def test_a_row_of_dashes_is_a_row_and_no_markdown_ruler(read):
    assert len(read("a,b,c\n1,2,3\n-,-,-\n---,---,---\n4,5,6\n5,6,7\n")) == 5
