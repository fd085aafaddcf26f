"""Charts that set methods against each other."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pycoflow.errors import InputError
from pycoflow.model.answer import Answer
from pycoflow.model.compared import ComparisonData
from pycoflow.report import chart
from pycoflow.report.chart import Chart, Spec, text
from pycoflow.report.comparison_text import by_fabric
from pycoflow.report.routing_gains import typical_job_time
from pycoflow.report.wording import percent

_POINTS = 400
_NOTHING = "No method finished."


def _line(methods: Sequence[str], method: str) -> Spec:
    turn = list(dict.fromkeys(methods)).index(method)
    dash = ("solid", "dash", "dashdot")[turn // 6 % 3]
    return {"color": chart.COLOURS[turn % 6], "dash": dash, "width": 2}


def on_cores(comparison: ComparisonData, cores: int | None) -> list[Answer]:
    """The results on the first fabric with so many cores."""
    for results in by_fabric(comparison).values():
        if cores in (None, results[0].cores):
            return results
    if cores is not None:
        raise InputError(f"the comparison has no result on {cores} cores.")
    return []


def cct_distributions(results: Sequence[Answer]) -> Chart:
    traces, notes, methods = [], set(), [result.method for result in results]
    for result in results:
        cct = np.sort(result.cct[result.alone > 0])
        rows = np.unique(np.linspace(0, len(cct) - 1, min(len(cct), _POINTS)).round().astype(int))
        if len(cct) > _POINTS:
            notes.add(f"Each curve is drawn through {_POINTS} quantiles.")
        if (cct[rows] <= 0).any():
            notes.add("Coflows with a CCT of zero lie off the axis.")
        rows = rows[cct[rows] > 0]
        if len(rows):
            x, y = cct[rows].tolist(), (100 * (rows + 1) / len(cct)).tolist()
            line = _line(methods, result.method) | {"shape": "hv"}
            start = 100 * int((cct <= 0).sum()) / len(cct)
            points = {"x": [x[0], *x], "y": [start, *y], "line": line}
            traces.append(
                {"type": "scatter", "mode": "lines", "name": text(result.method)} | points
            )
    if not traces:
        return chart.nothing("No coflow takes any time." if results else _NOTHING)
    x_axis = chart.axis(chart.with_unit("CCT", results[0].instance), type="log")
    y_axis = chart.axis("coflows complete (%)", range=[0, 102])
    return Chart(
        chart.figure(traces, x_axis, y_axis, 400, showlegend=True), " ".join(sorted(notes))
    )


def _value_axis(comparison: ComparisonData, **more: object) -> Spec:
    title = comparison.goal.title + ", net of releases" * bool(comparison.base)
    timed = not comparison.goal.counts_deadlines
    return chart.axis(chart.with_unit(title, comparison.instance) if timed else title, **more)


def against_bound(comparison: ComparisonData, given: Sequence[Answer]) -> Chart:
    results = sorted(given, key=lambda result: result.value)
    if not results:
        return chart.nothing(_NOTHING)
    labels = chart.distinct(text(result.method) for result in results)
    bound = max(result.lower_bound for result in results) - comparison.base
    bars = {
        "type": "bar",
        "orientation": "h",
        "name": "value",
        "y": labels,
        "x": [result.value - comparison.base for result in results],
        "text": [f"gap {text(percent(result.gap))}" for result in results],
        "textposition": "outside",
        "cliponaxis": False,
        "marker": {"color": chart.BLUE},
    }
    line = {"color": chart.ORANGE, "dash": "dash", "width": 3}
    mark = {
        "type": "line",
        "x0": bound,
        "x1": bound,
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "line": line,
    }
    mark |= {"showlegend": True, "name": "lower bound"}
    x, y = _value_axis(comparison, rangemode="tozero"), chart.rows_axis(labels, "method")
    return Chart(chart.figure([bars], x, y, 130 + 32 * len(labels), shapes=[mark], showlegend=True))


def against_cores(comparison: ComparisonData) -> Chart:
    if not comparison.results:
        return chart.nothing(_NOTHING)
    values: dict[str, dict[int, float]] = {}
    firsts = [
        r for cores in {r.cores: 0 for r in comparison.results} for r in on_cores(comparison, cores)
    ]
    for result in firsts:
        values.setdefault(result.method, {})[result.cores] = result.value - comparison.base
    bounds = {result.cores: result.lower_bound - comparison.base for result in firsts}
    curves = [
        (text(method), points, _line(list(values), method)) for method, points in values.items()
    ]
    curves.append(("lower bound", bounds, {"color": chart.BLACK, "dash": "dot", "width": 2}))
    traces = [
        {"type": "scatter", "mode": "lines+markers", "name": name, "line": line}
        | {"x": sorted(points), "y": [points[cores] for cores in sorted(points)]}
        for name, points, line in curves
    ]
    x = chart.axis("cores", type="log", tickvals=sorted(bounds))
    y = _value_axis(comparison, type="log" if min(bounds.values()) > 0 else "linear")
    return Chart(chart.figure(traces, x, y, 480))


def job_times(comparison: ComparisonData) -> Chart:
    """Each method's mean job time on each fabric."""
    fabrics, methods = by_fabric(comparison), [result.method for result in comparison.results]
    if not fabrics:
        return chart.nothing(_NOTHING)
    traces = []
    for method in dict.fromkeys(methods):
        times = {
            text(label): typical_job_time(r)
            for label, on in fabrics.items()
            for r in on
            if r.method == method
        }
        marker = {"color": _line(methods, method)["color"]}
        bars = {"type": "bar", "x": list(times), "y": list(times.values()), "marker": marker}
        traces.append(bars | {"name": text(method)})
    x = chart.axis("fabric", type="category")
    y = chart.axis(chart.with_unit("mean job time", comparison.instance), rangemode="tozero")
    return Chart(chart.figure(traces, x, y, 400, showlegend=True))
