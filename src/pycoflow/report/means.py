"""Means over seeds, with confidence intervals."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

_FIRST_MEASURES = (
    *("value", "gap", "ratio", "seconds"),
    *("lower_bound", "guarantee", "mean_cct", "p95_cct", "mean_slowdown", "makespan"),
    *("mean_job_time", "on_time"),
)
_LATER_MEASURES = ("speedup", "p50_cct", "p99_cct")
"""Their columns come last, so that the others keep their places in summary.csv."""
MEASURES = (*_FIRST_MEASURES, *_LATER_MEASURES)


def student_95(freedom: int) -> float:
    """Half the width of a 95% interval in standard errors, to three decimals."""
    if freedom <= 5:
        return (0.0, 12.706, 4.303, 3.182, 2.776, 2.571)[freedom]
    return (
        1.959964
        + 2.372271 / freedom
        + 2.8225 / freedom**2
        + 2.5558 / freedom**3
        + 1.59 / freedom**4
    )


def means(runs: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """For each setting of `keys`, each measure's mean and its "_ci95", the half width.

    Runs that share a seed are not independent, so they are averaged first and count as one.
    """
    runs = runs.with_columns(pl.lit(None, pl.Float64).alias(m) for m in MEASURES if m not in runs)
    by_seed = (
        runs.filter(pl.col("error").is_null())
        .group_by(list(dict.fromkeys([*keys, "seed"])), maintain_order=True)
        .agg(pl.col(MEASURES).mean())
    )
    table = by_seed.group_by(keys, maintain_order=True).agg(
        pl.len().alias("seeds"),
        pl.col(MEASURES).mean(),
        pl.col(MEASURES).count().name.suffix("_count"),
        (pl.col(MEASURES).std() / pl.col(MEASURES).count().sqrt()).name.suffix("_ci95"),
    )
    for measure in MEASURES:  # A measure may be missing for some seeds.
        quantiles = [student_95(max(count - 1, 0)) for count in table[f"{measure}_count"]]
        table = table.with_columns(
            pl.col(f"{measure}_ci95") * pl.Series(quantiles, dtype=pl.Float64)
        )
    parts = (_FIRST_MEASURES, _LATER_MEASURES)
    columns = [measure + suffix for part in parts for suffix in ("", "_ci95") for measure in part]
    return table.select(*keys, "seeds", *columns)


def settings_of(table: pl.DataFrame) -> list[str]:
    """The columns of a sweep's results or summary that hold its settings, except the seed."""
    first = table.columns[: table.columns.index("seed" if "seed" in table else "seeds")]
    return [*first, *(key for key in ("time_limit", "interval") if key in table)]


def telling_apart(table: pl.DataFrame, keys: Sequence[str], known: Sequence[str] = ()) -> list[str]:
    """Those of the keys that tell more rows apart than the `known` ones and the keys before."""
    chosen: list[str] = []
    groups = table.n_unique(known) if known else 1
    for key in keys:
        if key not in known and (more := table.n_unique([*known, *chosen, key])) > groups:
            chosen.append(key)
            groups = more
    return chosen
