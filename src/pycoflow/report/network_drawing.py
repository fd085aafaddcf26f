"""A drawing of one rail of the network, with each cable coloured by its load."""

from __future__ import annotations

import numpy as np

from pycoflow.model.arrays import Floats, Ints, min_by, ranks, sum_by
from pycoflow.model.instance import Instance
from pycoflow.model.network.graph import Network
from pycoflow.report import chart
from pycoflow.report.chart import Chart, Spec
from pycoflow.report.wording import percent, rate_text

MOST_CABLES = 600
"""A larger network is summarised by tier, since its drawing would be a blur."""
_MOST_LABELS = 24
"""Of the nodes in one row. Longer rows show their names only under the pointer."""
_STYLES: list[tuple[str, float, Spec]] = [
    ("idle", 0.0, {"color": chart.GREY, "width": 1}),
    ("up to 25%", 0.25, {"color": chart.SKY, "width": 1}),
    ("25% to 50%", 0.5, {"color": chart.BLUE, "width": 1.5}),
    ("50% to 75%", 0.75, {"color": chart.ORANGE, "width": 2}),
    ("over 75%", 1.0, {"color": chart.RED, "width": 3}),
    ("failed", np.inf, {"color": chart.BLACK, "width": 1, "dash": "dot"}),
]
"""Each class of cables, with its highest load."""


def network_chart(network: Network, instance: Instance, loads: Floats, rail: int) -> Chart:
    """`loads` has an entry for each link of every rail."""
    wiring = network.wiring
    cables = rail * len(wiring.ends) + np.arange(len(wiring.ends))
    tier = network.tier[: len(wiring.names)]
    x, y = _on_a_circle(len(tier)) if wiring.is_host.all() else _in_rows(wiring.ends, tier)
    capacity, full = network.capacity[2 * cables], network.full_capacity[2 * cables]
    load = np.where(capacity > 0, np.maximum(loads[2 * cables], loads[2 * cables + 1]), np.inf)
    style = np.searchsorted([most for _, most, _ in _STYLES], load)
    is_slowed = (capacity > 0) & (capacity < full)
    traces = []
    for number, (name, _, line) in enumerate(_STYLES):
        for slowed in (False, True):
            if len(ends := wiring.ends[(style == number) & (is_slowed == slowed)]):
                dashed = line | {"dash": "dash"} if slowed else line
                traces.append(_lines(x[ends], y[ends], name + ", slowed" * slowed, dashed))
    tips = [_cable_text(network, instance, loads, cable) for cable in cables.tolist()]
    # A third of the way along, since the middles of crossing cables coincide.
    along = np.array([2 / 3, 1 / 3])
    traces.append(_points(x[wiring.ends] @ along, y[wiring.ends] @ along, tips, {"opacity": 0}))
    for level in np.unique(tier).tolist():
        nodes = np.flatnonzero(tier == level)
        names = [chart.text(network.name(node), 40) for node in nodes]
        marker = {"color": chart.BLACK, "symbol": "square" if level else "circle"}
        trace = _points(x[nodes], y[nodes], names, marker | {"size": 9 if level else 6})
        if len(nodes) <= _MOST_LABELS:
            place = "top center" if level else "bottom center"
            trace |= {"mode": "markers+text", "text": names, "textposition": place}
        traces.append(trace)
    margin = 0.15 * max(float(np.ptp(y)), 1.0)
    y_axis = {"visible": False, "range": [float(y.min()) - margin, float(y.max()) + margin]}
    height = 460 if wiring.is_host.all() else 200 + 80 * int(tier.max())
    return Chart(chart.figure(traces, {"visible": False}, y_axis, height))


def _on_a_circle(count: int) -> tuple[Floats, Floats]:
    angle = 2 * np.pi * np.arange(count) / count
    return np.sin(angle), np.cos(angle)


def _in_rows(ends: Ints, tier: Ints) -> tuple[Floats, Floats]:
    """A row for each tier. Hosts follow their first switch, and a switch the nodes below it."""
    tail, head, count = ends.ravel(), ends[:, ::-1].ravel(), len(tier)
    x = np.zeros(count)
    wanted = min_by(tail, head.astype(float), count)
    for level in np.unique(tier).tolist():
        if level:
            down = tier[head] < tier[tail]
            below = np.maximum(np.bincount(tail[down], minlength=count), 1)
            wanted = np.round(sum_by(tail[down], x[head[down]], count) / below, 9)
        nodes = np.flatnonzero(tier == level)
        x[nodes] = (ranks(np.argsort(wanted[nodes], kind="stable")) + 0.5) / len(nodes)
    return x, tier.astype(float)


def _lines(x: Floats, y: Floats, name: str, line: Spec) -> Spec:
    """`x` and `y` have a row for each line, with its two ends."""
    broken_x, broken_y = (
        [value for ends in np.round(axis, 4).tolist() for value in (*ends, None)] for axis in (x, y)
    )
    trace = {"type": "scatter", "mode": "lines", "hoverinfo": "skip"}
    return trace | {"x": broken_x, "y": broken_y, "name": name, "line": line}


def _points(x: Floats, y: Floats, tips: list[str], marker: Spec) -> Spec:
    return {
        "type": "scatter",
        "mode": "markers",
        "x": np.round(x, 4).tolist(),
        "y": np.round(y, 4).tolist(),
        "hovertext": tips,
        "hoverinfo": "text",
        "marker": marker,
        "showlegend": False,
    }


def _cable_text(network: Network, instance: Instance, loads: Floats, cable: int) -> str:
    link = 2 * cable
    a, b = (chart.text(network.name(end[link]), 40) for end in (network.tail, network.head))
    if not network.capacity[link]:
        return f"{a}:{b} has failed"
    return (
        f"{a}:{b}, {rate_text(instance, network.capacity[link])}<br>"
        f"{percent(loads[link])} from {a}, {percent(loads[link + 1])} from {b}"
    )
