"""A comparison as tables, for the terminal and for pages."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pycoflow.model.answer import Answer, speedup_percentiles
from pycoflow.model.compared import ComparisonData
from pycoflow.model.job_times import per_step
from pycoflow.model.units import TimeFormat, format_number
from pycoflow.report import wording
from pycoflow.report.comparison_lead import comparison_notes, lead
from pycoflow.report.losses import losses_by_method, typical_times, weighted_mean
from pycoflow.report.settings import by_setting, differing, setting_text
from pycoflow.report.wording import SAME, fitted, paragraph, signed_percent, speaks_of_jobs

_MOST_JOBS = 10


class Table(NamedTuple):
    title: str
    meaning: str
    rows: list[list[str]]
    """The first is the header."""
    labels: int
    """How many columns name a row."""


def time_format(comparison: ComparisonData) -> TimeFormat:
    """The unit that suits the first result."""
    if not comparison.results:
        return TimeFormat(comparison.instance.time_unit)
    return wording.time_format(comparison.results[0])


def summary(comparison: ComparisonData) -> str:
    def text(table: Table) -> str:
        heading = paragraph(f"{table.title}. {table.meaning}")
        return f"{heading}\n{fitted(table.rows, table.labels)}" if len(table.rows) > 1 else ""

    parts = [
        paragraph(lead(comparison)),
        "\n".join(paragraph(line) for line in about(comparison)),
        *map(text, tables(comparison)),
        *failure_lines(comparison),
    ]
    return "\n\n".join(filter(None, parts))


def about(comparison: ComparisonData) -> list[str]:
    """The input, what all settings have in common, and the notes."""
    lines = [wording.instance_text(comparison.instance)]
    if comparison.results:
        varied = differing([result.details.asked for result in comparison.results])
        lines.append(setting_text(comparison.results[0], without=varied))
    return [f"{line[0].upper()}{line[1:]}." for line in lines if line] + comparison_notes(
        comparison
    )


def tables(comparison: ComparisonData) -> list[Table]:
    """What the user asked about comes first."""
    if speaks_of_jobs(comparison.instance):
        return [_job_table(comparison), _method_table(comparison)]
    return [table(comparison) for table in (_method_table, _cct_table, _speedup_table, _bin_table)]


def _table(
    comparison: ComparisonData, title: str, meaning: str, cells: Callable[[Answer], dict[str, str]]
) -> Table:
    """A row for each result that has `cells`, which are by their columns' titles."""
    settings = by_setting(comparison)
    several_methods = len({result.method for result in comparison.results}) > 1
    labels = ["setting"] if len(settings) > 1 else []
    labels += ["method"] if several_methods or not labels else []
    rows: list[list[str]] = []
    for label, results in settings.items():
        for result in results:
            if row := cells(result):
                names = {"setting": label, "method": result.method}
                rows = rows or [[*labels, *row]]
                rows.append([*(names[key] for key in labels), *row.values()])
    return Table(title, meaning, rows, len(labels))


def _job_table(comparison: ComparisonData) -> Table:
    """Each job's time in each run. Of many jobs, those whose time varies most are shown."""
    instance, time = comparison.instance, time_format(comparison)
    title = "Step times" if instance.steps.any() else "Job times"
    if not comparison.results:
        return Table(title, "", [], 0)
    times = np.array([typical_times(result) for result in comparison.results])
    spread = np.ptp(times, axis=0) / np.maximum(times.min(axis=0), 1e-100)
    shown = np.sort(np.argsort(-spread, kind="stable")[:_MOST_JOBS])
    loss = {
        id(losses.results[label]): each
        for losses in losses_by_method(by_setting(comparison))
        for label, each in losses.loss.items()
    }

    def cells(result: Answer) -> dict[str, str]:
        own = typical_times(result)
        lost = loss.get(id(result), np.zeros(len(own)))
        marks = {j: f" ({signed_percent(lost[j])})" for j in shown if abs(lost[j]) >= SAME}
        return {instance.job_ids[j]: time(own[j]) + marks.get(j, "") for j in shown}

    notes = ["Each is measured while all jobs run."] if np.count_nonzero(instance.steps) > 1 else []
    if loss:
        notes.append("In brackets is the loss against the best setting.")
    if len(shown) < len(spread):
        notes.append(f"These are the {len(shown)} of {len(spread):,} jobs that vary most.")
    table = _table(comparison, title, " ".join(notes), cells)
    alone = np.fmin.reduce([result.details.job_alone for result in comparison.results])
    if len(by_setting(comparison)) == 1 and len(alone) > 1 and not np.isnan(alone[shown]).any():
        table.rows.append(["(alone)", *(time(t) for t in per_step(instance, alone)[shown])])
    return table


