"""Decide which columns of a text file or a sheet are numbers, and read them.

A reader hands `give_types` a frame in which every cell is text. The hard part is the decimal mark:
1.234 is a little over one in London, and over a thousand in Berlin. The mark is settled by the
user's `decimal=`, or else by the column's own cells, or else by the file's other columns. It is
never guessed in silence. Patterns are matched against the cells' shapes, which are few: see
`bayeslabels.data.shapes`.

Two kinds of cell look like numbers and are none: a survey's ticked options, such as "1,3", and a
spreadsheet's serial dates, such as 45000. They are dealt with at the end of this module.
"""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data import missing
from bayeslabels.data.columns import are_slips, where
from bayeslabels.data.notices import notice
from bayeslabels.data.quantities import SPACES, bare_numbers
from bayeslabels.data.shapes import ShapedText, replace_ascii
from bayeslabels.errors import InputError

# A reader puts this before a cell that a spreadsheet stored as a number. The point in such a cell
# is surely a decimal one.
TYPED = "\x1f"

MARKS = (".", ",")  # the possible decimal marks
OTHER = {".": ",", ",": "."}  # for each decimal mark, the mark that groups thousands

# Digits that must stay text: a code such as 007, or an integer too long for a float.
DIGIT_CODE = r"0\d+|-?\d{16,}"
ANY_DIGIT = "[0-9\N{FULLWIDTH DIGIT ZERO}-\N{FULLWIDTH DIGIT NINE}]"
ASK_FOR_MARK = "Say which with --decimal . or --decimal , (decimal=)."

TICKED_OPTIONS = r"(?u:\d\d?(, ?\d\d?)*)"  # option numbers in any script, as in 2 or 1,3
MAX_TICK_PATTERNS = 5_000  # a column with more different cells holds amounts

# A column's name that says "date", but not as in "year_to_date" or "toDate".
DATE_NAME = re.compile(
    r"(?i)(^|(?<![\W_]to)[\W_])(date|datum|fecha|dob|birthdate|datetime)($|[\W_])|(?<!to)(?-i:Date)"
)
SERIAL_ORIGIN = "1899-12-30"  # the day from which spreadsheets count
MIN_SERIAL = 3_000  # in 1908; a smaller number is more likely to be a year or an amount
MAX_SERIAL = 73_050  # the end of 2099
MIN_RECENT_SERIAL = 36_526  # the start of 2000
MAX_RECENT_SERIAL = 49_310  # the end of 2034


def give_types(
    frame: pd.DataFrame, decimal: str | None, comma_delimited: bool, declared: list[str]
) -> tuple[pd.DataFrame, set[str], dict[Hashable, str | None]]:
    """Turn each column of text into numbers, or into clean text.

    Parameters
    ----------
    frame : DataFrame
        The cells as text, with "" for an empty one.
    decimal : {".", ",", None}
        The decimal mark, if the user gave one.
    comma_delimited : bool
        Whether commas separate the file's cells, which makes a decimal point the likelier mark.
    declared : list of str
        The words that the user declared to mean missing, from `missing.as_list`.

    Returns
    -------
    typed : DataFrame
        The same columns, each with its type.
    gap_words : set of str
        The spellings of a gap that the numeric columns use, in lower case.
    marks : dict
        Each numeric column's decimal mark, or None if the file does not show it.
    """
    texts = {name: ShapedText.of(blank_declared(text, declared)) for name, text in frame.items()}
    numeric, ticked = classify_columns(texts, decimal)
    marks, shown_marks = settle_marks(numeric, decimal, comma_delimited)

    typed = {}
    for name, column in texts.items():
        if name in numeric:
            numbers = missing.without(numeric[name].parse(marks[name]), declared)
            typed[name] = from_serial_dates(numbers)
        else:
            untyped = without_typed_mark(column)
            words = missing.without(untyped.only(~untyped.matches("")).text, declared)
            typed[name] = words.astype("category") if name in ticked else words

    gap_words = {word.lower() for column in numeric.values() for word in column.gap_words}
    return pd.DataFrame(typed, copy=False), gap_words, shown_marks


def blank_declared(text: pd.Series, declared: list[str]) -> pd.Series:
    """Blank the cells that were declared missing, so that they do not sway the column's type."""
    if not declared:
        return text
    return text.mask(text.isin(missing.for_column(declared, text.name)), "")


