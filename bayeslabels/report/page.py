"""One self-contained HTML page. Every text goes through the template's escaping."""

from __future__ import annotations

import base64
import hashlib
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.errors import WORDING
from bayeslabels.report.checks import OF_THE_SAMPLER, Check, verdict
from bayeslabels.report.worksheet import Worksheet

type Drawing = Callable[..., object]
"""Draws on the axes given as `ax`."""


@dataclass(frozen=True)
class Section:
    """A heading and a sentence, over a table or some plots."""

    title: str
    text: str
    table: pd.DataFrame | None = None
    drawings: Sequence[Drawing] = ()


def cell(value: Any) -> str:
    """Write one value of a table."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        if np.isnan(value):
            return ""
        return f"{value:,.0f}" if abs(float(value)) >= 1000 else f"{round(float(value), 4) + 0:.4g}"
    return "" if value is None or value is pd.NA else str(value)


def name(value: Any) -> str:
    """Write a label or a row's name in full."""
    return "" if pd.isna(value) is True else str(value)


def chance(value: float) -> str:
    """Write a probability, which is never quite certain."""
    return (
        ""
        if pd.isna(value)
        else ">99%"
        if value > 0.99
        else "<1%"
        if value < 0.01
        else f"{value:.0%}"
    )


def tabulate(frame: pd.DataFrame) -> dict[str, Any]:
    """Turn a frame into text, and mark the columns to align right."""
    return {
        "head": list(map(str, frame.columns)),
        "numeric": [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes],
        "rows": [list(map(cell, row)) for row in frame.to_numpy(object)],
    }


def picture(draw: Drawing) -> str:
    """Draw a figure outside pyplot, and return it as a data address."""
    from matplotlib.figure import Figure

    figure, buffer = Figure((5.2, 3.7), layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still show the name
        figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def render(
    title: str,
    about: str,
    findings: Sequence[str],
    sheet: Worksheet,
    results: Sequence[Section],
    checks: Sequence[Check],
    evidence: Sequence[Section],
) -> str:
    """Write the page: the finding, the rows, the results, the checks, and the plots behind them."""
    import jinja2

    def source(name: str) -> str:
        return (files("bayeslabels.report") / name).read_text(encoding="utf-8")

    loader, strict = jinja2.FunctionLoader(source), jinja2.StrictUndefined
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=strict)
    environment.filters |= {
        "tabulate": tabulate,
        "picture": picture,
        "name": name,
        "chance": chance,
    }
    script = source("worksheet.js")
    reword = WORDING.get()
    checks = [replace(c, finding=reword(c.finding), advice=reword(c.advice)) for c in checks]
    return environment.get_template("template.html").render(
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        sheet=sheet,
        title=title,
        about=about,
        findings=list(map(reword, findings)),
        verdict=verdict(checks),
        results=results,
        checks=sorted(checks, key=lambda check: check.name in OF_THE_SAMPLER),
        evidence=evidence,
    )
