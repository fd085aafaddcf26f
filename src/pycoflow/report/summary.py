"""The figures of one answer, as rows for the terminal and for pages."""

from __future__ import annotations

import textwrap

import numpy as np

from pycoflow.errors import printable
from pycoflow.model.answer import Answer
from pycoflow.model.arrays import Floats
from pycoflow.report.accuracy import agreement
from pycoflow.report.job_classes import HOW_TO_APPLY, plan_rows
from pycoflow.report.lateness import why_late
from pycoflow.report.lead import lead
from pycoflow.report.wording import (
    METHOD_NAMES,
    SAME,
    WIDTH,
    change,
    counted,
    draws_text,
    fabric_text,
    fitted,
    instance_text,
    main_time,
    method_text,
    net_name,
    paragraph,
    percent,
    time_format,
    value_format,
)

Fact = tuple[str, str, str]
"""A label, a figure and its meaning."""

_BOUND_SCOPE = {
    "spray": "",
    "ecmp": ", for the drawn routes",
    "planned": ", for every choice of routes",
}
_MOST_NAMED = 3
_MOST_LATE = 8
_MOST_JOBS = 40


def main_facts(result: Answer) -> list[Fact]:
    """What a page leads with: the user's own figure, beside the baseline's and the recorded one."""
    if result.details.objective.counts_deadlines and result.on_time is not None:
        return [("On time", f"{result.on_time:.1%}", "of the weight that has deadlines")]
    (name, figure), time, other = main_time(result), time_format(result), result.against
    facts = [(name[0].upper() + name[1:], time(figure), f"mean, with {method_text(result)}")]
    if other is not None and (speedup := other.cct_speedup if name == "CCT" else other.job_speedup):
        baseline = METHOD_NAMES.get(other.method, other.method)
        steps = [job["baseline"] for job in result.steps()]
        theirs = float(np.mean(steps)) if steps else figure * speedup
        facts.append((f"With {baseline}", time(theirs), f"mean {name}"))
    if (found := agreement(result)) is not None:
        facts.append(("Recorded", time(found.recorded), f"mean {name} in the input"))
    return facts


def gap_meaning(result: Answer) -> str:
    if result.gap is None:
        return (
            "the bound is zero"
            if result.details.objective.counts_deadlines
            else "the bound says no more than the releases do"
        )
    return "at most this far above the optimum" if result.gap else "this schedule is optimal"


def headline(result: Answer) -> list[Fact]:
    """The figures that the gap comes from, which are net of releases."""
    details, time = result.details, value_format(result, time_format(result))
    value, bound, name = time(details.net_value), time(details.net_bound), net_name(result)
    terms = int(np.count_nonzero(details.problem.group_weight))
    if details.objective.linear and terms > 1:
        name += f", a sum over {counted(terms, details.objective.term.value)}"

    def whole(figure: float, shown: str) -> str:
        return "" if time(figure) == shown else f"; {time(figure)} with releases"

    segments = counted(result.num_segments, "segment")
    scope = _BOUND_SCOPE[result.fabric.routing]
    return [
        ("Value", value, name + whole(result.value, value)),
        (
            "Lower bound",
            bound,
            f"proven by {result.bound_by}{scope}{whole(result.lower_bound, bound)}",
        ),
        ("Gap", percent(result.gap), gap_meaning(result)),
        ("Checked", "yes", f"an independent checker accepted {segments}"),
    ]


def draw_facts(result: Answer) -> list[Fact]:
    if result.draws is None or not (text := draws_text(result, time_format(result))):
        return []
    return [("Draws", text, f"mean and range of the value over {len(result.draws.value)} hashes")]


def papers_facts(result: Answer) -> list[Fact]:
    facts = []
    if result.lp_bound is not None:
        short = f", short by at most {result.lp_gap:.2%}" if (result.lp_gap or 0) > 1e-5 else ""
        bound = time_format(result)(max(result.lp_bound - result.base, 0.0))
        facts.append(("LP bound", bound, f"the paper's linear program{short}"))
    if result.guarantee and result.gap != 0:
        facts.append(("Guarantee", f"{result.guarantee:.4g}×", "the paper's worst-case factor"))
    return facts


