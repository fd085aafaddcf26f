"""What the HTML pages share. Each is one file, which works offline."""

from __future__ import annotations

import functools
import importlib.util
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import jinja2
from markupsafe import Markup, escape

from pycoflow.model.units import TimeFormat
from pycoflow.report import summary, wording
from pycoflow.report.chart import Chart, in_unit
from pycoflow.report.settings import setting_text

if TYPE_CHECKING:
    from pycoflow.model.answer import Answer


class Grid(NamedTuple):
    """A table whose first row is its header. The columns in `words` are aligned left."""

    rows: Sequence[Sequence[str]]
    words: Sequence[int] = (0,)


class Section(NamedTuple):
    title: str
    lead: str = ""
    charts: Sequence[tuple[str, Chart]] = ()
    """Of several, the reader picks one by its name."""
    grid: Grid | None = None
    chooser: str = ""

    def is_empty(self) -> bool:
        rows = len(self.grid.rows) if self.grid else 0
        return rows < 2 and not any(chart.figure["data"] for _, chart in self.charts)


@functools.cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("pycoflow.report")
    templates = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    templates.filters["prose"] = _prose
    return templates


def _prose(text: str) -> Markup:
    """Escaped text, in which no line break can part a number from its unit."""
    return Markup(wording.QUANTITY.sub(r"<nobr>\g<0></nobr>", str(escape(text))))


def render(
    title: str,
    about: Sequence[str],
    sections: Sequence[Section],
    lead: str = "",
    time: TimeFormat | None = None,
) -> str:
    """With `time`, the charts' time axes are in its unit."""
    sections = [section for section in sections if not section.is_empty()]
    package = importlib.util.find_spec("plotly")  # Importing it would cost more than the page.
    assert package is not None and package.origin is not None
    script = (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")
    charts = [
        [in_unit(chart, time)._asdict() for _, chart in section.charts] for section in sections
    ]
    page = _templates().get_template("page.html")
    return page.render(
        title=title,
        lead=lead,
        about=[line[:1].upper() + line[1:].removesuffix(".") + "." for line in about],
        sections=sections,
        charts=charts,
        plotly=Markup(script),
    )


def notebook_summary(result: Answer) -> str:
    rows = [("Method", result.method, setting_text(result)), *summary.method_facts(result)]
    return notebook_grid(Grid(rows, (0, 2)))


def notebook_grid(grid: Grid) -> str:
    return _templates().get_template("grid.html").render(grid=grid)
