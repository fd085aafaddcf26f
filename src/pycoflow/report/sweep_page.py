"""The page of a sweep."""

from __future__ import annotations

import polars as pl

from pycoflow.report import wording
from pycoflow.report.means import settings_of, telling_apart
from pycoflow.report.page import Grid, Section, render
from pycoflow.report.sweep_summary import speedup_text, summary_table
from pycoflow.report.trends import setting_text, trend

_MOST_VIEWS = 12
"""For each setting on the horizontal axis, how many combinations of the others get a chart."""
_MOST_ROWS = 2000


def sweep_page(runs: pl.DataFrame, summary: pl.DataFrame, baseline: str | None) -> str:
    views = _views(runs)
    proven = runs["guarantee"].is_not_null().any()
    has_jobs = not runs["mean_job_time"].equals(runs["mean_cct"])
    titles = {
        "on_time": "Share on time",
        "speedup": f"Speedup over {baseline}",
        "mean_cct": "Mean CCT",
        **({"mean_job_time": "Mean job time"} if has_jobs else {}),
        "gap": "Gap to the lower bound",
        "ratio": "Measured and proven ratios" if proven else "Value over the paper's LP bound",
    }
    leads = {
        "speedup": speedup_text(baseline) if baseline else "",
        "ratio": "To see the proven factor, click it in the legend." if proven else "",
    }
    sections = [
        Section(
            title,
            leads.get(measure, ""),
            [(name, trend(part, axis, measure)) for name, axis, part in views],
            chooser="Against",
        )
        for measure, title in titles.items()
        if runs[measure].is_not_null().any()
    ]
    sections.append(_means(summary))
    failed = runs.filter(runs["error"].is_not_null())
    errors = failed.group_by("method", "error", maintain_order=True).len().head(100).rows()
    rows = [["method", "error", "runs"], *([*cells, str(count)] for *cells, count in errors)]
    sections.append(Section("Failed runs", grid=Grid(rows, (0, 1))))
    notes = runs.drop_nulls("notes").group_by("method", "notes", maintain_order=True).len()
    rows = [[*cells, str(count)] for *cells, count in notes.head(100).rows()]
    sections.append(Section("Notes", grid=Grid([["method", "note", "runs"], *rows], (0, 1))))
    about = [
        f"{wording.counted(len(runs), 'run')}, of which {len(failed):,} failed",
        "The schedule of each run that finished was checked",
    ]
    if approximate := len(runs.filter(~pl.col("exact"))):
        about.append(
            f"In {wording.counted(approximate, 'run')}, a policy kept its rates past the end of a "
            "flow, so the result is approximate. Set interval = 0 for exact ones"
        )
    return render("Sweep", about, sections)


def _views(runs: pl.DataFrame) -> list[tuple[str, str, pl.DataFrame]]:
    """Each chart's name, its horizontal axis, and its runs, which agree in the other settings."""
    settings = [key for key in settings_of(runs) if key != "method"]
    # A setting that follows from others, as the draws follow from the routing, is left out.
    varied = telling_apart(runs, settings, ["input"])
    axes = sorted(
        (key for key in varied if key != "objective"),
        key=lambda key: not runs[key].dtype.is_numeric(),
    )
    axes += ["input"] * (runs["input"].n_unique() > 1)
    views = []
    for axis in axes or ["method"]:
        fixed = [key for key in ("input", *varied) if key != axis]
        fixed = [key for key in fixed if runs[key].n_unique() > 1]
        parts = runs.partition_by(fixed, as_dict=True) if fixed else {(): runs}
        shown = [item for item in parts.items() if item[1][axis].n_unique() > 1 or axis == "method"]
        for values, part in shown[:_MOST_VIEWS]:
            setting = ", ".join(map(setting_text, fixed, values))
            views.append((f"{axis}, with {setting}" if fixed else axis, axis, part))
    return views or [("input", "input", runs)]


def _means(summary: pl.DataFrame) -> Section:
    table = summary_table(summary.head(_MOST_ROWS))
    rows = [[*table.settings, *table.measures]]
    for cells, means in table.rows:
        rows.append([*cells, *(" ± ".join(filter(None, mean)) for mean in means)])
    lead = "Means with 95% intervals over seeds. Times are in ms, or in the input's own unit."
    if len(summary) > _MOST_ROWS:
        lead += " summary.csv has the rest."
    return Section("Means", lead, grid=Grid(rows, range(len(table.settings) - 1)))