def job_speedups(result: Answer) -> Floats:
    """Each job's duration under the baseline over its own; 1 with no baseline, or no duration."""
    ours = result.job_duration
    theirs = ours if result.against is None else result.against.job_duration
    return np.divide(
        theirs, ours, out=np.ones(len(ours)), where=(ours > 1e-30 * theirs) & (theirs > 0)
    )


def winners_and_losers(result: Answer) -> list[tuple[str, str]]:
    speedup, rows = job_speedups(result), []
    order = np.argsort(-speedup, kind="stable")
    for label, jobs in (
        ("Gain most", order[speedup[order] > 1 + SAME]),
        ("Lose most", order[speedup[order] < 1 - SAME][::-1]),
    ):
        named = [
            f"{result.instance.job_ids[j][:40]} ({change(speedup[j])})" for j in jobs[:_MOST_NAMED]
        ]
        rows += [(label, ", ".join(named))] if named else []
    return rows


def late_rows(result: Answer) -> list[tuple[str, str]]:
    lines = [f"{late.coflow[:40]}: {late.text()}" for late in why_late(result, _MOST_LATE)]
    if (more := int(result.late.sum()) - len(lines)) > 0:
        lines.append(f"and {more:,} more, which --out lists in late.csv")
    return [("" if n else "Late", line) for n, line in enumerate(lines)]


def step_rows(result: Answer) -> list[list[str]]:
    """The table of training jobs' step times; or nothing."""
    steps, time = result.steps(), time_format(result)
    titles = {"alone": "step alone", "scheduled": f"with {result.method}"}
    if result.against is not None:
        titles = {"alone": "step alone", "baseline": f"with {result.against.method}"} | titles
    if any(job["recorded"] for job in steps):
        titles = {"recorded": "recorded"} | titles
    rows = [
        [
            job["job"],
            *("-" if job[k] is None else time(job[k]) for k in titles),
            f"{job['communication']:.0%}",
        ]
        for job in steps[:_MOST_JOBS]
    ]
    return [["job", *titles.values(), "communication"], *rows] if rows else []


def timing_text(result: Answer) -> str:
    times = [("mean CCT", result.mean_cct), ("p95 CCT", result.p95_cct)]
    times.append(("makespan", result.makespan - result.instance.origin))
    return ", ".join(f"{name} {time_format(result)(t)}" for name, t in times)


def summary_text(result: Answer) -> str:
    phases = ", ".join(f"{name} {s:.2f}" for name, s in result.seconds.items() if name != "total")

    def rows_of(facts: list[Fact]) -> list[tuple[str, str]]:
        return [(label, f"{figure}  ({meaning})") for label, figure, meaning in facts]

    rows = [
        ("Instance", instance_text(result.instance)),
        ("Fabric", fabric_text(result)),
        (
            "Method",
            (method_text(result) if result.classes else result.method)
            + (" (interrupted)" if result.interrupted else ""),
        ),
        *rows_of(headline(result)),
        *rows_of(draw_facts(result)),
        ("Times", timing_text(result)),
        *(
            late_rows(result)
            if result.details.objective.counts_deadlines
            else winners_and_losers(result)
        ),
        *rows_of(papers_facts(result)),
        ("Run time", f"{result.seconds['total']:.2f} s  ({phases})"),
    ]
    table = "\n".join(_labelled(label, text) for label, text in rows)
    parts = [paragraph(lead(result)), fitted(step_rows(result), 1)]
    if plan := plan_rows(result):
        parts += [fitted(plan, 1), paragraph(HOW_TO_APPLY)]
    return "\n\n".join(filter(None, (*parts, table)))


def _labelled(label: str, text: str) -> str:
    first = f"{label:<13}"
    wrapper = textwrap.TextWrapper(WIDTH, first, " " * len(first), break_on_hyphens=False)
    return wrapper.fill(printable(text))
