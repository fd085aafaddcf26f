"""When jobs and their coflows wait, compute and send."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from pycoflow.jit import kernel, sized
from pycoflow.model.answer import Answer
from pycoflow.model.arrays import Floats, Ids, Ints, max_by, min_by, sum_by
from pycoflow.model.instance import Marker
from pycoflow.report import chart
from pycoflow.report.chart import Chart, Spec, text
from pycoflow.report.explanation import job_number, unmarked, weighted_waits
from pycoflow.report.wording import coflow_noun, has_jobs, speaks_of_jobs, time_format

_COLOURS = {
    "waiting for predecessors": chart.GREY,
    "waiting for the network": chart.ORANGE,
    "sending": chart.BLUE,
    "computing": chart.GREEN,
}
"""Where phases overlap on one row, a later one is drawn over an earlier one."""
_MOST_ROWS = 40
_MOST_BARS = 600
"""Of one phase in one chart."""


class _Spans(NamedTuple):
    owner: Ints
    """A coflow, or a row of the chart."""
    low: Floats
    high: Floats


def timelines(result: Answer) -> list[tuple[str, Chart]]:
    """The whole run and, if that has a row for each job, each of those jobs on its own."""
    phases = _phases(result)
    charts = [("all jobs", _whole_run(result, phases))]
    if _has_rows_of_jobs(result):
        names = result.instance.job_ids
        charts += [(names[job], _one_job(result, phases, job)) for job in _jobs_shown(result)]
    return charts


def timeline(result: Answer, job: str | None = None) -> Chart:
    if job is None:
        return _whole_run(result, _phases(result))
    return _one_job(result, _phases(result), job_number(result, job))


def _has_rows_of_jobs(result: Answer) -> bool:
    instance = result.instance
    many = np.count_nonzero(~instance.markers) > _MOST_ROWS or instance.steps.any()
    return bool(many and has_jobs(result) and len(instance.job_ids) > 1)


def _jobs_shown(result: Answer) -> Ints:
    """Those with the most weighted waiting, in the order of their starts."""
    instance, count = result.instance, len(result.instance.job_ids)
    waits = sum_by(instance.job, weighted_waits(result), count)
    jobs = np.sort(np.argsort(-waits, kind="stable")[:_MOST_ROWS])
    return jobs[np.argsort(min_by(instance.job, result.ready, count)[jobs], kind="stable")]


def _whole_run(result: Answer, phases: dict[str, _Spans]) -> Chart:
    instance = result.instance
    if not _has_rows_of_jobs(result):
        return _coflows(result, phases, np.flatnonzero(~instance.markers))
    jobs, count = _jobs_shown(result), len(instance.job_ids)
    row = np.full(count, -1)
    row[jobs] = np.arange(len(jobs))
    note = "A job sends while any of its flows does. Click a job to open it."
    if len(jobs) < count:
        note += f" These are the {len(jobs)} of {count:,} jobs that wait most."
    return _draw(result, phases, row[instance.job], [instance.job_ids[j] for j in jobs], note)


def _one_job(result: Answer, phases: dict[str, _Spans], job: int) -> Chart:
    instance = result.instance
    return _coflows(result, phases, np.flatnonzero((instance.job == job) & ~instance.markers))


def _coflows(result: Answer, phases: dict[str, _Spans], coflows: Ints) -> Chart:
    """A row for each. Of too many, a training job's share rows by kind, and others are left out."""
    instance, noun = result.instance, coflow_noun(result.instance)
    if not len(coflows):
        return chart.nothing("There are no coflows.")
    jobs = np.unique(instance.job[coflows])
    job_start = min_by(instance.job, result.start, len(instance.job_ids))[instance.job]
    keys = (instance.depth, result.start, instance.job, job_start)
    coflows = coflows[np.lexsort([key[coflows] for key in keys])]
    names = [_name(result, k, with_job=len(jobs) > 1) for k in coflows.tolist()]
    row = np.full(instance.num_coflows, -1)
    note = ""
    kinds = [re.sub(r"\d+", "#", name) for name in names] if instance.steps.any() else names
    if len(coflows) > _MOST_ROWS >= len(labels := list(dict.fromkeys(kinds))):
        row[coflows] = [labels.index(kind) for kind in kinds]
        note = f"Each row has all {noun}s of one kind, and # stands for their numbers."
    else:
        kept = np.sort(np.argsort(-weighted_waits(result)[coflows], kind="stable")[:_MOST_ROWS])
        row[coflows[kept]] = np.arange(len(kept))
        labels = [names[n] for n in kept]
        if len(kept) < len(coflows):
            note = f"These are the {len(kept)} of {len(coflows):,} {noun}s that wait most."
    # The compute that follows a coflow goes on its row.
    markers = np.flatnonzero(instance.markers & np.isin(instance.job, jobs))
    followed = unmarked(result, markers)
    row[markers] = np.where(instance.job[followed] == instance.job[markers], row[followed], -1)
    return _draw(result, phases, row, labels, note)


def _name(result: Answer, k: int, with_job: bool) -> str:
    name, job = result.instance.coflow_ids[k], result.instance.job_ids[result.instance.job[k]]
    own = name.removeprefix(f"{job}/")
    return f"{job} / {own}" if with_job and job != name else own