def classify_columns(
    texts: dict[Hashable, ShapedText], decimal: str | None
) -> tuple[dict[Hashable, NumericText], list[Hashable]]:
    """Return the columns that are numbers, and the names of those that are ticked options."""
    candidates = {}
    for name, text in texts.items():
        candidate = NumericText.of(text)
        if candidate is not None:
            candidates[name] = candidate

    has_points = any(candidate.proof(".").any() for candidate in candidates.values())
    ticked = [name for name, text in texts.items() if are_ticks(text, has_points, decimal)]
    numeric = {name: candidate for name, candidate in candidates.items() if name not in ticked}
    return numeric, ticked


def settle_marks(
    numeric: dict[Hashable, NumericText], decimal: str | None, comma_delimited: bool
) -> tuple[dict[Hashable, str], dict[Hashable, str | None]]:
    """Return the decimal mark to read each column with, and the one that the file shows for it.

    The two differ for a column of plain integers. Any mark reads it, but only the other columns
    can show how a fraction would be written there.
    """
    if decimal:
        return dict.fromkeys(numeric, decimal), dict.fromkeys(numeric, decimal)

    proven = [column.proven_mark() for column in numeric.values()]
    file_marks = {mark for mark in proven if mark is not None}
    marks = {
        name: column.choose_mark(file_marks, comma_delimited) for name, column in numeric.items()
    }

    file_mark = min(file_marks, default=None)
    shown_marks = {
        name: marks[name] if column.bare.contains("[.,]").any() else file_mark
        for name, column in numeric.items()
    }
    return marks, shown_marks


def number_pattern(decimal: str) -> str:
    """Return the pattern of a number with this decimal mark, and perhaps groups of thousands."""
    mark = re.escape(decimal)
    separator = f"[{OTHER[decimal]}{SPACES}]"
    in_thousands = rf"[1-9]\d{{0,2}}({separator}\d{{3}})+"
    in_lakhs = r"[1-9]\d?(,\d\d)+,\d{3}"  # as in India: 12,34,567
    whole_part = rf"(\d+|{in_thousands}|{in_lakhs})"
    return rf"[-+]?(({whole_part}({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?|[iI]nf(inity)?)"


def with_leading_minus(text: pd.Series) -> pd.Series:
    """Rewrite an accountant's negative numbers, (12) and 12-, as -12."""
    text = text.str.replace(r"^\((.*\d.*)\)$", r"-\1", regex=True)
    return text.str.replace(r"^([\d.,]*\d)-$", r"-\1", regex=True)


def without_typed_mark(column: ShapedText) -> ShapedText:
    """Take the prefix `TYPED` off the cells that have it."""
    return column.rewritten(TYPED, lambda text: text.str.lstrip(TYPED))


def plain_text(numbers: ShapedText, mark: str) -> ShapedText:
    """Rewrite numbers that have this decimal mark with a point, and without groups of thousands."""
    separator = f"[{OTHER[mark]}{SPACES}]"

    def ungrouped(text: pd.Series) -> pd.Series:
        return text.str.replace(separator, "", regex=True).mask(text.str.startswith(TYPED), text)

    numbers = without_typed_mark(numbers.rewritten(separator, ungrouped))
    return numbers.rewritten(",", lambda text: replace_ascii(text, ",", "."))


