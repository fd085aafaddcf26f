"""The page of a comparison."""

from __future__ import annotations

from pycoflow.model.compared import ComparisonData
from pycoflow.report import (
    comparison_charts,
    comparison_text,
    summary,
    wording,
)
from pycoflow.report.page import Grid, Section, render


def comparison_page(comparison: ComparisonData) -> str:
    fabrics, failures = (
        comparison_text.by_fabric(comparison),
        comparison_text.failure_lines(comparison),
    )
    sections = [
        Section(
            "Results", " ".join(failures), grid=Grid(comparison_text.main_rows(comparison), (0, 1))
        )
    ]
    sections.append(Section("Step times", grid=Grid(comparison_text.step_rows(comparison), (0, 1))))
    if planning := comparison_text.planning_rows(comparison):
        chart = [("", comparison_charts.job_times(comparison))]
        sections.append(Section("Job time on each fabric", charts=chart, grid=Grid(planning)))
    bars = [
        (label, comparison_charts.against_bound(comparison, on)) for label, on in fabrics.items()
    ]
    curves = [(label, comparison_charts.cct_distributions(on)) for label, on in fabrics.items()]
    sections += [
        Section("Each method against the bound", charts=bars, chooser="Fabric"),
        Section("Distribution of CCT", charts=curves, chooser="Fabric"),
    ]
    if len({result.cores for result in comparison.results}) > 1:
        sections.append(
            Section(
                "What more cores buy", charts=[("", comparison_charts.against_cores(comparison))]
            )
        )
    bins = Grid(comparison_text.bin_rows(comparison), (0, 1))
    sections.append(
        Section("Mean CCT by kind of coflow", comparison_text.bins_text(comparison), grid=bins)
    )
    about, facts = (
        [wording.instance_text(comparison.instance), comparison_text.setting_text(comparison)],
        [],
    )
    for label, results in list(fabrics.items())[:1]:
        best = min(results, key=lambda result: result.value)
        about.append(f"The figures below are of {best.method} on {label}")
        facts = [*summary.main_facts(best), *summary.headline(best)[2:]]
    title = f"{wording.source_text(comparison.instance) or 'An instance'}: methods compared"
    return render(
        title,
        about,
        sections,
        facts,
        comparison_text.lead(comparison),
        comparison_text.time_format(comparison),
    )