def _draw(
    result: Answer, phases: dict[str, _Spans], row: Ints, names: list[str], note: str
) -> Chart:
    """`row` is each coflow's, or -1."""
    instance, time = result.instance, time_format(result)
    labels = chart.distinct(map(text, names))
    notes = [note]
    if result.schedule is None:
        notes.append("The segments were not kept, so pauses count as sending.")
    traces: list[Spec] = []
    for phase, colour in _COLOURS.items():
        spans, coarse = _joined(phases[phase]._replace(owner=row[phases[phase].owner]))
        notes += ["The shortest gaps between bars are closed."] * coarse
        pieces = [
            (labels[r], low, high)
            for r, low, high in zip(*(c.tolist() for c in spans), strict=True)
        ]
        tips = [f"{label}<br>{phase}: {time(low)} to {time(high)}" for label, low, high in pieces]
        style = {"name": phase, "marker": {"color": colour, "line": {"width": 0}}}
        width = 0.3 if phase == "computing" else 0.75
        traces.append(chart.spans(pieces, tips) | style | {"width": width})
    # A mark keeps a row visible when its bars are thinner than a pixel, or when it has none.
    drawn = row >= 0
    ends = max_by(row[drawn], result.details.done[drawn], len(labels)).tolist()
    traces.append(
        {
            "type": "scatter",
            "mode": "markers",
            "name": "complete",
            "x": ends,
            "y": labels,
            "marker": {"color": chart.BLACK, "size": 7, "symbol": "diamond"},
            "hoverinfo": "text",
            "hovertext": [
                f"{y}<br>complete at {time(x)}" for y, x in zip(labels, ends, strict=True)
            ],
        }
    )
    x, y = chart.time_axis(instance), chart.rows_axis(labels)
    figure = chart.figure(traces, x, y, 130 + 24 * len(labels), barmode="overlay")
    return Chart(figure, " ".join(dict.fromkeys(filter(None, notes))))


def _phases(result: Answer) -> dict[str, _Spans]:
    instance, done = result.instance, result.details.done
    release, ready, start = (
        times - instance.origin for times in (instance.release, result.ready, result.start)
    )
    earlier, later = instance.arcs()
    unblocked = max_by(later, done[earlier], len(done), -np.inf)
    computes = np.where(np.isfinite(unblocked), unblocked.clip(release, ready), ready)
    every = np.arange(len(done))
    pauses = _pauses(result)
    owner = np.append(every, pauses.owner)
    begins, ends = np.append(start, pauses.high), np.append(done, pauses.low)
    first, last = np.lexsort((begins, owner)), np.lexsort((ends, owner))
    # In a job that computes, the wait for predecessors is only the earlier rows over again.
    blocked = every[:0] if speaks_of_jobs(instance) else every
    working = np.flatnonzero(instance.marker != Marker.JOB_START)
    return {
        "waiting for predecessors": _Spans(blocked, release[blocked], computes[blocked]),
        "waiting for the network": _Spans(owner, np.append(ready, pauses.low), begins),
        "sending": _Spans(owner[first], begins[first], ends[last]),
        "computing": _Spans(working, computes[working], ready[working]),
    }


def _joined(spans: _Spans) -> tuple[_Spans, bool]:
    """The union of each row's spans, and whether gaps had to be closed to keep them few."""
    kept = np.flatnonzero((spans.owner >= 0) & (spans.high - spans.low > 1e-12 * spans.high))
    order = kept[np.lexsort((spans.low[kept], spans.owner[kept]))]
    row, low, high = spans.owner[order], spans.low[order], spans.high[order]
    if not len(row):
        return _Spans(row, low, high), False
    new_rows = np.flatnonzero(np.diff(row)) + 1
    reach = np.concatenate([np.maximum.accumulate(part) for part in np.split(high, new_rows)])
    gap = np.append(np.inf, low[1:] - reach[:-1])
    gap[new_rows] = np.inf
    opens = np.flatnonzero(gap > 1e-12 * low)
    widest = np.sort(opens[np.argsort(-gap[opens], kind="stable")[:_MOST_BARS]])
    closes = np.append(widest[1:], len(row)) - 1
    return _Spans(row[widest], low[widest], reach[closes]), len(widest) < len(opens)


def _pauses(result: Answer) -> _Spans:
    """The times in which a coflow that has started sends nothing."""
    if (schedule := result.schedule) is None:
        return _Spans(np.empty(0, np.int64), np.empty(0), np.empty(0))
    owner = result.instance.flow_coflow[schedule.flow]
    until = np.zeros(result.instance.num_coflows)
    with sized(len(schedule)):
        since = _idle_since(np.argsort(schedule.start), owner, schedule.start, schedule.end, until)
    rows = np.flatnonzero(since > 0)
    return _Spans(owner[rows].astype(np.int64), since[rows], schedule.start[rows])


@kernel
def _idle_since(by_start: Ints, owner: Ids, start: Floats, end: Floats, until: Floats) -> Floats:
    """For a segment that ends a pause of its coflow, when the pause began; otherwise zero."""
    since = np.zeros(len(start))
    for row in by_start:
        if start[row] > until[owner[row]] * (1 + 1e-9):
            since[row] = until[owner[row]]
        until[owner[row]] = max(until[owner[row]], end[row])
    return since
