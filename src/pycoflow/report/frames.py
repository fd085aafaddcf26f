"""Answers as data frames."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import polars as pl
import polars.selectors as cs

from pycoflow.model.answer import Answer, slowdowns
from pycoflow.model.compared import ComparisonData
from pycoflow.model.job_times import job_starts
from pycoflow.report.settings import by_setting

_BINS = ("short-narrow", "long-narrow", "short-wide", "long-wide")


def _named(*keys: str, inside: str = "", prefix: str = "") -> dict[str, str]:
    return {prefix + key: f"{inside}.{key}" if inside else key for key in keys}


_COLUMNS = {
    **_named("method", "cores", "value", "lower_bound", "gap", "guarantee"),
    **_named("mean_cct", "p95_cct", "mean_slowdown", "makespan"),
    "seconds": "seconds.total",
    "error": "error",
    **{f"mean_cct_{name.replace('-', '_')}": f"bins.{name}.mean_cct" for name in _BINS},
    "speedup": "against.speedup",
    **_named("mean_job_time", "on_time", "on_time_bound", "base", "bound_by"),
    **_named("rate", "oversubscription", inside="fabric"),
    "fabric": "label",
    **_named("spines", "routing", "rtt", inside="fabric"),
    **_named("mean", "min", "max", inside="draws", prefix="draws_"),
    **_named("p50_cct", "p99_cct", "exact"),
    **_named("p10", "p50", "p90", inside="coflow_speedup", prefix="speedup_"),
}
"""Each column of comparison.csv, with its place in a result's JSON. New columns go last."""
_TYPES: dict[str, Any] = {"cores": pl.Int64, "spines": pl.Int64, "exact": pl.Boolean}
_TYPES |= dict.fromkeys(("method", "error", "bound_by", "fabric", "routing"), pl.String)
_AFTER_FABRIC = ("alone", "slowdown")
"""Columns that came after a release had made "fabric" the last."""


def coflow_frame(result: Answer) -> pl.DataFrame:
    """A row for each coflow, with columns on deadlines and on markers if the instance has any."""
    instance, priority = result.instance, result.priority
    frame = pl.DataFrame(
        {
            "coflow": pl.Series(instance.coflow_ids, dtype=pl.String),
            "job": pl.Series(instance.job_ids, dtype=pl.String).gather(instance.job),
            "weight": instance.weight,
            "release": instance.release,
            "ready": result.ready,
            "start": result.start,
            "completion": result.completion,
            "cct": result.cct,
            "priority": pl.Series(
                [None] * len(result.cct) if priority is None else priority, dtype=pl.Int64
            ),
        }
    )
    if instance.has_deadlines:
        deadline = pl.Series("deadline", instance.deadline).replace(float("inf"), None)
        frame = frame.with_columns(deadline, pl.Series("late", result.late))
    if instance.markers.any():
        frame = frame.with_columns(pl.Series("marker", instance.markers))
    return frame.with_columns(
        pl.Series("alone", result.alone), pl.Series("slowdown", slowdowns(result)).fill_nan(None)
    )


def job_frame(result: Answer) -> pl.DataFrame:
    instance, duration = result.instance, result.job_duration
    release = job_starts(instance, result.details.done) + instance.origin
    return pl.DataFrame(
        {
            "job": pl.Series(instance.job_ids, dtype=pl.String),
            "weight": instance.job_weight,
            "release": release,
            "completion": release + duration,
            "duration": duration,
        }
    )


def class_frame(result: Answer) -> pl.DataFrame:
    schema = {"time": pl.Float64, "coflow": pl.Int64, "class": pl.Int64}
    changes = pl.DataFrame(result.details.class_changes, schema, orient="row")
    values = pl.Series(result.details.dscp_values(result.classes or 1), dtype=pl.Int64)
    return changes.with_columns(
        pl.col("time") + result.instance.origin,
        coflow=pl.Series(result.instance.coflow_ids, dtype=pl.String).gather(changes["coflow"]),
        dscp=values.gather(changes["class"]),
    )


def job_class_frame(result: Answer) -> pl.DataFrame:
    schema = {"job": pl.String, "class": pl.Int64, "dscp": pl.Int64, "nccl_ib_tc": pl.Int64}
    return pl.DataFrame(
        [[row[key] for key in schema] for row in result.job_classes()], schema, orient="row"
    )


def stacked(comparison: ComparisonData, frame: Callable[[Answer], pl.DataFrame]) -> pl.DataFrame:
    """One such frame for all results."""
    parts = [
        frame(r).select(
            pl.lit(r.method).alias("method"),
            pl.lit(r.cores).alias("cores"),
            pl.exclude(_AFTER_FABRIC),
            pl.lit(label).alias("fabric"),
            cs.by_name(_AFTER_FABRIC, require_all=False),
        )
        for label, results in by_setting(comparison).items()
        for r in results
    ]
    return pl.concat(parts) if parts else pl.DataFrame()


def comparison_frame(comparison: ComparisonData) -> pl.DataFrame:
    """A row for each method and setting. Those that failed come last."""
    labels = [label for label, results in by_setting(comparison).items() for _ in results]
    rows = [
        [_look_up(row | {"label": label}, place) for place in _COLUMNS.values()]
        for row, label in itertools.zip_longest(comparison.to_dicts(), labels)
    ]
    schema = {column: _TYPES.get(column, pl.Float64) for column in _COLUMNS}
    return pl.DataFrame(rows, schema, orient="row")


def _look_up(found: Any, place: str) -> Any:
    for key in place.split("."):
        found = (found or {}).get(key)
    return found
