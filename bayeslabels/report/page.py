"""One self-contained HTML page. Every text goes through the template's escaping."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.report.checks import Check, verdict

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
        return f"{value:,.0f}" if abs(float(value)) >= 1000 else f"{value:.3f}"
    return "" if value is None or value is pd.NA else str(value)


def tabulate(frame: pd.DataFrame) -> dict[str, Any]:
    """Turn a frame into text, and mark the columns to align right."""
    return {
        "head": list(map(str, frame.columns)),
        "numeric": [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes],
        "rows": [list(map(cell, row)) for row in frame.itertuples(index=False)],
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
    results: Sequence[Section],
    checks: Sequence[Check],
    evidence: Sequence[Section],
) -> str:
    """Write the page: the finding, the results, the checks, and the plots behind them."""
    import jinja2

    source = (files("bayeslabels.report") / "template.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"tabulate": tabulate, "picture": picture}
    return environment.from_string(source).render(
        title=title,
        about=about,
        findings=findings,
        verdict=verdict(checks),
        results=results,
        checks=checks,
        evidence=evidence,
    )
