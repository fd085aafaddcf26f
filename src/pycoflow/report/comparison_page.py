"""The page of a comparison."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from pycoflow.model.answer import Answer
from pycoflow.model.compared import ComparisonData
from pycoflow.report import comparison_charts as charts
from pycoflow.report import comparison_text, wording
from pycoflow.report.chart import Chart
from pycoflow.report.comparison_lead import lead
from pycoflow.report.losses import losses_by_method
from pycoflow.report.page import Grid, Section, render
from pycoflow.report.settings import by_setting


def comparison_page(comparison: ComparisonData) -> str:
    settings = by_setting(comparison)

    def for_each_setting(title: str, draw: Callable[[Sequence[Answer]], Chart]) -> Section:
        drawn = [(label, draw(results)) for label, results in settings.items()]
        return Section(title, charts=drawn, chooser="Setting")

    first, *others = (
        Section(table.title, table.meaning, grid=Grid(table.rows, range(table.labels)))
        for table in comparison_text.tables(comparison)
    )
    losses = [
        (each.results[each.best].method, charts.job_losses(each))
        for each in losses_by_method(settings)
    ]
    sections = [first, Section("What each setting costs", charts=losses, chooser="Method"), *others]
    if not wording.speaks_of_jobs(comparison.instance):
        if len({result.method for result in comparison.results}) > 1:
            bars = partial(charts.against_bound, comparison)
            sections.append(for_each_setting("Each method against the bound", bars))
        sections += [
            for_each_setting("Distribution of CCT", charts.cct_distributions),
            for_each_setting("The tail of CCT", charts.cct_tails),
            for_each_setting("Speedup of each coflow", charts.speedup_distributions),
        ]
        if len({result.cores for result in comparison.results}) > 1:
            curves = [("", charts.against_cores(comparison))]
            sections.append(Section("What more cores buy", charts=curves))
    return render(
        f"{wording.source_text(comparison.instance) or 'An instance'}: a comparison",
        [*comparison_text.about(comparison), *comparison_text.failure_lines(comparison)],
        sections,
        lead=lead(comparison),
        time=comparison_text.time_format(comparison),
    )
