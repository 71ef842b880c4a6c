"""Give columns of text their types, and never guess in silence whether 1.234 is a thousand."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from bayeslabels.data import missing
from bayeslabels.data.columns import few_strays, where
from bayeslabels.data.lookalikes import are_ticks, from_serial_dates
from bayeslabels.data.notices import notice
from bayeslabels.data.quantities import SPACES, bare_numbers
from bayeslabels.errors import InputError

TYPED = "\x1f"
"""Put before a cell that a spreadsheet stored as a number, whose point is surely a decimal one."""
OTHER = {".": ",", ",": "."}
PLAIN = r"(-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][-+]?[0-9]+)?)?"
ANY_DIGIT = "[0-9\N{FULLWIDTH DIGIT ZERO}-\N{FULLWIDTH DIGIT NINE}]"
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
        if (plain := text.str.fullmatch(PLAIN)).all():  # the usual case, and far quicker
            blank, pointed = text == "", text.str.contains(".", regex=False)
            grouped = text.str.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}([eE].*)?")
            valid = {".": plain & ~blank, ",": ~blank & (~pointed | grouped)}
            return None if blank.all() else cls(text, text, blank, valid)
        if not text.str.contains(ANY_DIGIT).any():
            return None
        bare = bare_numbers(text).str.replace(r"^\((.*\d.*)\)$", r"-\1", regex=True)  # accountants'
        bare = bare.str.replace(r"^([\d.,]*\d)-$", r"-\1", regex=True)
        blank, typed = bare.str.lower().isin(missing.NOT_NUMBERS), bare.str.startswith(TYPED)
        valid = {mark: bare.str.fullmatch(pattern(mark)) | typed for mark in OTHER}
        numbers = valid["."] | valid[","]
        strays = bare[~numbers & ~blank]
        if not numbers.any() or bare.str.fullmatch(r"0\d+|-?\d{16,}").any():
            return None
        if len(strays) and not few_strays(strays, bare[numbers]):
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
            message = f"{problem}, read as {reading}. Is the decimal mark {mark!r}? {FLAG}"
            notice(reading, self.text.name, message)
        return mark

    def parse(self, mark: str) -> pd.Series:
        """Read the numbers. A stray cell stays as it is, for a model that uses it to refuse."""
        valid, typed = self.valid[mark], self.bare.str.startswith(TYPED)
        plain = self.bare
        if plain is not self.text or mark != ".":
            plain = plain.str.replace(f"[{OTHER[mark]}{SPACES}]", "", regex=True)
            plain = plain.str.replace(mark, ".").mask(typed, self.bare.str.lstrip(TYPED))
        numbers = plain.where(valid).astype("double[pyarrow]").astype(float)
        stray = ~valid & ~self.blank
        if (wrong := self.proof(OTHER[mark])).any() and not self.prevails(mark):
            raise InputError(
                f"Column {self.text.name!r} has {self.example(wrong)}, which does not fit the "
                f"decimal mark {mark!r}. Correct the cell or --decimal (decimal=)."
            )
        if stray.any():
            message = f"Column {self.text.name!r} is numeric but for {self.example(stray)}."
            word = self.text[stray].iloc[0]
            remedy = f" If that means missing, say --missing {word!r} (missing=)."
            notice(("stray", word), self.text.name, message + remedy)
            return numbers.astype(object).mask(stray, self.text)
        words = [
            word for word in self.text[self.blank].unique() if word.lower() in missing.UNKNOWNS
        ]
        if words:
            message = (
                f"In the numbers of column {self.text.name!r}, {words[0]!r} counts as missing."
            )
            notice("words", self.text.name, message)
        whole = valid.all() and plain.str.fullmatch(r"[-+]?\d{1,15}").all()
        return numbers.astype("int64") if whole else numbers


def give_types(
    frame: pd.DataFrame, decimal: str | None, comma_delimited: bool, declared: list[str]
) -> tuple[pd.DataFrame, set[str], dict[Hashable, str | None]]:
    """Turn each column of text into numbers or clean text, less what was `declared` missing.

    Also give the spellings of a gap that the numeric columns use, and each one's decimal mark, if
    the file shows it.
    """
    texts = dict(frame.items())
    for name, text in texts.items() if declared else ():
        texts[name] = text.mask(text.isin(missing.for_column(declared, name)), "")
    candidates = {name: Candidate.of(text) for name, text in texts.items()}
    points = any(c and c.proof(".").any() for c in candidates.values())
    ticked = [name for name, text in texts.items() if are_ticks(text, points, decimal)]
    numeric = {name: c for name, c in candidates.items() if c and name not in ticked}
    marks = {mark for c in numeric.values() if not decimal and (mark := c.own_mark())}
    used = {name: decimal or c.choose_mark(marks, comma_delimited) for name, c in numeric.items()}
    shown = {
        name: used[name]
        if decimal or c.bare.str.contains("[.,]").any()
        else min(marks, default=None)
        for name, c in numeric.items()
    }

    def typed(name: Hashable) -> pd.Series:
        if (column := numeric.get(name)) is None:
            text = missing.without(texts[name].str.lstrip(TYPED).replace("", None), declared)
            return text.astype("category") if name in ticked else text
        return from_serial_dates(missing.without(column.parse(used[name]), declared))

    spellings = {word.lower() for c in numeric.values() for word in c.text[c.blank].unique()}
    return pd.DataFrame({name: typed(name) for name in texts}, copy=False), spellings, shown
