"""Utilisation over time, of the cores and of the busiest ports."""

from __future__ import annotations

from pycoflow.model.answer import Answer
from pycoflow.model.arrays import Floats
from pycoflow.report import chart
from pycoflow.report.chart import Chart
from pycoflow.report.network_text import link_label
from pycoflow.report.wording import time_format

_MOST_CORES = 64


def core_utilisation(result: Answer) -> Chart:
    edges, cores, _ = result.details.usage(result.schedule).series()
    labels = [f"core {core}" for core in range(min(result.cores, _MOST_CORES))]
    note = f"Only the first {_MOST_CORES} cores are shown." if result.cores > _MOST_CORES else ""
    return _heatmap(result, edges, cores[:_MOST_CORES], labels, note)


def port_utilisation(result: Answer) -> Chart:
    usage = result.details.usage(result.schedule)
    edges, _, links = usage.series()
    labels = [link_label(result.details.problem, link) for link in usage.ports.tolist()]
    note = "A link's cores are taken together." if result.cores > 1 else ""
    return _heatmap(result, edges, links, labels, note)


def _heatmap(result: Answer, edges: Floats, shares: Floats, names: list[str], note: str) -> Chart:
    if len(edges) < 2:
        return chart.nothing("Nothing is sent.")
    labels = chart.distinct(map(chart.text, names))
    trace = {
        "type": "heatmap",
        "x": edges.tolist(),
        "y": labels,
        "z": (100 * shares).round(1).tolist(),
        "zmin": 0,
        "zmax": 100,
        "ygap": 2,
        "colorscale": [[0, "#F4F6F8"], [1, chart.BLUE]],
        "colorbar": {"title": {"text": "in use (%)", "side": "right"}, "thickness": 12},
        "hovertemplate": "%{y}: %{z}%<extra></extra>",
    }
    x, y = chart.time_axis(result.instance), chart.rows_axis(labels)
    figure = chart.figure([trace], x, y, 150 + 22 * len(labels))
    width = time_format(result)(edges[1])
    return Chart(figure, f"Averaged over bins of {width}. {note}".strip())
