"""The timeline of coflows, and the Gantt chart of ports."""

from __future__ import annotations

import itertools
from collections import defaultdict

import numpy as np

from pycoflow.jit import kernel, sized
from pycoflow.model.answer import Answer
from pycoflow.model.arrays import Floats, Ids, Ints, min_by, ranks
from pycoflow.model.instance import Marker
from pycoflow.model.units import TimeFormat
from pycoflow.report import chart
from pycoflow.report.chart import Chart, Spec, text
from pycoflow.report.explanation import port_name, unmarked, weighted_waits
from pycoflow.report.wording import time_format

_COLOURS = {
    "waiting for predecessors": chart.GREY,
    "computing": chart.GREEN,
    "waiting for the network": chart.ORANGE,
    "sending": chart.BLUE,
}
_MOST_ROWS = 1000
_MOST_PAUSES = 1500
_MOST_BARS = 3000
_MOST_LANES = 80


def timeline(result: Answer) -> Chart:
    instance, origin, notes = result.instance, result.instance.origin, []
    if not instance.num_coflows:
        return chart.nothing("There are no coflows.")
    ranked = np.argsort(-weighted_waits(result), kind="stable")
    shown = ranked[~instance.markers[ranked]][:_MOST_ROWS]
    if len(shown) < np.count_nonzero(~instance.markers):
        notes.append(f"Only the {_MOST_ROWS:,} coflows with the most weighted waiting are shown.")
    if not len(shown):
        return chart.nothing("There are no coflows.")
    job_start = min_by(instance.job, result.start, len(instance.job_ids))[instance.job]
    shown = shown[
        np.lexsort([key[shown] for key in (instance.depth, result.start, instance.job, job_start)])
    ]
    label = dict(zip(shown.tolist(), chart.distinct(_label(result, k) for k in shown), strict=True))

    name = {k: text(instance.coflow_ids[k]) for k in label}
    phases: dict[str, list[tuple[int, float, float]]] = {phase: [] for phase in _COLOURS}
    pauses, note = _pauses(result, label)
    time = time_format(result)
    # In a job that computes, the wait for predecessors is only the earlier rows over again.
    shows_waiting = not instance.markers.any()
    if not shows_waiting:
        notes.append(_totals(result, time))
    for k in label:
        edges = [instance.release[k], result.ready[k], result.start[k], result.completion[k]]
        release, ready, start, done = (float(edge) - origin for edge in edges)
        computes = ready
        if len(preds := instance.predecessors(k)):
            computes = min(max(float(result.completion[preds].max()) - origin, release), ready)
        phases["waiting for predecessors"] += [(k, release, computes)] * shows_waiting
        phases["computing"].append((k, computes, ready))
        times = [ready, start, *itertools.chain.from_iterable(sorted(pauses[k])), done]
        for turn, (low, high) in enumerate(itertools.pairwise(times)):
            phases["sending" if turn % 2 else "waiting for the network"].append((k, low, high))

    markers = np.flatnonzero(
        instance.markers & (instance.delay > 0) & (instance.marker != Marker.JOB_START)
    )
    for marker, step in zip(markers.tolist(), unmarked(result, markers).tolist(), strict=True):
        if step in label:  # The compute that follows a step goes on its row.
            done = float(result.completion[marker]) - origin
            phases["computing"].append((step, done - float(instance.delay[marker]), done))

    traces: list[Spec] = []
    for phase, colour in _COLOURS.items():
        spans = [span for span in phases[phase] if span[2] - span[1] > 1e-12 * span[2]]
        tips = [f"{name[k]}<br>{phase}: {_between(time, low, high)}" for k, low, high in spans]
        bars = _bars([(label[k], low, high) for k, low, high in spans], tips)
        traces.append(bars | {"name": phase, "marker": {"color": colour, "line": {"width": 0}}})
    # A mark keeps a coflow visible when its bars are thinner than a pixel, or when it has none.
    only_computes = {
        k for k, low, high in phases["computing"] if high > low and not result.alone[k]
    }
    marked = [k for k in label if k not in only_computes]
    traces.append(
        {
            "type": "scatter",
            "mode": "markers",
            "name": "complete",
            "x": (result.completion[marked] - origin).tolist(),
            "y": [label[k] for k in marked],
            "marker": {
                "color": chart.BLACK,
                "size": 7 if len(shown) <= 60 else 2.5,
                "symbol": "diamond",
            },
            "hoverinfo": "text",
            "hovertext": [f"{name[k]}<br>CCT {time(result.cct[k])}" for k in marked],
        }
    )
    x, y = chart.time_axis(instance), chart.rows_axis(list(label.values()), "coflow")
    height = min(130 + 24 * len(shown), 760)
    spec = chart.figure(traces, x, y, height, barmode="overlay", bargap=0.25 * (len(shown) <= 100))
    return Chart(spec, " ".join([*notes, note]).strip())


