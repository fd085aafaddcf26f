"""Charts that set methods against each other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from pycoflow.errors import InputError
from pycoflow.model.answer import Answer, coflow_speedups
from pycoflow.model.arrays import Floats
from pycoflow.model.compared import ComparisonData
from pycoflow.report import chart
from pycoflow.report.chart import Chart, Spec, text
from pycoflow.report.losses import TOLERABLE, Losses, losses_by_method, weighted_mean
from pycoflow.report.routing_gains import typical_job_time
from pycoflow.report.settings import by_setting
from pycoflow.report.wording import SAME, percent

_POINTS = 400
_MOST_JOBS = 7
"""Each has a colour of its own."""
_NOTHING = "No method finished."


def _line(methods: Sequence[str], method: str) -> Spec:
    turn = list(dict.fromkeys(methods)).index(method)
    dash = ("solid", "dash", "dashdot")[turn // 6 % 3]
    return {"color": chart.COLOURS[turn % 6], "dash": dash, "width": 2}


def on_cores(comparison: ComparisonData, cores: int | None) -> list[Answer]:
    """The results on the first fabric with so many cores."""
    for results in by_setting(comparison).values():
        if cores in (None, results[0].cores):
            return results
    if cores is not None:
        raise InputError(f"the comparison has no result on {cores} cores.")
    return []


def cct_distributions(results: Sequence[Answer]) -> Chart:
    return _cct_curves(results, tail=False)


def cct_tails(results: Sequence[Answer]) -> Chart:
    """The share of coflows that take at least so long, on two logarithmic axes."""
    return _cct_curves(results, tail=True)


def _cct_curves(results: Sequence[Answer], tail: bool) -> Chart:
    traces, note = _curves({r.method: r.cct[r.alone > 0] for r in results}, tail)
    if not traces:
        return chart.nothing("No coflow takes any time." if results else _NOTHING)
    x = chart.axis(chart.with_unit("CCT", results[0].instance), type="log")
    y = chart.axis("coflows complete (%)", range=[0, 102])
    if tail:
        y = chart.axis("coflows that take at least so long (%)", type="log", exponentformat="none")
    return Chart(chart.figure(traces, x, y, 400, showlegend=True), note)


def speedup_distributions(results: Sequence[Answer]) -> Chart:
    """Of each coflow's CCT under the baseline over its CCT under each method."""
    baseline = next((r.against.method for r in results if r.against is not None), None)
    speedups = {
        r.method: coflow_speedups(r) if r.method != baseline else r.cct[:0] for r in results
    }
    traces, note = _curves(speedups, tail=False)
    if not traces or baseline is None:
        return chart.nothing("No method has a baseline to be set against.")
    x = chart.axis(f"speedup over {text(baseline)}", type="log", exponentformat="none")
    y = chart.axis("coflows with at most this speedup (%)", range=[0, 102])
    return Chart(chart.figure(traces, x, y, 400, showlegend=True), note)


def _curves(samples: Mapping[str, Floats], tail: bool) -> tuple[list[Spec], str]:
    """Each method's distribution function, or its complement, and a note on them."""
    traces, note = [], ""
    for method, sample in samples.items():
        values = np.sort(sample[sample > 0])
        if not (count := len(values)):
            continue
        rank = np.arange(count)
        if count > _POINTS:
            note = f"Each curve is drawn through at most {_POINTS} quantiles."
            spacing = np.geomspace if tail else np.linspace
            rank = count - np.unique(spacing(1, count, _POINTS).round().astype(int))[::-1]
        x = values[rank].tolist()
        if tail:
            points = {"x": x, "y": (100 * (count - rank) / count).tolist()}
        else:
            points = {"x": [x[0], *x], "y": [0, *(100 * (rank + 1) / count).tolist()]}
        line = _line(list(samples), method) | {"shape": "vh" if tail else "hv"}
        traces.append(
            {"type": "scatter", "mode": "lines", "name": text(method), "line": line} | points
        )
    return traces, note


def first_job_losses(comparison: ComparisonData) -> Chart:
    """With fair sharing if that was run, and otherwise with the first method."""
    every = losses_by_method(by_setting(comparison))
    return job_losses(every[0]) if every else chart.nothing("There is only one setting.")


def job_losses(losses: Losses) -> Chart:
    """What each setting costs each job or, of many jobs, the mean job and the worst."""
    result = losses.results[losses.best]
    others = {
        label: loss for label, loss in losses.loss.items() if np.abs(loss).max(initial=0) >= SAME
    }
    names, rows = list(result.instance.job_ids), list(others.values())
    if len(names) > _MOST_JOBS:
        names = ["mean over the jobs", "worst job"]
        rows = [np.array([weighted_mean(result, loss), loss.max()]) for loss in rows]
    if np.size(rows) < 2:
        return chart.nothing("There is no loss to compare.")
    labels = chart.distinct(map(text, others))
    traces = [
        {"type": "bar", "orientation": "h", "name": text(name), "marker": {"color": colour}}
        | {"y": labels, "x": (100 * loss).round(2).tolist()}
        for name, loss, colour in zip(names, np.transpose(rows), chart.COLOURS, strict=False)
    ]
    x = chart.axis(f"loss against {text(losses.best)} (%)", rangemode="tozero")
    line = chart.vertical_line(100 * TOLERABLE, f"{TOLERABLE:.0%}")
    height = 130 + len(labels) * (14 + 10 * len(names))
    y = chart.rows_axis(labels)
    note = "Settings in which no job gains or loses are left out."
    figure = chart.figure(traces, x, y, height, shapes=[line], showlegend=True)
    return Chart(figure, note if len(others) + 1 < len(losses.loss) else "")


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
        "textposition": "auto",
        "marker": {"color": chart.BLUE},
    }
    mark = chart.vertical_line(bound, "lower bound")
    x = _value_axis(comparison, rangemode="tozero")
    y = chart.rows_axis(labels, "method")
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
    fabrics, methods = by_setting(comparison), [result.method for result in comparison.results]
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