@dataclass(frozen=True)
class NumericText:
    """A column of text that is mostly numbers, before its decimal mark is settled.

    Every mask here has one truth value for each of the shapes of `bare`.

    Attributes
    ----------
    text : Series
        The cells as they came, for messages.
    bare : ShapedText
        The cells without units, and with any minus in front.
    is_blank : array of bool
        The shapes that mean missing.
    is_number : dict of array of bool
        For each decimal mark, the shapes that read as a number with it.
    """

    text: pd.Series
    bare: ShapedText
    is_blank: Array
    is_number: dict[str, Array]

    @classmethod
    def of(cls, column: ShapedText) -> NumericText | None:
        """Examine a column, and return None if it should stay text."""
        if not column.contains(ANY_DIGIT).any():
            return None

        candidate = cls.classified(column.text, column)
        if candidate.is_other.any():  # or else there is no unit to take off, and no minus to move
            text = bare_numbers(column.text)
            bare = column if text is column.text else ShapedText.of(text)
            bare = bare.rewritten("[-)]$", with_leading_minus)
            if bare is not column:
                candidate = cls.classified(column.text, bare)
        return candidate if candidate.is_numeric() else None

    @classmethod
    def classified(cls, text: pd.Series, bare: ShapedText) -> NumericText:
        """Sort the shapes of a column's bare cells into gaps, numbers and the rest."""
        is_blank = bare.shapes.str.lower().isin(missing.NOT_NUMBERS).to_numpy()
        is_typed = bare.contains(f"^{TYPED}")
        is_number = {mark: bare.matches(number_pattern(mark)) | is_typed for mark in MARKS}
        return cls(text, bare, is_blank, is_number)

    @property
    def is_other(self) -> Array:
        """The shapes that are neither gaps nor numbers, with either decimal mark."""
        return self.strays(".") & self.strays(",")

    def is_numeric(self) -> bool:
        """Tell whether the column has numbers, no codes of digits, and only slips besides."""
        bare = self.bare
        is_any_number = self.is_number["."] | self.is_number[","]
        if not is_any_number.any() or bare.matches(DIGIT_CODE).any():
            return False
        if not self.is_other.any():
            return True
        return are_slips(bare.text[bare.cells(self.is_other)], bare.text[bare.cells(is_any_number)])

    @cached_property
    def gap_words(self) -> list[str]:
        """The different ways in which the column writes a gap."""
        if not self.is_blank.any():
            return []
        return list(self.text[self.bare.cells(self.is_blank)].unique())

    def first(self, mask: Array) -> int:
        """Return the position of the first cell whose shape a mask marks."""
        return int(self.bare.cells(mask).argmax())

    def example(self, mask: Array) -> str:
        """Quote the first cell whose shape a mask marks, with its row."""
        first = self.first(mask)
        return f"{self.text.iloc[first]!r} in {where(self.text, first)}"

    def proof(self, mark: str) -> Array:
        """Mark the shapes that are numbers only if `mark` is the decimal mark."""
        return self.is_number[mark] & ~self.is_number[OTHER[mark]]

    def strays(self, mark: str) -> Array:
        """Mark the shapes that are neither gaps nor numbers, if `mark` is the decimal mark."""
        return ~self.is_number[mark] & ~self.is_blank

    def prevails(self, mark: str) -> bool:
        """Tell whether the cells for a decimal mark outnumber those against it ten to one."""
        count = self.bare.count
        other_mark_is_rare = 10 * count(self.proof(OTHER[mark])) <= count(self.proof(mark))
        strays_are_rare = 10 * count(self.strays(mark)) <= count(self.is_number[mark])
        return other_mark_is_rare and strays_are_rare

    def proven_mark(self) -> str | None:
        """Return the decimal mark that the column's own cells prove, and refuse a mixture."""
        proven = [mark for mark in MARKS if self.proof(mark).any()]
        if not proven:
            return None
        if len(proven) == 1:
            return proven[0]

        for mark in proven:
            if self.prevails(mark):
                return mark
        raise InputError(
            f"Column {self.text.name!r} mixes decimal marks: {self.example(self.proof('.'))} "
            f"and {self.example(self.proof(','))}. Write them all one way."
        )

    def choose_mark(self, file_marks: set[str], comma_delimited: bool) -> str:
        """Settle the decimal mark from the column, or else from those that other columns prove."""
        mark = self.proven_mark()
        if mark is not None:
            return mark

        has_mark = self.bare.contains("[.,]")
        is_ambiguous = self.is_number["."] & has_mark & ~self.bare.contains(f"^{TYPED}")
        if not is_ambiguous.any():
            return "."

        written = "," if self.bare.contains(",")[is_ambiguous].any() else "."
        problem = f"Column {self.text.name!r} has {self.example(is_ambiguous)}"
        if len(file_marks) == 1:
            (mark,) = file_marks
        elif not file_marks and comma_delimited and written == ".":
            mark = "."
        else:
            raise InputError(
                f"{problem}, which could be a decimal or a thousand times it. {ASK_FOR_MARK}"
            )

        # Beside cells such as 850, a cell such as 1.234 looks like thousands after all.
        has_hundreds = self.bare.cells(self.bare.matches(r"\d{2,3}")).mean() > 0.05
        if mark != written or not file_marks or has_hundreds:
            reading = "a decimal" if mark == written else "thousands"
            message = f"{problem}, read as {reading}. Is the decimal mark {mark!r}? {ASK_FOR_MARK}"
            notice(reading, self.text.name, message)
        return mark

    def parse(self, mark: str) -> pd.Series:
        """Read the numbers with a decimal mark.

        A stray cell stays text, with a notice. Only a model that uses the column refuses it.
        """
        is_number = self.is_number[mark]
        plain = plain_text(self.bare.only(is_number), mark)
        numbers = plain.text.astype("double[pyarrow]").astype(float)

        has_other_mark = self.proof(OTHER[mark])
        if has_other_mark.any() and not self.prevails(mark):
            raise InputError(
                f"Column {self.text.name!r} has {self.example(has_other_mark)}, which does not fit "
                f"the decimal mark {mark!r}. Correct the cell or --decimal (decimal=)."
            )

        is_stray = self.strays(mark)
        if is_stray.any():
            self.notice_strays(is_stray)
            return numbers.astype(object).mask(self.bare.cells(is_stray), self.text)

        self.notice_gap_words()
        are_integers = is_number.all() and plain.matches(r"[-+]?\d{1,15}").all()
        return numbers.astype("int64") if are_integers else numbers

    def notice_strays(self, is_stray: Array) -> None:
        """Tell the user of the first cell that is no number."""
        word = self.text.iloc[self.first(is_stray)]
        message = (
            f"Column {self.text.name!r} is numeric but for {self.example(is_stray)}. "
            f"If that means missing, say --missing {word!r} (missing=)."
        )
        notice(("stray", word), self.text.name, message)

    def notice_gap_words(self) -> None:
        """Tell the user if a word such as "refused" was read as a gap."""
        name = self.text.name
        words = [word for word in self.gap_words if word.lower() in missing.UNKNOWNS]
        if words:
            message = f"In the numbers of column {name!r}, {words[0]!r} counts as missing."
            notice("words", name, message)


