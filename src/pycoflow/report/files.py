"""The folders that `--out` writes."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from pycoflow.errors import warn
from pycoflow.formats.output import json_text, replacing_all, write_csv
from pycoflow.formats.segments import segment_frame
from pycoflow.formats.source import AnyPath
from pycoflow.report.page import comparison_page, result_page

if TYPE_CHECKING:
    from pycoflow.experiments.comparison import Comparison
    from pycoflow.result import Result


def save_result(result: Result, folder: AnyPath) -> None:
    schedule, names = result.schedule, ["summary.json", "coflows.csv", "report.html"]

    def write_segments(path: Path) -> None:
        if schedule is not None:
            segment_frame(result.instance, schedule, escape=True).write_csv(path)

    with (
        replacing_all(folder, names if schedule is None else [*names, "segments.csv"]) as paths,
        ThreadPoolExecutor(1) as pool,
    ):
        pending = pool.submit(write_segments, paths.get("segments.csv", Path()))
        paths["summary.json"].write_text(json_text(result.to_dict()), "utf-8")
        write_csv(result.coflow_frame(), paths["coflows.csv"])
        paths["report.html"].write_text(result_page(result), "utf-8")
        pending.result()
    if schedule is None:
        stale = Path(folder, "segments.csv")
        removed = " The one from an earlier run is removed." * stale.is_file()
        if removed:
            stale.unlink()
        warn(
            f"no segments.csv is written, since the schedule's {result.num_segments:,} segments "
            f"were too many to keep. They were checked as they were made.{removed}"
        )


def save_comparison(comparison: Comparison, folder: AnyPath) -> None:
    coflows = [
        result.coflow_frame().select(
            pl.lit(result.method).alias("method"), pl.lit(result.cores).alias("cores"), pl.all()
        )
        for result in comparison.results
    ]
    with replacing_all(
        folder, ["summary.json", "comparison.csv", "coflows.csv", "report.html"]
    ) as paths:
        paths["summary.json"].write_text(json_text(comparison.to_dicts()), "utf-8")
        write_csv(comparison.frame(), paths["comparison.csv"])
        write_csv(pl.concat(coflows) if coflows else pl.DataFrame(), paths["coflows.csv"])
        paths["report.html"].write_text(comparison_page(comparison), "utf-8")
