"""Utilisation over time, of the cores and of the busiest ports."""

from __future__ import annotations

import numpy as np

from pycoflow.model.answer import Answer
from pycoflow.model.arrays import Floats
from pycoflow.report import chart
from pycoflow.report.chart import Chart, Spec
from pycoflow.report.network_text import link_label
from pycoflow.report.wording import time_format

_MOST_LINES = 4
_MOST_CORES = 64


def core_utilisation(result: Answer) -> Chart:
    edges, cores, _ = result.details.usage(result.schedule).series()
    if len(edges) < 2:
        return chart.nothing("Nothing is sent.")
    names, note = [f"core {core}" for core in range(result.cores)], _averaged(result)
    if result.cores > _MOST_CORES:
        note += f" Only the first {_MOST_CORES} cores are shown."
    if result.cores > _MOST_LINES:
        return Chart(
            _heatmap(result, edges, cores[:_MOST_CORES], names[:_MOST_CORES], "core"), note
        )
    traces = [
        {
            "type": "scatter",
            "mode": "lines",
            "name": name,
            "x": edges.tolist(),
            "y": _percent(np.append(share, share[-1])),
            "line": {"shape": "hv", "color": colour, "width": 1.5},
        }
        for name, share, colour in zip(names, cores, chart.COLOURS, strict=False)
    ]
    y = chart.axis("capacity in use (%)", range=[0, 104])
    return Chart(
        chart.figure(traces, chart.time_axis(result.instance), y, 280, showlegend=True), note
    )


def port_utilisation(result: Answer) -> Chart:
    edges, _, ports = result.details.usage(result.schedule).series()
    if len(edges) < 2:
        return chart.nothing("Nothing is sent.")
    links = result.details.usage(result.schedule).ports.tolist()
    labels = chart.distinct(chart.text(link_label(result.details.problem, link)) for link in links)
    note = _averaged(result) + " A port's cores are taken together." * (result.cores > 1)
    return Chart(_heatmap(result, edges, ports, labels, "link"), note)


def _averaged(result: Answer) -> str:
    width = result.details.usage(result.schedule).width
    return f"Averaged over bins of {time_format(result)(width)}."


def _percent(shares: Floats) -> list[float]:
    rounded: list[float] = np.round(100 * shares, 1).tolist()
    return rounded


def _heatmap(result: Answer, edges: Floats, shares: Floats, labels: list[str], title: str) -> Spec:
    trace = {
        "type": "heatmap",
        "x": edges.tolist(),
        "y": labels,
        "z": [_percent(row) for row in shares],
        "zmin": 0,
        "zmax": 100,
        "ygap": 2,
        "colorscale": [[0, "#F4F6F8"], [1, chart.BLUE]],
        "colorbar": {"title": {"text": "in use (%)", "side": "right"}, "thickness": 12},
        "hovertemplate": "%{y}: %{z}%<extra></extra>",
    }
    x, y = chart.time_axis(result.instance), chart.rows_axis(labels, title)
    return chart.figure([trace], x, y, min(130 + 22 * len(labels), 600))
