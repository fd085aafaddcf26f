"""A sweep's runs, gathered into its tables and its report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import polars as pl

from pycoflow.experiments.plan_inputs import INPUT_KEYS
from pycoflow.experiments.tasks import Row, versions
from pycoflow.formats.out_folder import SWEPT, results_in
from pycoflow.formats.safe_files import write_csv
from pycoflow.formats.source import AnyPath
from pycoflow.model.problem import checked_bound, relative_gap
from pycoflow.options import NETWORK
from pycoflow.report.latex import summary_tex
from pycoflow.report.means import means
from pycoflow.report.sweep_page import sweep_page

FORMAT = 1
FILES = (*SWEPT, "summary.tex")
MEASURED: dict[str, Any] = {
    **dict.fromkeys(
        ("value", "lower_bound", "gap", "lp_bound", "lp_gap", "ratio", "guarantee"), pl.Float64
    ),
    **dict.fromkeys(("mean_cct", "p95_cct", "mean_slowdown", "makespan"), pl.Float64),
    **dict.fromkeys(("seconds", "bound_seconds", "total_size"), pl.Float64),
    **dict.fromkeys(("num_ports", "coflows", "flows", "mu"), pl.Int64),
    "verified": pl.Boolean,
    **dict.fromkeys(("base", "mean_job_time", "speedup", "on_time", "on_time_bound"), pl.Float64),
    "bound_by": pl.String,
    **dict.fromkeys(("draws_mean", "draws_min", "draws_max"), pl.Float64),
    **dict.fromkeys(("error", *versions()), pl.String),
    **dict.fromkeys(("p50_cct", "p99_cct"), pl.Float64),
    "exact": pl.Boolean,
    **dict.fromkeys(("notes", "traceback"), pl.String),
}
_SETTINGS = ("input", *INPUT_KEYS, *NETWORK, "mode", "objective", "method", "classes", "dscp")


class Run(NamedTuple):
    """One row of the results."""

    key: str
    settings: Row
    problem: str
    """What runs have in common if one lower bound holds for them all."""
    baseline: str | None
    """The key of the baseline's run on the same problem, with the same seed."""


def write_tables(
    runs: Sequence[Run],
    rows: dict[str, Row],
    baseline: str | None,
    out: AnyPath,
    inputs: Sequence[AnyPath],
) -> pl.DataFrame:
    """`rows` has what each run measured, by its key. `baseline` is that method's label."""
    rows = _sharing_bounds(runs, rows)
    measured = [rows[run.key] | {"speedup": _speedup(run, rows)} for run in runs]
    used = {name for run in runs for name in run.settings}
    # The column "coflows" counts them, so a list of coflow tables needs another name.
    factors = {f"{key}_table" if key in MEASURED else key: key for key in _SETTINGS if key in used}
    settings = {
        name: [run.settings.get(key) for run in runs]
        for name, key in (
            factors | {key: key for key in ("seed", "time_limit", "interval")}
        ).items()
    }
    columns = [_column(name, cells) for name, cells in settings.items()]
    columns += [
        pl.Series(name, [row.get(name) for row in measured], kind)
        for name, kind in MEASURED.items()
    ]
    table = pl.DataFrame(columns).with_columns(
        pl.col("verified").fill_null(False),
        key=pl.Series([run.key for run in runs]),
        format=pl.lit(FORMAT),
    )
    summary = means(table, list(factors))
    with results_in(out, FILES, inputs) as paths:
        write_csv(table, paths["results.csv"])
        table.write_parquet(paths["results.parquet"])
        write_csv(summary, paths["summary.csv"])
        paths["summary.tex"].write_text(summary_tex(summary, baseline), "utf-8")
        paths["report.html"].write_text(sweep_page(table, summary, baseline), "utf-8")
    return table


def _column(name: str, cells: list[Any]) -> pl.Series:
    if name in ("time_limit", "interval") and not isinstance(cells[0], str):
        return pl.Series(name, cells, pl.Float64)
    return pl.Series(name, cells, strict=False)


def _speedup(run: Run, rows: dict[str, Row]) -> float | None:
    """The baseline's value over this run's, both net of releases."""
    own, other = rows[run.key], rows.get(run.baseline or "", {})
    if own.get("value") is None or other.get("value") is None:
        return None
    ours, theirs = (max(row["value"] - row["base"], 0.0) for row in (own, other))
    if ours > 0:
        return float(min(theirs / ours, 1e300))
    return 1.0 if theirs == 0 else None


def _sharing_bounds(runs: Sequence[Run], rows: dict[str, Row]) -> dict[str, Row]:
    """The rows with the best bound of any on their problem. The stored ones keep their own."""
    done = [(run.problem, run.key) for run in runs if rows[run.key].get("error") is None]
    best = dict(sorted(done, key=lambda run: rows[run[1]]["lower_bound"]))
    shared = dict(rows)
    for problem, key in done:
        row, other = rows[key], rows[best[problem]]
        lower = checked_bound(other["lower_bound"], other["bound_by"], row["value"], row["base"])
        if lower > row["lower_bound"]:
            gap = relative_gap(row["value"], lower, row["base"])
            shared[key] = row | {"lower_bound": lower, "bound_by": other["bound_by"], "gap": gap}
            if row.get("on_time_bound") is not None:
                shared[key]["on_time_bound"] = min(row["on_time_bound"], other["on_time_bound"])
    return shared