def _method_table(comparison: ComparisonData) -> Table:
    time, of_jobs = time_format(comparison), speaks_of_jobs(comparison.instance)
    baseline = next((r.against.method for r in comparison.results if r.against), None)

    def cells(result: Answer) -> dict[str, str]:
        value = wording.value_format(result, time)
        row = {
            "value": value(result.details.net_value),
            "lower bound": value(result.details.net_bound),
            "gap": wording.percent(result.gap),
        }
        if any(other.draws for other in comparison.results):
            row["over the draws"] = wording.draws_text(result, time) or "-"
        if result.on_time is not None:
            row["on time"] = f"{result.on_time:.1%}"
        if baseline and any(other.method != baseline for other in comparison.results):
            speedup = result.against and result.against.speedup
            row[f"against {baseline}"] = f"{speedup:,.2f}×" if speedup else "-"
        if of_jobs:
            row["mean job time"] = time(weighted_mean(result, result.job_duration))
        elif wording.has_jobs(result):
            row["mean job time"] = time(result.mean_job_time)
        if len({other.exact for other in comparison.results}) > 1:
            row["exact"] = "yes" if result.exact else "no"
        if not of_jobs:
            row["seconds"] = f"{result.seconds['total']:.2f}"
        return row

    net = ", net of releases" if comparison.base else ""
    meaning = (
        f"The value is the {comparison.goal.title}{net}. Checked schedules give the values, and "
        "the lower bounds are proven in the model."
    )
    if of_jobs and len(set(comparison.instance.job_weight)) > 1:
        meaning += " The mean job time follows the jobs' weights."
    return _table(comparison, "Methods", meaning, cells)


def _cct_table(comparison: ComparisonData) -> Table:
    time = time_format(comparison)

    def cells(result: Answer) -> dict[str, str]:
        return {
            "mean CCT": time(result.mean_cct),
            "p50 CCT": time(result.p50_cct),
            "p95 CCT": time(result.p95_cct),
            "p99 CCT": time(result.p99_cct),
            "slowdown": format_number(round(result.mean_slowdown, 2)),
            "makespan": time(result.makespan - result.instance.origin),
        }

    return _table(comparison, "Coflow completion times", "", cells)


def _speedup_table(comparison: ComparisonData) -> Table:
    def cells(result: Answer) -> dict[str, str]:
        if result.against is None or result.against.method == result.method:
            return {}
        return {name: f"{s:,.2f}×" for name, s in (speedup_percentiles(result) or {}).items()}

    baseline = next((r.against.method for r in comparison.results if r.against), "")
    meaning = f"Percentiles of each coflow's CCT with {baseline} over its CCT with the method."
    return _table(comparison, "Speedups", meaning, cells)


def _bin_table(comparison: ComparisonData) -> Table:
    """One bin alone would repeat the mean CCT."""
    time = time_format(comparison)
    bins = {name: inside for name, inside in comparison.bins().items() if inside.any()}

    def cells(result: Answer) -> dict[str, str]:
        means = {f"{name} ({b.sum():,})": time(result.cct[b].mean()) for name, b in bins.items()}
        return means if len(bins) > 1 else {}

    meaning = (
        f"Short: longest flow under {comparison.short_mb:g} MB. "
        f"Narrow: at most {comparison.narrow} flows."
    )
    return _table(comparison, "Mean CCT by bin", meaning, cells)


def main_rows(comparison: ComparisonData) -> list[list[str]]:
    """The table that a notebook shows."""
    return tables(comparison)[0].rows


def failure_lines(comparison: ComparisonData) -> list[str]:
    return [
        f"{f.method} on {wording.counted(f.cores, 'core')} failed: {f.error}"
        for f in comparison.failures
    ]
