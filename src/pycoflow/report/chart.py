"""What every chart shares. Charts are plain Plotly specifications, so pages need not load it."""

from __future__ import annotations

import functools
import html
import importlib.metadata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from pycoflow.errors import printable
from pycoflow.model.instance import Instance
from pycoflow.model.units import TimeFormat

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, PURPLE, SKY, RED, YELLOW, BLACK = COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7"),
    *("#56B4E9", "#D55E00", "#F0E442", "#000000"),
)
GREY = "#D9DDE2"

Spec = dict[str, Any]


class Chart(NamedTuple):
    figure: Spec
    note: str = ""
    """What was aggregated or left out."""


def text(name: str, most: int = 100) -> str:
    """A user's text for Plotly, which reads some HTML in labels and tooltips.

    A long name loses its middle, since names tend to differ at their ends.
    """
    short = name if len(name) <= most else f"{name[: most // 2 - 1]}…{name[-(most // 2) :]}"
    return html.escape(printable(short), quote=False)


def distinct(labels: Iterable[str]) -> list[str]:
    """Labels for an axis of categories, where equal ones would share a row."""
    seen = Counter[str]()
    unique = []
    for label in labels:
        seen[label] += 1
        unique.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return unique


def axis(title: str, **more: Any) -> Spec:
    spec = {"title": {"text": title, "standoff": 12}, "automargin": True, "gridcolor": "#ECEEF1"}
    if more.get("type") == "log" and _has_minor_labels():
        spec["minorloglabels"] = "complete"
    return spec | {"zeroline": False, "exponentformat": "SI"} | more


@functools.cache
def _has_minor_labels() -> bool:
    """Plotly before 6.3 refuses the setting."""
    major, minor = importlib.metadata.version("plotly").split(".")[:2]
    return (int(major), int(minor)) >= (6, 3)


def rows_axis(labels: list[str], title: str = "") -> Spec:
    order = {"type": "category", "categoryorder": "array", "categoryarray": labels}
    return axis(title, range=[len(labels) - 0.5, -0.5], showgrid=False, ticksuffix=" ", **order)


def with_unit(title: str, instance: Instance) -> str:
    return f"{title} ({instance.time_unit or 'time units'})"


def in_unit(chart: Chart, time: TimeFormat | None) -> Chart:
    """The chart with its axes in ms converted to another unit."""
    if time is None or time.scale == 1:
        return chart
    layout, traces = dict(chart.figure["layout"]), [dict(trace) for trace in chart.figure["data"]]
    for way in "xy":
        title = layout[f"{way}axis"].get("title", {})
        if not title.get("text", "").endswith("(ms)"):
            continue
        renamed = title | {"text": title["text"].replace("(ms)", f"({time.unit})")}
        layout[f"{way}axis"] = layout[f"{way}axis"] | {"title": renamed}
        for trace in traces:
            for key in trace.keys() & {way, "base"}:
                trace[key] = [value / time.scale for value in trace[key]]
        layout["shapes"] = [
            shape | {key: shape[key] / time.scale for key in (f"{way}0", f"{way}1")}
            for shape in layout.get("shapes", ())
        ]
    return chart._replace(figure={"data": traces, "layout": layout})


def time_axis(instance: Instance) -> Spec:
    title = "time since the first release" if instance.origin else "time"
    return axis(
        with_unit(title, instance),
        rangemode="tozero",
        exponentformat="none",
        separatethousands=True,
    )


def figure(traces: list[Spec], x: Spec, y: Spec, height: int = 340, **more: Any) -> Spec:
    layout = {
        "xaxis": x,
        "yaxis": y,
        "height": height,
        "margin": {"l": 20, "r": 20, "t": 44, "b": 20},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#1B1F24"},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "plot_bgcolor": "white",
        "paper_bgcolor": "white",
        "hovermode": "closest",
    }
    return {"data": traces, "layout": layout | more}


def spans(pieces: Sequence[tuple[str, float, float]], tips: list[str]) -> Spec:
    """Horizontal bars, each given by its row, its start and its end."""
    return {
        "type": "bar",
        "orientation": "h",
        "y": [row for row, _, _ in pieces],
        "base": [low for _, low, _ in pieces],
        "x": [high - low for _, low, high in pieces],
        "hoverinfo": "text",
        "hovertext": tips,
    }


def vertical_line(x: float, name: str) -> Spec:
    line = {"color": RED, "dash": "dash", "width": 2}
    place = {"x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1}
    return {"type": "line", "line": line, "name": name, "showlegend": True} | place


def nothing(message: str) -> Chart:
    hidden = {"visible": False}
    note = {"text": message, "showarrow": False, "xref": "paper", "yref": "paper", "x": 0, "y": 0.5}
    margin = {"l": 0, "r": 0, "t": 0, "b": 0}
    return Chart(figure([], hidden, dict(hidden), 44, annotations=[note], margin=margin))