def _label(result: Answer, k: int) -> str:
    name, job = result.instance.coflow_ids[k], result.instance.job_ids[result.instance.job[k]]
    return text(name, 32) if job == name else f"{text(job, 20)} / {text(name, 32)}"


def _totals(result: Answer, time: TimeFormat) -> str:
    """Of a step or a job, what is compute and what the network adds to it."""
    details, steps = result.details, np.maximum(result.instance.steps, 1)
    compute = float((details.job_duration(details.instant) / steps).mean())
    network = max(float((result.job_duration / steps).mean()) - compute, 0.0)
    unit = "step" if result.instance.steps.any() else "job"
    return f"The mean {unit} has {time(compute)} of compute and {time(network)} of sending."


def _between(time: TimeFormat, low: float, high: float) -> str:
    return f"{time(low)} to {time(high)}"


def _bars(spans: list[tuple[str, float, float]], tips: list[str]) -> Spec:
    return {
        "type": "bar",
        "orientation": "h",
        "y": [row for row, _, _ in spans],
        "base": [low for _, low, _ in spans],
        "x": [high - low for _, low, high in spans],
        "hoverinfo": "text",
        "hovertext": tips,
    }


def _pauses(
    result: Answer, shown: dict[int, str]
) -> tuple[dict[int, list[tuple[float, float]]], str]:
    """The longest times in which a coflow that has started sends nothing."""
    pauses: dict[int, list[tuple[float, float]]] = defaultdict(list)
    schedule, count = result.schedule, result.instance.num_coflows
    if schedule is None:
        return (
            pauses,
            "The segments were not kept, so pauses after a coflow's start count as sending.",
        )
    owner = result.instance.flow_coflow[schedule.flow]
    with sized(len(schedule)):
        by_start = np.argsort(schedule.start)
        since = _idle_since(by_start, owner, schedule.start, schedule.end, np.zeros(count))
    rows = np.flatnonzero(since > 0)
    rows = rows[np.isin(owner[rows], list(shown))]
    longest = rows[ranks(np.argsort(since[rows] - schedule.start[rows])) < _MOST_PAUSES]
    for row in longest:
        pauses[int(owner[row])].append((float(since[row]), float(schedule.start[row])))
    if len(longest) == len(rows):
        return pauses, ""
    return (
        pauses,
        f"Of {len(rows):,} pauses the longest {_MOST_PAUSES:,} are drawn as such.",
    )


@kernel
def _idle_since(by_start: Ints, owner: Ids, start: Floats, end: Floats, until: Floats) -> Floats:
    """For a segment that ends a pause of its coflow, when the pause began; otherwise zero."""
    since = np.zeros(len(start))
    for row in by_start:
        if start[row] > until[owner[row]] * (1 + 1e-9):
            since[row] = until[owner[row]]
        until[owner[row]] = max(until[owner[row]], end[row])
    return since


def gantt(result: Answer) -> Chart | None:
    """None if the schedule is too large to read this way."""
    instance, schedule = result.instance, result.schedule
    if schedule is None or 2 * len(schedule) > _MOST_BARS:
        return None
    if not len(schedule):
        return chart.nothing("Nothing is sent.")
    lanes: dict[tuple[int, int], list[int]] = defaultdict(list)
    for row, (flow, core) in enumerate(zip(schedule.flow, schedule.core, strict=True)):
        for port in (instance.flow_src[flow], instance.num_ports + instance.flow_dst[flow]):
            lanes[int(core), int(port)].append(row)
    if len(lanes) > _MOST_LANES:
        return None
    names = ((core, *port_name(result, port)) for core, port in sorted(lanes))
    labels = chart.distinct(
        f"core {core}: " * (result.cores > 1) + f"{text(port, 24)} {way}"
        for core, port, way in names
    )

    # Flows that share a lane are stacked, each as thick as its share.
    pieces: dict[int, list[tuple[str, float, float, int, float]]] = defaultdict(list)
    links, share = result.details.problem.links, {}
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
            f"{_between(time, low, high)}, share {rate:.3g}"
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
        bars = _bars([piece[:3] for piece in own], tips)
        traces.append(bars | thickness | {"name": text(name, 32), "marker": marker})
    x, y = chart.time_axis(instance), chart.rows_axis(labels, "port")
    height = 140 + 20 * len(labels)
    return Chart(
        chart.figure(traces, x, y, height, barmode="overlay", showlegend=len(traces) <= 21)
    )
