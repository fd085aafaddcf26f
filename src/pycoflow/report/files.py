"""The folders that `--out` writes."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pycoflow.errors import warn
from pycoflow.formats.out_folder import COMPARED, results_in, solved
from pycoflow.formats.read_in_subprocess import fork_safe
from pycoflow.formats.safe_files import json_text, write_csv
from pycoflow.formats.source import AnyPath
from pycoflow.formats.tables.segments import segment_frame
from pycoflow.model.answer import Answer
from pycoflow.model.compared import ComparisonData
from pycoflow.progress import log
from pycoflow.report.comparison_page import comparison_page
from pycoflow.report.explanation import explain
from pycoflow.report.frames import (
    class_frame,
    coflow_frame,
    comparison_frame,
    job_class_frame,
    job_frame,
    stacked,
)
from pycoflow.report.result_page import result_page

_LARGE_FILE = 50e6
"""Bytes. The user is told the size of a larger segments.csv."""


@fork_safe
def save_result(result: Answer, folder: AnyPath, segments: bool) -> None:
    schedule = result.schedule if segments else None
    per_job = result.details.job_plan is not None
    names = solved(result.instance, result.classes, per_job, segments=schedule is not None)

    def write_segments(path: Path) -> None:
        if schedule is not None:
            segment_frame(result.instance, schedule, escape=True).write_csv(path)

    with (
        results_in(folder, names, result.details.inputs) as paths,
        ThreadPoolExecutor(1) as pool,
    ):
        pending = pool.submit(write_segments, paths.get("segments.csv", Path()))
        paths["summary.json"].write_text(json_text(result.to_dict()), "utf-8")
        write_csv(coflow_frame(result), paths["coflows.csv"])
        write_csv(job_frame(result), paths["job_times.csv"])
        if "classes.csv" in paths:
            write_csv(class_frame(result), paths["classes.csv"])
        if "job_classes.csv" in paths:
            write_csv(job_class_frame(result), paths["job_classes.csv"])
        if "late.csv" in paths:
            write_csv(explain(result, 0).late, paths["late.csv"])
        paths["report.html"].write_text(result_page(result), "utf-8")
        pending.result()
        size = 0 if schedule is None else paths["segments.csv"].stat().st_size
    if size > _LARGE_FILE:
        log.warning(
            f"segments.csv takes {size / 1e6:,.0f} MB. To leave it out, give --no-segments, "
            "or segments=False in Python."
        )
    if segments and schedule is None:
        warn(
            f"no segments.csv is written, since the schedule's {result.num_segments:,} segments "
            f"were too many to keep. They were checked as they were made."
        )


@fork_safe
def save_comparison(comparison: ComparisonData, folder: AnyPath) -> None:
    inputs = [*comparison.instance.provenance.files]
    inputs += [path for result in comparison.results[:1] for path in result.details.inputs]
    with results_in(folder, COMPARED, inputs) as paths:
        paths["summary.json"].write_text(json_text(comparison.to_dicts()), "utf-8")
        write_csv(comparison_frame(comparison), paths["comparison.csv"])
        write_csv(stacked(comparison, coflow_frame), paths["coflows.csv"])
        write_csv(stacked(comparison, job_frame), paths["job_times.csv"])
        paths["report.html"].write_text(comparison_page(comparison), "utf-8")
