"""Write a report as one self-contained HTML page.

`render` fills in `template.html`, with the plots as embedded images and `worksheet.js` inline.
Every text goes through the template's escaping, since labels and column names are the user's.
"""

from __future__ import annotations

import base64
import hashlib
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslabels.errors import WORDING
from bayeslabels.report.checks import SAMPLER_CHECKS, Check, verdict
from bayeslabels.report.worksheet import Worksheet

if TYPE_CHECKING:
    from jinja2 import Template

FIGURE_INCHES = (5.2, 3.7)
DOTS_PER_INCH = 150  # which gives the 780 by 555 pixels that the template expects

type Drawing = Callable[..., object]
"""A function that draws on the axes given as `ax`."""


@dataclass(frozen=True)
class Section:
    """A part of the report: a heading and a sentence, over a table or some plots."""

    title: str
    text: str
    table: pd.DataFrame | None = None
    drawings: Sequence[Drawing] = ()


def render(
    title: str,
    about: str,
    findings: Sequence[str],
    sheet: Worksheet,
    results: Sequence[Section],
    checks: Sequence[Check],
    evidence: Sequence[Section],
) -> str:
    """Return the HTML of a report.

    Parameters
    ----------
    title, about : str
        The heading, and a description of the model and the table.
    findings : sequence of str
        The conclusions, which come first.
    sheet : Worksheet
        The rows to review.
    results : sequence of Section
        What the model estimated.
    checks : sequence of Check
        They are shown in this order, except that the sampler's come last.
    evidence : sequence of Section
        The plots behind the checks.
    """
    reword = WORDING.get()
    checks = [
        replace(check, finding=reword(check.finding), advice=reword(check.advice))
        for check in checks
    ]

    # The page's content security policy lets only the script with this digest run.
    script = read_resource("worksheet.js")
    script_digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()

    return load_template().render(
        script=script,
        script_digest=script_digest,
        sheet=sheet,
        title=title,
        about=about,
        findings=[reword(finding) for finding in findings],
        verdict=verdict(checks),
        results=results,
        checks=sorted(checks, key=lambda check: check.name in SAMPLER_CHECKS),
        evidence=evidence,
    )


def read_resource(name: str) -> str:
    """Read a text file that is installed beside this module."""
    return (files("bayeslabels.report") / name).read_text(encoding="utf-8")


def load_template() -> Template:
    """Load the page's template, with escaping on and with the filters that it uses."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(read_resource),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {
        "tabulate": format_table,
        "picture": draw_as_data_url,
        "name": format_name,
        "chance": format_probability,
    }
    return environment.get_template("template.html")


def format_table(frame: pd.DataFrame) -> dict[str, Any]:
    """Turn a frame into text, and mark the numeric columns, which are aligned right."""
    return {
        "head": [str(column) for column in frame.columns],
        "numeric": [pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes],
        "rows": [[format_cell(value) for value in row] for row in frame.to_numpy(object)],
    }


def format_cell(value: Any) -> str:
    """Write one value of a table. A number gets about four digits, and a gap is left blank."""
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | np.floating):
        return str(value)

    if np.isnan(value):
        return ""
    if abs(float(value)) >= 1000:
        return f"{value:,.0f}"
    rounded = round(float(value), 4) + 0  # adding zero turns -0.0 into 0.0
    return f"{rounded:.4g}"


def format_name(value: Any) -> str:
    """Write a label or a row's name in full, even if it is a number."""
    return "" if pd.isna(value) is True else str(value)


def format_probability(value: float) -> str:
    """Write a probability as a percentage, which never claims certainty."""
    if pd.isna(value):
        return ""
    if value > 0.99:
        return ">99%"
    if value < 0.01:
        return "<1%"
    return f"{value:.0%}"


def draw_as_data_url(draw: Drawing) -> str:
    """Draw a figure as an embedded PNG. Pyplot is not used, so the user's figures are untouched."""
    from matplotlib.figure import Figure

    figure = Figure(FIGURE_INCHES, layout="constrained")
    draw(ax=figure.subplots())

    png = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still show the name
        figure.savefig(png, format="png", dpi=DOTS_PER_INCH, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