# Cells that only look like numbers


def are_ticks(column: ShapedText, has_points: bool, decimal: str | None) -> bool:
    """Tell whether cells such as 1,2 list the options that were ticked, and are no decimals.

    No option is ticked twice. A cell with three options, or a space after its comma, settles it.
    Otherwise all options but one must also occur alone or first. That is enough if other columns
    have decimal points. If none has, the options must also rise, and the user gets a notice.
    """
    if not column.contains(",").any() or not column.matches(f"({TICKED_OPTIONS})?").all():
        return False
    text = column.text
    cells = [cell for cell in text.unique().tolist() if cell]
    if len(cells) > MAX_TICK_PATTERNS:
        return False

    answers = [[option.strip() for option in cell.split(",")] for cell in cells]
    multiple = [[int(option) for option in answer] for answer in answers if len(answer) > 1]
    if not multiple or any(len(set(answer)) < len(answer) for answer in multiple):
        return False
    if any(len(answer) > 2 for answer in multiple) or any(", " in cell for cell in cells):
        return True

    firsts = {answer[0] for answer in answers}
    seconds = {answer[1] for answer in answers if len(answer) > 1}
    if decimal == "," or len(seconds - firsts) > 1:
        return False
    if has_points:
        return True
    if len(seconds) < 2 or not all(0 < first < second for first, second in multiple):
        return False

    example = next(cell for cell in cells if "," in cell)
    message = (
        f"Column {text.name!r} is kept as text, since {example!r} looks like ticked options. "
        "If it is a number, say --decimal , (decimal=)."
    )
    notice("ticks", text.name, message)
    return True


def from_serial_dates(column: pd.Series) -> pd.Series:
    """Turn a spreadsheet's serial dates into text, if the column's name says that they are dates.

    Numbers that only look like recent dates stay numbers, and get a notice.
    """
    if column.dtype.kind not in "if":
        return column

    name = column.name
    lowest = column.min()
    highest = column.max()
    if DATE_NAME.search(str(name)) and MIN_SERIAL <= lowest <= highest <= MAX_SERIAL:
        dates = pd.to_datetime(column, unit="D", origin=SERIAL_ORIGIN).dt.round("s").astype("str")
        example = f"{column.dropna().iloc[0]:g} is {dates.dropna().iloc[0]}"
        message = (
            f"Column {name!r} holds a spreadsheet's serial dates: {example}. "
            "If they are amounts, give it a name that is no date's."
        )
        notice("dates", name, message)
        return dates

    if MIN_RECENT_SERIAL <= lowest < highest <= MAX_RECENT_SERIAL and look_like_days(column):
        message = (
            f"Column {name!r} is read as numbers, but may hold a spreadsheet's serial dates. "
            "If so, format it as dates or leave it out."
        )
        notice("maybe dates", name, message)
    return column


def look_like_days(column: pd.Series) -> bool:
    """Tell whether a column has five or more whole numbers that, unlike salaries, are not round."""
    are_whole = not (column % 1 > 0).any()
    return are_whole and column.count() >= 5 and (column % 10 > 0).mean() > 0.5
