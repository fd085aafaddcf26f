"""The figures of one answer, as rows for the terminal and for pages."""

from __future__ import annotations

import numpy as np

from pycoflow.model.answer import Answer, speedup_percentiles
from pycoflow.model.objectives import Term
from pycoflow.report.jobs import job_table, plan_table, winners_and_losers
from pycoflow.report.lateness import why_late
from pycoflow.report.lead import lead, notes
from pycoflow.report.settings import setting_text
from pycoflow.report.wording import (
    counted,
    draws_text,
    fitted,
    instance_text,
    method_name,
    method_text,
    net_name,
    paragraph,
    percent,
    speaks_of_jobs,
    time_format,
    value_format,
)

Fact = tuple[str, str, str]
"""A label, a figure and its meaning."""

_BOUND_SCOPE = {"ecmp": ", for the drawn routes", "planned": ", for every choice of routes"}
_MOST_LATE = 8
_MOST_JOBS = 20


def method_facts(result: Answer) -> list[Fact]:
    """The value and its proof. Figures are net of releases, as the gap is."""
    details = result.details
    time = value_format(result, time_format(result))
    value, bound = time(details.net_value), time(details.net_bound)

    def whole(figure: float, shown: str) -> str:
        return "" if time(figure) == shown else f"; {time(figure)} with releases"

    proven = f"proven in the model by {result.bound_by}"
    proven += _BOUND_SCOPE.get(result.fabric.routing, "")
    segments = counted(result.num_segments, "segment")
    facts = [
        ("Value", value, _value_meaning(result) + whole(result.value, value)),
        ("Lower bound", bound, proven + whole(result.lower_bound, bound)),
        ("Gap", percent(result.gap), _gap_meaning(result)),
        ("Checked", "yes", f"an independent checker accepted {segments}"),
    ]
    if result.draws is not None and (text := draws_text(result, time_format(result))):
        hashes = len(result.draws.value)
        facts.append(("Draws", text, f"mean and range of the value over {hashes} hashes"))
    if result.lp_bound is not None:
        short = f", short by at most {result.lp_gap:.2%}" if (result.lp_gap or 0) > 1e-5 else ""
        lp_bound = time(max(result.lp_bound - result.base, 0.0))
        facts.append(("LP bound", lp_bound, f"the paper's linear program{short}"))
    if result.guarantee and result.gap != 0:
        facts.append(("Guarantee", f"{result.guarantee:.4g}×", "the paper's worst-case factor"))
    return facts


def _value_meaning(result: Answer) -> str:
    instance, details = result.instance, result.details
    objective, name = details.objective, net_name(result)
    if not objective.linear or objective.term is Term.ALL:
        return name
    if (terms := int(np.count_nonzero(details.problem.group_weight))) > 1:
        name += f", a sum over {counted(terms, objective.term.value)}"
    if objective.term is Term.JOB:
        file, listed = "job_times.csv", instance.job_weight @ result.job_duration
    else:
        file, listed = "coflows.csv", instance.weight @ result.cct
    if (waiting := details.net_value - float(listed)) > 1e-4 * details.net_value:
        name += (
            f"; it includes {time_format(result)(waiting)} of waiting for earlier jobs, which "
            f"{file} leaves out"
        )
    return name


def _gap_meaning(result: Answer) -> str:
    if result.gap is not None:
        above = "at most this far above the model's optimum"
        return above if result.gap else "this schedule is optimal in the model"
    if result.details.objective.counts_deadlines:
        return "the bound is zero"
    return "the bound says no more than the releases do"


def time_rows(result: Answer) -> list[tuple[str, str]]:
    """The distribution of CCT, and of the speedup over the baseline."""
    times = {
        "mean CCT": result.mean_cct,
        "p50 CCT": result.p50_cct,
        "p95 CCT": result.p95_cct,
        "p99 CCT": result.p99_cct,
        "makespan": result.makespan - result.instance.origin,
    }
    time = time_format(result)
    rows = [("Times", ", ".join(f"{name} {time(figure)}" for name, figure in times.items()))]
    if result.against is not None and (speedups := speedup_percentiles(result)):
        listed = ", ".join(f"{name} {speedup:,.2f}×" for name, speedup in speedups.items())
        baseline = method_name(result.against.method)
        rows.append(("Speedups", f"{listed}  (of each coflow over {baseline})"))
    return rows


def _late_rows(result: Answer) -> list[tuple[str, str]]:
    lines = [f"{late.coflow[:40]}: {late.text()}" for late in why_late(result, _MOST_LATE)]
    if (more := int(result.late.sum()) - len(lines)) > 0:
        lines.append(f"and {more:,} more, which --out lists in late.csv")
    return [("" if n else "Late", line) for n, line in enumerate(lines)]


def summary_text(result: Answer) -> str:
    of_jobs = speaks_of_jobs(result.instance)
    tables = [job_table(result, _MOST_JOBS)] if of_jobs else []
    tables.append(plan_table(result))
    parts = [paragraph(lead(result))]
    for rows, meaning in tables:
        parts += [fitted(rows, left=1), paragraph(meaning)]

    about = [
        ("Input" if of_jobs else "Instance", instance_text(result.instance)),
        ("Network" if of_jobs else "Fabric", setting_text(result)),
        *(("Note", note) for note in notes(result)),
    ]
    method = method_text(result) if result.classes else result.method
    details = [("Method", f"{method} (interrupted)" if result.interrupted else method)]
    details += [(label, f"{figure}  ({why})") for label, figure, why in method_facts(result)]
    if not of_jobs:
        details += time_rows(result)
    if result.details.objective.counts_deadlines:
        details += _late_rows(result)
    elif not of_jobs or len(result.instance.job_ids) > _MOST_JOBS:
        details += winners_and_losers(result)
    phases = ", ".join(f"{name} {s:.2f}" for name, s in result.seconds.items() if name != "total")
    details.append(("Run time", f"{result.seconds['total']:.2f} s  ({phases})"))
    for block in (about, details) if of_jobs else (about + details,):
        parts.append("\n".join(paragraph(text, f"{label:<13}") for label, text in block))
    return "\n\n".join(filter(None, parts))
