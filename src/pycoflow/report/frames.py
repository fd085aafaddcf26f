"""Answers as data frames."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import polars as pl
import polars.selectors as cs

from pycoflow.model.answer import SPEEDUP_PERCENTILES, Answer, slowdowns
from pycoflow.model.compared import ComparisonData
from pycoflow.model.job_times import job_starts
from pycoflow.report.settings import by_setting

_COLUMNS = (
    *("method", "cores", "value", "lower_bound", "gap", "guarantee"),
    *("mean_cct", "p95_cct", "mean_slowdown", "makespan", "seconds", "error"),
)
_AFTER_FABRIC = ("alone", "slowdown")
"""Columns that came after a release had made "fabric" the last."""


def _coflow_times(result: Answer) -> pl.DataFrame:
    """A row for each coflow, as in coflows.csv."""
    instance, priority = result.instance, result.priority
    return pl.DataFrame(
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


def coflow_frame(result: Answer) -> pl.DataFrame:
    """Columns on deadlines and on markers follow the others, if the instance has any."""
    instance, frame = result.instance, _coflow_times(result)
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
    """A row for each method and number of cores, with the mean CCT of each bin."""
    labels = [label for label, results in by_setting(comparison).items() for _ in results]
    rows = [
        {key: row.get(key) for key in _COLUMNS}
        | {"seconds": row.get("seconds", {}).get("total")}
        | {
            f"mean_cct_{name.replace('-', '_')}": row["bins"][name]["mean_cct"]
            if "bins" in row
            else None
            for name in comparison.bins()
        }
        | {
            "speedup": (row.get("against") or {}).get("speedup"),
            **{
                key: row.get(key)
                for key in ("mean_job_time", "on_time", "on_time_bound", "base", "bound_by")
            },
            **{key: row.get("fabric", {}).get(key) for key in ("rate", "oversubscription")},
            "fabric": label,
            **{key: row.get("fabric", {}).get(key) for key in ("spines", "routing", "rtt")},
            **{f"draws_{key}": (row.get("draws") or {}).get(key) for key in ("mean", "min", "max")},
            **{key: row.get(key) for key in ("p50_cct", "p99_cct", "exact")},
            **{
                f"speedup_p{percent}": (row.get("coflow_speedup") or {}).get(f"p{percent}")
                for percent in SPEEDUP_PERCENTILES
            },
        }
        for row, label in itertools.zip_longest(comparison.to_dicts(), labels)
    ]
    kinds: dict[str, Any] = dict.fromkeys(
        ("method", "error", "bound_by", "fabric", "routing"), pl.String
    )
    kinds["cores"] = kinds["spines"] = pl.Int64
    kinds["exact"] = pl.Boolean
    return pl.DataFrame(rows, {key: kinds.get(key, pl.Float64) for key in rows[0]})
