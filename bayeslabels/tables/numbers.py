"""Give columns of text their types, and never guess in silence whether 1.234 is a thousand."""

from __future__ import annotations

import re
from dataclasses import dataclass

import pandas as pd

from bayeslabels.errors import DataWarning, InputError, listing, warn
from bayeslabels.tables.columns import MISSING_SPELLINGS, few_strays, where
from bayeslabels.tables.grid import TYPED

SPACES = (
    " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
)
UNITS = "%$\N{EURO SIGN}\N{POUND SIGN}\N{YEN SIGN}"
OTHER = {".": ",", ",": "."}
FLAG = "Say which with --decimal . or --decimal , (decimal=)."


def pattern(decimal: str) -> str:
    """Match a number that has this decimal mark, and perhaps groups of thousands."""
    mark, group = re.escape(decimal), f"[{OTHER[decimal]}{SPACES}]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}})"
    return rf"[-+]?(({whole}({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?|[iI]nf(inity)?)"


@dataclass(frozen=True)
class Candidate:
    """A column that is mostly numbers, and which cells read as one under each decimal mark."""

    text: pd.Series
    bare: pd.Series
    blank: pd.Series
    valid: dict[str, pd.Series]

    @classmethod
    def of(cls, text: pd.Series) -> Candidate | None:
        """Look at a column. Codes such as 007, and integers too long for a float, stay text."""
        bare = text.str.replace("\N{MINUS SIGN}", "-")
        if len(set(bare.iloc[:5000].str.findall(f"[{UNITS}]").explode().dropna())) == 1:
            bare = bare.str.replace(rf"[{SPACES}]?[{UNITS}][{SPACES}]?", "", regex=True)
        bare = bare.str.replace(r"^\((.*\d.*)\)$", r"-\1", regex=True)  # accountants' negatives
        bare = bare.str.replace(r"^([\d.,]*\d)-$", r"-\1", regex=True)
        blank, typed = bare.str.lower().isin(MISSING_SPELLINGS), bare.str.startswith(TYPED)
        valid = {mark: bare.str.fullmatch(pattern(mark)) | typed for mark in OTHER}
        numbers = valid["."] | valid[","]
        strays = int((~numbers & ~blank).sum())
        if not numbers.any() or bare.str.fullmatch(r"0\d+|\d{16,}").any():
            return None
        if strays and not few_strays(strays, int(numbers.sum()), bare[numbers].nunique()):
            return None
        return cls(text, bare, blank, valid)

    def proof(self, mark: str) -> pd.Series:
        """Mark the cells that make sense only if `mark` is the decimal mark."""
        return self.valid[mark] & ~self.valid[OTHER[mark]]

    def example(self, cells: pd.Series) -> str:
        """Quote the first of some cells, with its place."""
        first = int(cells.to_numpy().argmax())
        return f"{self.text.iloc[first]!r} in {where(self.text, first)}"

    def prevails(self, mark: str) -> bool:
        """Tell whether the cells with the other decimal mark are few enough to be strays."""
        strays = (~self.valid[mark] & ~self.blank).sum()
        rare = 10 * self.proof(OTHER[mark]).sum() <= self.proof(mark).sum()
        return bool(rare and 10 * strays <= self.valid[mark].sum())

    def own_mark(self) -> str | None:
        """Give the decimal mark that the column itself proves, if any."""
        proven = [mark for mark in OTHER if self.proof(mark).any()]
        if len(proven) == 2:
            if settled := [mark for mark in proven if self.prevails(mark)]:
                return settled[0]
            raise InputError(
                f"Column {self.text.name!r} mixes decimal marks: {self.example(self.proof('.'))} "
                f"and {self.example(self.proof(','))}. Write them all one way."
            )
        return proven[0] if proven else None

    def choose_mark(self, elsewhere: set[str], comma_delimited: bool) -> str:
        """Settle the decimal mark from the column, then from the rest of the file."""
        if mark := self.own_mark():
            return mark
        unclear = (
            self.valid["."] & self.bare.str.contains("[.,]") & ~self.bare.str.startswith(TYPED)
        )
        if not unclear.any():
            return "."
        points = not self.bare[unclear].str.contains(",").any()
        marks = elsewhere or ({"."} if comma_delimited and points else set())
        problem = f"Column {self.text.name!r} has {self.example(unclear)}"
        if len(marks) != 1:
            raise InputError(f"{problem}, which could be a decimal or a thousand times it. {FLAG}")
        (mark,) = marks
        thousands = mark != ("." if points else ",")
        if thousands or not elsewhere or self.bare.str.fullmatch(r"\d{2,3}").mean() > 0.05:
            reading = "thousands" if thousands else "a decimal"
            warn(f"{problem}, read as {reading}. Is the decimal mark {mark!r}? {FLAG}", DataWarning)
        return mark

    def parse(self, mark: str) -> pd.Series:
        """Read the numbers. A stray cell stays as it is, for a model that uses it to refuse."""
        valid, typed = self.valid[mark], self.bare.str.startswith(TYPED)
        plain = self.bare.str.replace(f"[{OTHER[mark]}{SPACES}]", "", regex=True)
        plain = plain.str.replace(mark, ".").mask(typed, self.bare.str.lstrip(TYPED))
        numbers, stray = plain.where(valid).astype(float), ~valid & ~self.blank
        if (wrong := self.proof(OTHER[mark])).any() and not self.prevails(mark):
            raise InputError(
                f"Column {self.text.name!r} has {self.example(wrong)}, which does not fit the "
                f"decimal mark {mark!r}. Correct the cell or --decimal (decimal=)."
            )
        if stray.any():
            message = f"Column {self.text.name!r} is numeric but for {self.example(stray)}."
            warn(message, DataWarning)
            return numbers.astype(object).mask(stray, self.text)
        whole = valid.all() and plain.str.fullmatch(r"[-+]?\d{1,15}").all()
        return numbers.astype("int64") if whole else numbers


def as_text(text: pd.Series) -> pd.Series:
    """Finish a column that is not numeric. Only an empty cell is missing: NA may be a name."""
    text = text.str.lstrip(TYPED).mask(text == "")
    lower = text.str.lower()
    if text.notna().any() and lower.dropna().isin(["true", "false"]).all():
        flags = (lower == "true").astype("boolean").mask(text.isna())
        return flags.astype(bool) if text.notna().all() else flags
    if names := sorted(set(text[lower.isin(MISSING_SPELLINGS)])):
        warn(
            f"In column {text.name!r}, {listing(names)} is kept as a value. If it means missing, "
            f"say --missing {names[0]} (missing=).",
            DataWarning,
        )
    return text


def give_types(frame: pd.DataFrame, decimal: str | None, comma_delimited: bool) -> pd.DataFrame:
    """Turn each column of text into numbers, booleans or clean text."""
    candidates = {name: Candidate.of(frame[name]) for name in frame}
    proven = {c.own_mark() for c in candidates.values() if c and not decimal}
    elsewhere = {mark for mark in proven if mark}
    return pd.DataFrame({
        name: column.parse(decimal or column.choose_mark(elsewhere, comma_delimited))
        if column else as_text(frame[name])
        for name, column in candidates.items()
    })  # fmt: skip
