"""The precedence graph, with the critical path marked."""

from __future__ import annotations

import itertools

import numpy as np

from pycoflow.model.answer import Answer
from pycoflow.model.arrays import Ints, spans, sum_by
from pycoflow.report import chart
from pycoflow.report.chart import Chart, Spec, text
from pycoflow.report.explanation import critical_path, job_number, unmarked, weighted_waits
from pycoflow.report.wording import time_format

_WHOLE = 50
_MOST_NODES = 400
_MOST_ARCS = 1500
_MOST_JOBS = 150
_MOST_IN_ALL = 3000
_LETTERS_ACROSS = 150
"""Names that would not fit side by side are left to the tooltips."""


def graphs(result: Answer) -> tuple[list[tuple[str, Chart]], str]:
    """The whole graph if it is small, or else one for each job; and what was left out."""
    instance = result.instance
    if instance.num_coflows <= _WHOLE or not len(instance.pred):
        return [("all jobs", precedence(result))], ""
    waits = sum_by(instance.job, weighted_waits(result), len(instance.job_ids))
    linked = np.unique(instance.job[instance.arcs()[1]])
    jobs = linked[np.argsort(-waits[linked], kind="stable")][:_MOST_JOBS]
    sizes = np.minimum(np.bincount(instance.job)[jobs], _MOST_NODES)
    jobs = jobs[np.cumsum(sizes) <= _MOST_IN_ALL]
    charts = [(instance.job_ids[j], _draw(result, np.flatnonzero(instance.job == j))) for j in jobs]
    note = "Jobs are listed by weighted waiting." * (len(jobs) > 1)
    if len(jobs) < len(linked):
        note += f" Only the first {len(jobs):,} of {len(linked):,} are included."
    return charts, note


def precedence(result: Answer, job: str | None = None) -> Chart:
    instance = result.instance
    if job is not None:
        return _draw(result, np.flatnonzero(instance.job == job_number(result, job)))
    if not len(instance.pred):
        return chart.nothing("No coflow comes after another.")
    return _draw(result, np.arange(instance.num_coflows))


def _draw(result: Answer, members: Ints) -> Chart:
    instance, path, notes = result.instance, critical_path(result, members), []
    nodes = np.union1d(members, instance.pred[spans(instance.pred_start, members)])
    nodes, path = np.unique(unmarked(result, nodes)), [k for k in path if not instance.markers[k]]
    nodes = nodes[~instance.markers[nodes]]
    if not len(nodes):
        return chart.nothing("Nothing is sent.")
    path = list(itertools.takewhile(set(nodes.tolist()).__contains__, path[::-1]))[:_MOST_NODES][
        ::-1
    ]
    if len(nodes) > _MOST_NODES:
        notes.append(
            f"Of {len(nodes):,} coflows, the critical path and those that end last are drawn."
        )
        nodes = nodes[np.lexsort((-result.completion[nodes], ~np.isin(nodes, path)))[:_MOST_NODES]]
    place = _layers(result, nodes)
    arcs = [
        (j, k)
        for k in place
        for j in unmarked(result, instance.predecessors(k)).tolist()
        if j in place
    ]
    if len(arcs) > _MOST_ARCS:
        notes.append(f"Only {_MOST_ARCS:,} of {len(arcs):,} arcs are drawn.")
    widest = int(np.bincount(instance.depth[nodes]).max())
    longest = max(len(instance.coflow_ids[k]) for k in nodes)
    labelled = widest <= 25 and longest * (len(set(instance.depth[nodes])) + 1) <= _LETTERS_ACROSS

    time = time_format(result)

    def lines(pairs: list[tuple[int, int]], colour: str, width: float) -> Spec:
        x, y = ([v for j, k in pairs for v in (place[j][c], place[k][c], None)] for c in (0, 1))
        line = {"color": colour, "width": width}
        return {
            "type": "scatter",
            "mode": "lines",
            "x": x,
            "y": y,
            "line": line,
            "hoverinfo": "skip",
            "showlegend": False,
        }

    def marks(coflows: list[int], name: str, colour: str, symbol: str) -> Spec:
        return {
            "type": "scatter",
            "mode": "markers+text" if labelled else "markers",
            "name": name,
            "x": [place[k][0] for k in coflows],
            "y": [place[k][1] for k in coflows],
            "text": [text(instance.coflow_ids[k]) for k in coflows],
            "textposition": "top center",
            "cliponaxis": False,
            "marker": {"color": colour, "symbol": symbol, "size": 13 if widest <= 25 else 6},
            "hoverinfo": "text",
            "hovertext": [
                f"{text(instance.coflow_ids[k])}<br>completes at "
                + time(result.completion[k] - instance.origin)
                for k in coflows
            ],
        }

    traces = [
        lines(arcs[:_MOST_ARCS], "#B4BAC2", 1),
        lines(list(itertools.pairwise(path)), chart.RED, 3),
        marks(sorted(place.keys() - set(path)), "others", chart.BLUE, "circle"),
        marks(path, "critical path", chart.RED, "diamond"),
    ]
    first, last = int(instance.depth[nodes].min()), int(instance.depth[nodes].max())
    step = 1 + (last - first) // 20
    x = chart.axis(
        "depth",
        dtick=step,
        range=[first - 0.5, last + 0.5],
        showgrid=False,
    )
    y = {"visible": False, "range": [-0.05, 1.05]}
    return Chart(chart.figure(traces, x, y, min(170 + 40 * widest, 640)), " ".join(notes))


def _layers(result: Answer, nodes: Ints) -> dict[int, tuple[int, float]]:
    """Columns by depth, each sorted by where its predecessors stand, which spares crossings."""
    instance, place = result.instance, dict[int, tuple[int, float]]()

    def pull(k: int) -> tuple[float, int]:
        heights = [place[j][1] for j in instance.predecessors(k).tolist() if j in place]
        return (sum(heights) / len(heights) if heights else 0.5), -int(instance.job[k])

    for depth in np.unique(instance.depth[nodes]).tolist():
        layer = sorted(nodes[instance.depth[nodes] == depth].tolist(), key=pull)
        place |= {k: (depth, (row + 0.5) / len(layer)) for row, k in enumerate(layer)}
    return place
