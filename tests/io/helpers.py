"""What the tests of several formats share: small tables, writers of workbooks, and copies."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from bayeslabels.io.copies import copy_name, corrected_copy
from bayeslabels.io.read import open_table

CLEAN_CSV = "name,size,count\nZürich,1234.5,3\nBern,0.25,\nGenève,-7.5,12\n"
CLEAN_FRAME = pd.DataFrame(
    {"name": ["Zürich", "Bern", "Genève"], "size": [1234.5, 0.25, -7.5], "count": [3, np.nan, 12]}
)
LABELLED = pd.DataFrame(
    {"label": list("abab"), "size": [1.5, 2.5, 3.5, 4.5], "count": [1, 2, 3, 4]}
)
ROWS_WITH_GAPS = [["kind", "size"], ["a", 1.5], [None, 2.5], ["b", 3.5], [None, 4.5]]


def copy_of(path, column, row, new, **reading):
    """Correct one cell, and return the copy's path. A float is a number, and all else a label."""
    source = open_table(path, **reading)
    changes = pd.DataFrame({"column": column, "new": new}, source.frame.index[[row]])
    if isinstance(new, float):
        changes["factor"] = 1000

    copy = path.with_name(copy_name(path))
    copy.write_bytes(corrected_copy(source, changes))
    return copy


class Case:
    """An awkward table that is drawn at random, and one change to it.

    Another program writes the table. After the change, another reader must find only that cell
    different. An even seed changes a label, and an odd one an amount.
    """

    ROWS = 23
    NOTES = ("plain", "two words", 'a "quote"', "semi;colon, comma", "Zoë", "=1+1", "x" * 40)
    FACTORS = (0.1, 0.001, 1000.0)  # the amount stays whole, gets decimals, or outgrows two bytes

    def __init__(self, seed):
        self.seed = seed
        self.rng = np.random.default_rng(seed)
        self.frame = pd.DataFrame(
            {
                "note": self.rng.choice(self.NOTES, self.ROWS),
                "label": self.rng.permutation(np.resize(["yes", "no", "perhaps not"], self.ROWS)),
                "amount": self.rng.integers(10, 100, self.ROWS) * 10,
                "ratio": self.rng.normal(size=self.ROWS),
            }
        )
        self.row = int(self.rng.integers(self.ROWS))
        self.column = "amount" if seed % 2 else "label"

        old = self.frame[self.column][self.row]
        if self.column == "label":
            self.new = "no" if old == "perhaps not" else "perhaps not"
        else:
            self.new = round(float(old * self.FACTORS[seed // 2]), 6)

    def copy(self, path, **reading):
        """Make the change in a file of the table."""
        return copy_of(path, self.column, self.row, self.new, **reading)

    def check(self, before, after):
        """Compare the frames that another reader made of the input and of the copy."""
        pd.testing.assert_frame_equal(
            after.drop(columns=self.column), before.drop(columns=self.column), check_exact=True
        )
        old_cells = before[self.column].tolist()
        new_cells = after[self.column].tolist()
        changed = new_cells.pop(self.row)
        del old_cells[self.row]
        assert new_cells == old_cells
        assert changed == self.new or float(changed) == pytest.approx(self.new, rel=1e-12)


def write_xlsx(path, sheets, hidden=(), merged=()):
    """Write sheets of rows by name. The last has merges, as (top, bottom, left, right) from 0."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "veryHidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    for top, bottom, left, right in merged:
        sheet.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.active = len(sheets) - 1
    book.save(path)


def write_xls(path, sheets, hidden=(), merged=(), dates_1904=False):
    """Write a workbook in the old format, as `write_xlsx` does in the new."""
    book = xlwt.Workbook()
    book.dates_1904 = dates_1904
    date_style = xlwt.easyxf(num_format_str="yyyy-mm-dd")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        sheet.visibility = 2 if name in hidden else 0
        for line, row in enumerate(rows):
            for column, value in enumerate(row):
                is_date = isinstance(value, datetime.date)
                sheet.write(
                    line, column, value, date_style if is_date else xlwt.Style.default_style
                )
    for block in merged:
        sheet.merge(*block)
    book.save(path)


def as_rows(frame):
    """Return a frame's header and rows as lists."""
    return [list(frame), *frame.to_numpy().tolist()]


def respell(path, change, only=""):
    """Change the XML of an xlsx file's parts, or of those whose names have `only` in them."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, change(xml) if only in name else xml)
