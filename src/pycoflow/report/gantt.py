"""The Gantt chart of ports."""

from __future__ import annotations

import itertools
from collections import defaultdict

import numpy as np

from pycoflow.model.answer import Answer
from pycoflow.report import chart
from pycoflow.report.chart import Chart, text
from pycoflow.report.network_text import link_label
from pycoflow.report.wording import time_format

_MOST_BARS = 3000
_MOST_LANES = 80


def gantt(result: Answer) -> Chart | None:
    """None if the schedule is too large to read this way."""
    instance, schedule, problem = result.instance, result.schedule, result.details.problem
    if schedule is None or 2 * len(schedule) > _MOST_BARS:
        return None
    if not len(schedule):
        return chart.nothing("Nothing is sent.")
    lanes: dict[tuple[int, int], list[int]] = defaultdict(list)
    ports = problem.topology.paths()[schedule.flow, :2].tolist()
    for row, core in enumerate(schedule.core.tolist()):
        for port in ports[row]:
            lanes[core, port].append(row)
    if len(lanes) > _MOST_LANES:
        return None
    labels = chart.distinct(
        f"core {core}: " * (result.cores > 1) + text(link_label(problem, port))
        for core, port in sorted(lanes)
    )

    # Flows that share a lane are stacked, each as thick as its share.
    pieces: dict[int, list[tuple[str, float, float, int, float]]] = defaultdict(list)
    links, share = problem.links, {}
    for label, lane in zip(labels, sorted(lanes), strict=True):
        capacity = share[label] = links.lane_capacity()[lane[0] * len(links.capacity) + lane[1]]
        rows = np.array(sorted(lanes[lane], key=lambda row: schedule.flow[row]))
        for low, high in itertools.pairwise(np.unique([schedule.start[rows], schedule.end[rows]])):
            level = 0.0
            for row in rows[(schedule.start[rows] <= low) & (schedule.end[rows] >= high)]:
                k = int(instance.flow_coflow[schedule.flow[row]])
                pieces[k].append((label, float(low), float(high), row, level))
                level += float(schedule.share[row] / capacity)
        if sum(map(len, pieces.values())) > _MOST_BARS or len(pieces) > 100:
            return None

    traces, time = [], time_format(result)
    for turn, (k, own) in enumerate(sorted(pieces.items())):
        name, shares = instance.coflow_ids[k], schedule.share[[piece[3] for piece in own]]
        tips = [
            f"{text(name)}, flow {schedule.flow[row]}<br>"
            f"{time(low)} to {time(high)}, share {rate:.3g}"
            for (_, low, high, row, _), rate in zip(own, shares, strict=True)
        ]
        pattern = {"shape": ("", "/", ".", "x", "|")[turn // 7 % 5]}
        marker = {
            "color": chart.COLOURS[turn % 7],
            "pattern": pattern,
            "line": {"color": "white", "width": 0.5},
        }
        thickness = {
            "width": (0.8 * shares / [share[piece[0]] for piece in own]).tolist(),
            "offset": [0.8 * piece[4] - 0.4 for piece in own],
        }
        bars = chart.spans([piece[:3] for piece in own], tips)
        traces.append(bars | thickness | {"name": text(name), "marker": marker})
    x, y = chart.time_axis(instance), chart.rows_axis(labels, "port")
    height = 140 + 20 * len(labels)
    return Chart(
        chart.figure(traces, x, y, height, barmode="overlay", showlegend=len(traces) <= 21)
    )
