"""The table of a sweep's means, as its page and summary.tex show it."""

from __future__ import annotations

import math
from typing import NamedTuple

import polars as pl

from pycoflow.report.means import settings_of, telling_apart

_HEADINGS = {
    "mean_cct": "mean CCT",
    "p99_cct": "p99 CCT",
    "mean_job_time": "job time",
    "on_time": "on time (%)",
    "speedup": "speedup",
    "gap": "gap (%)",
    "ratio": "value / LP",
    "seconds": "run time (s)",
}
_PERCENTAGES = ("gap", "on_time")
_DIGITS = 4
"""Significant digits of a column's typical mean."""


class Mean(NamedTuple):
    text: str
    half_width: str
    """Of its 95% interval. It is empty with one seed, or if all seeds agree."""


class SummaryTable(NamedTuple):
    settings: list[str]
    """The headings of the settings that vary, and then "method" and "seeds"."""
    measures: list[str]
    rows: list[tuple[list[str], list[Mean]]]


def summary_table(summary: pl.DataFrame) -> SummaryTable:
    others = [key for key in settings_of(summary) if key != "method"]
    keys = [*telling_apart(summary, others), "method", "seeds"]
    measures = [key for key in _HEADINGS if summary[key].is_not_null().any()]
    if "mean_job_time" in measures and summary["mean_job_time"].equals(summary["mean_cct"]):
        measures.remove("mean_job_time")  # Every job is one coflow.
    columns = [_means(summary, measure) for measure in measures]
    rows = [
        (["" if cell is None else str(cell) for cell in cells], [column[row] for column in columns])
        for row, cells in enumerate(summary.select(keys).rows())
    ]
    return SummaryTable(keys, [_HEADINGS[measure] for measure in measures], rows)


def _means(summary: pl.DataFrame, measure: str) -> list[Mean]:
    """All with one number of decimals, so that they line up."""
    scale = 100 if measure in _PERCENTAGES else 1
    means, halves = (summary[key] * scale for key in (measure, f"{measure}_ci95"))
    positive = sorted(mean for mean in means if mean)
    typical = positive[len(positive) // 2] if positive else 1
    decimals = max(_DIGITS - 1 - math.floor(math.log10(abs(typical))), 0)
    decimals = {"gap": 2, "on_time": 1, "speedup": 2, "seconds": 3}.get(measure, decimals)
    return [
        Mean(
            "" if mean is None else f"{mean:,.{decimals}f}",
            f"{half:,.{decimals}f}" if half and half > 1e-12 * mean else "",
        )
        for mean, half in zip(means, halves, strict=True)
    ]


def speedup_text(baseline: str) -> str:
    return (
        f"A speedup is the value of {baseline} divided by the method's, both net of releases, on "
        "the same seed."
    )
