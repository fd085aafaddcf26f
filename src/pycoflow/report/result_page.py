"""The page of one result."""

from __future__ import annotations

import numpy as np

from pycoflow.model.answer import Answer
from pycoflow.report import (
    comparison_charts,
    precedence,
    summary,
    timeline,
    utilisation,
    wording,
)
from pycoflow.report.accuracy import is_contradicted
from pycoflow.report.explanation import explain
from pycoflow.report.job_classes import HOW_TO_APPLY, plan_rows
from pycoflow.report.lateness import why_late
from pycoflow.report.lead import lead, network_is_limit
from pycoflow.report.page import Grid, Section, render
from pycoflow.report.spines import collision_text, spine_chart

_MOST_JOBS, _MOST_LATE = 30, 100
_STEPS = "Communication is the part of a step that an infinitely fast network would save."


def result_page(result: Answer) -> str:
    instance, gantt = result.instance, timeline.gantt(result)
    graphs, omitted = precedence.graphs(result)
    sections = [
        Section("Step times", _STEPS, grid=Grid(summary.step_rows(result))),
        Section("One class for each job", HOW_TO_APPLY, grid=Grid(plan_rows(result))),
        Section(
            "Timeline",
            "Coflows by job. Drag to zoom in, and double-click to zoom out.",
            [("", timeline.timeline(result))],
        ),
        _late(result),
        _jobs(result),
        Section(
            "Distribution of CCT", charts=[("", comparison_charts.cct_distributions([result]))]
        ),
        *_explanation(result),
        *_spines(result),
        Section("Utilisation of the cores", charts=[("", utilisation.core_utilisation(result))]),
        Section(
            "Utilisation of the busiest links", charts=[("", utilisation.port_utilisation(result))]
        ),
        Section("Port by port", charts=[("", gantt)] if gantt else []),
        Section(
            "Precedence",
            "The critical path leads to the last completion, through the predecessors that "
            f"completed last. {omitted}",
            graphs,
            chooser="Job",
        ),
    ]
    about = [
        wording.instance_text(instance),
        wording.fabric_text(result),
        summary.timing_text(result),
    ]
    title = f"{wording.source_text(instance) or 'An instance'}: scheduled by {result.method}"
    proof = [*summary.headline(result), *summary.papers_facts(result)]
    sections.append(Section("Proof", grid=Grid([["", "figure", "meaning"], *proof], (0, 2))))
    facts = [*summary.main_facts(result), *summary.draw_facts(result), *proof[2:4]]
    return render(title, about, sections, facts, lead(result), wording.time_format(result))


def _spines(result: Answer) -> list[Section]:
    if result.details.problem.spine is None:
        return []
    return [Section("Load on each spine", collision_text(result), [("", spine_chart(result))])]


def _late(result: Answer) -> Section:
    time, count = wording.time_format(result), int(result.late.sum())
    rows = [[late.coflow, time(late.late_by), late.text()] for late in why_late(result, _MOST_LATE)]
    note = f"These are {len(rows)} of {count:,}; late.csv has all." * (count > len(rows))
    return Section("Late coflows", note, grid=Grid([["coflow", "late by", "why"], *rows], (0, 2)))


def _jobs(result: Answer) -> Section:
    instance, other, duration = result.instance, result.against, result.job_duration
    speedup, instant = (
        summary.job_speedups(result),
        result.details.job_duration(result.details.instant),
    )
    times = {"start": result.details.job_start(result.details.done), "duration": duration}
    if instant.any() and not is_contradicted(result):
        times["on an infinitely fast network"] = instant
    if other is not None:
        times[f"with {other.method}"] = other.job_duration
    if (recording := instance.provenance.recording) and not instance.steps.any():
        times["recorded"] = np.array([recording.job_time.get(j, np.nan) for j in instance.job_ids])
    time = wording.time_format(result)
    shown = np.argsort(-duration, kind="stable")[:_MOST_JOBS]
    rows = [["job", *times, *["scheduled, it is"] * (other is not None)]]
    for j in shown:
        cells = ["-" if np.isnan(column[j]) else time(column[j]) for column in times.values()]
        rows.append(
            [instance.job_ids[j], *cells, *[wording.change(speedup[j])] * (other is not None)]
        )
    notes = [f"{label}: {jobs}." for label, jobs in summary.winners_and_losers(result)]
    if len(shown) < len(duration):
        notes.append(
            f"These are the {len(shown)} longest of {len(duration):,}; job_times.csv has all."
        )
    return Section("Jobs", " ".join(notes), grid=Grid(rows))


def _explanation(result: Answer) -> list[Section]:
    explanation, time = explain(result, 10), wording.time_format(result)
    waits = [["coflow", "weighted waiting", "for predecessors", "for the network", "held up by"]]
    for (
        coflow,
        weighted,
        before,
        network,
        predecessor,
        port,
        way,
        blocker,
    ) in explanation.coflows.rows():
        causes = [(before, f"predecessor {predecessor}")] if predecessor else []
        if port:
            who = f"coflow {blocker}" if blocker else "its own flows"
            causes.append((network, f"{who} at {wording.link_text(port, way)}"))
        elif network > before:
            causes.append((network, "the network"))
        held = "; ".join(cause for _, cause in sorted(causes, reverse=True))
        waits.append([coflow, time(weighted), time(before), time(network), held])
    links = [["link", "busy for", "share of the run"]]
    links += [
        [wording.link_text(port, way), time(busy), f"{share:.1%}"]
        for port, way, busy, share in explanation.ports.rows()
    ]
    note = (
        "Waiting is a coflow's CCT, less the compute before it and the time that it would take "
        "alone."
    )
    unhindered = "No coflow waits for the network: each is sent at full rate once it is ready."
    unhindered *= not explanation.coflows["network_wait"].sum()
    if is_contradicted(result):
        return [Section("The busiest links in the model", unhindered, grid=Grid(links[:4]))]
    if not network_is_limit(result):
        busiest = explanation.ports["utilisation"].to_list()[:1]
        text = "".join(f"Its busiest link is in use {share:.1%} of the time." for share in busiest)
        return [
            Section("The network is not the limit", f"{text} {unhindered}", grid=Grid(links[:4]))
        ]
    if unhindered:
        return [Section("The bottleneck links", unhindered, grid=Grid(links))]
    return [
        Section("Why it is slow: the coflows that wait most", note, grid=Grid(waits, (0, 4))),
        Section("Why it is slow: the bottleneck links", grid=Grid(links)),
    ]
