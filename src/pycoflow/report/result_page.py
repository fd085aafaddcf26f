"""The page of one result."""

from __future__ import annotations

from pycoflow.model.answer import Answer
from pycoflow.report import comparison_charts, precedence, summary, utilisation, wording
from pycoflow.report.accuracy import can_advise
from pycoflow.report.explanation import Explanation, explain, network_waits
from pycoflow.report.gantt import gantt
from pycoflow.report.jobs import job_table, plan_table, winners_and_losers
from pycoflow.report.lateness import why_late
from pycoflow.report.lead import lead, network_is_limit, notes
from pycoflow.report.network import network_sections
from pycoflow.report.network_text import link_text
from pycoflow.report.page import Grid, Section, render
from pycoflow.report.settings import setting_text
from pycoflow.report.timeline import timelines

_MOST_JOBS = 30
_MOST_LATE = 100


def result_page(result: Answer) -> str:
    instance = result.instance
    plan, how_to_apply = plan_table(result)
    sections = [
        _jobs(result),
        Section("One class for each job", how_to_apply, grid=Grid(plan)),
        _late(result),
        Section(
            "Timeline",
            "Drag to zoom in, and double-click to zoom out.",
            timelines(result),
            chooser="Show",
        ),
        *_explanation(result),
        Section("Use of the busiest links", charts=[("", utilisation.port_utilisation(result))]),
        *network_sections(result),
    ]
    if not instance.steps.any():
        sections.append(_precedence(result))
    if not wording.speaks_of_jobs(instance):
        sections += _coflow_charts(result)
    facts = [["", "figure", "meaning"], *summary.method_facts(result)]
    sections.append(Section("Method", grid=Grid(facts, (0, 2))))
    return render(
        f"{wording.source_text(instance) or 'An instance'}: scheduled by {result.method}",
        [wording.instance_text(instance), setting_text(result), *notes(result)],
        sections,
        lead=lead(result),
        time=wording.time_format(result),
    )


def _jobs(result: Answer) -> Section:
    rows, meaning = job_table(result, _MOST_JOBS)
    extremes = [f"{label}: {jobs}." for label, jobs in winners_and_losers(result)]
    title = "Step times" if result.instance.steps.any() else "Job times"
    return Section(title, " ".join([meaning, *extremes]), grid=Grid(rows))


def _late(result: Answer) -> Section:
    time, count = wording.time_format(result), int(result.late.sum())
    rows = [[late.coflow, time(late.late_by), late.text()] for late in why_late(result, _MOST_LATE)]
    note = f"These are {len(rows)} of {count:,}; late.csv has all." if count > len(rows) else ""
    return Section("Late coflows", note, grid=Grid([["coflow", "late by", "why"], *rows], (0, 2)))


def _precedence(result: Answer) -> Section:
    graphs, omitted = precedence.graphs(result)
    meaning = (
        "The critical path leads to the last completion, through the predecessors that "
        f"completed last. {omitted}"
    )
    return Section("Precedence", meaning, graphs, chooser="Job")


def _coflow_charts(result: Answer) -> list[Section]:
    times = " ".join(f"{label}: {text}." for label, text in summary.time_rows(result))
    ports = gantt(result)
    cores = [("", utilisation.core_utilisation(result))] if result.cores > 1 else []
    return [
        Section(
            "Distribution of CCT", times, [("", comparison_charts.cct_distributions([result]))]
        ),
        Section("Use of the cores", charts=cores),
        Section("Port by port", charts=[("", ports)] if ports else []),
    ]


def _explanation(result: Answer) -> list[Section]:
    # A job's late transfers all wait for its early ones, which says nothing about the network.
    ranking = network_waits(result) if wording.speaks_of_jobs(result.instance) else None
    explanation = explain(result, 10, ranking)
    time = wording.time_format(result)
    noun = wording.coflow_noun(result.instance)
    links = [["link", "busy for", "share of the run"]]
    links += [
        [link_text(port, way), time(busy), f"{share:.1%}"]
        for port, way, busy, share in explanation.ports.rows()
    ]
    waiting = explanation.coflows["network_wait"].sum()
    unhindered = f"No {noun} waits for the network: each is sent at full rate once it is ready."
    meaning = "" if waiting else unhindered
    if not can_advise(result):
        return [Section("The busiest links in the model", meaning, grid=Grid(links[:4]))]
    if not network_is_limit(result):
        return [Section("The busiest links", meaning, grid=Grid(links[:4]))]
    sections = [Section("Why it is slow: the bottleneck links", meaning, grid=Grid(links))]
    return [*sections, _waits(result, explanation)] if waiting else sections


def _waits(result: Answer, explanation: Explanation) -> Section:
    time, noun = wording.time_format(result), wording.coflow_noun(result.instance)
    rows = [[noun, "for the network", "held up by", "for predecessors", "the last of them"]]
    for row in explanation.coflows.iter_rows(named=True):
        cause = "-"
        if row["port"]:
            link = link_text(row["port"], row["direction"])
            cause = f"{row['blocker'] or 'its own flows'}, at {link}"
        before = [time(row["predecessor_wait"]), row["predecessor"] or "-"]
        rows.append([row["coflow"], time(row["network_wait"]), cause, *before])
    if wording.speaks_of_jobs(result.instance):
        rows = [row[:3] for row in rows]
    meaning = f"Waiting is what a {noun} takes beyond the compute before it and its time alone."
    title = f"Why it is slow: the {noun}s that wait most"
    return Section(title, meaning, grid=Grid(rows, (0, 2, 4)))
