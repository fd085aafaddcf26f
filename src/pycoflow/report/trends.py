"""A sweep's means against one of its settings."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import polars as pl

from pycoflow.errors import InputError, check_choice, describe
from pycoflow.report import chart
from pycoflow.report.chart import Chart, Spec, text
from pycoflow.report.means import MEASURES, means, settings_of, telling_apart

TITLES = {
    "gap": "gap (%)",
    "mean_cct": "mean CCT (ms, or time units)",
    "p50_cct": "median CCT (ms, or time units)",
    "p95_cct": "p95 CCT (ms, or time units)",
    "p99_cct": "p99 CCT (ms, or time units)",
    "mean_job_time": "mean job time (ms, or time units)",
    "on_time": "share on time",
    "speedup": "speedup over the baseline",
    "seconds": "run time (s)",
    "ratio": "value / the paper's LP bound",
    "depth": "depth μ (coflows on the longest path)",
    "cores": "cores m",
}
_COLOURS = [colour for colour in chart.COLOURS if colour not in (chart.YELLOW, chart.BLACK)]
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x", "cross", "triangle-down")
"""There is one more than there are colours, so that 42 methods differ in one or the other."""
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")
_WIDE_RANGE = 20
"""An axis is logarithmic if its largest value is this many times its smallest."""


def as_runs(given: Any) -> Any:
    """The table from the path of a sweep's results, or from a pandas frame. Else what was given."""
    if isinstance(given, str | os.PathLike) and Path(given).suffix in (".csv", ".parquet"):
        try:
            if Path(given).suffix == ".parquet":
                return pl.read_parquet(Path(given).read_bytes())
            return pl.read_csv(Path(given).read_bytes(), infer_schema_length=None)
        except (OSError, pl.exceptions.PolarsError) as error:
            raise InputError(f"{given}: cannot read the results: {describe(error)}") from None
    if type(given).__module__.startswith("pandas") and hasattr(given, "columns"):
        cells = given.astype(object).where(given.notna(), None)
        return pl.DataFrame({str(key): cells[key].tolist() for key in cells}, strict=False)
    return given


def _with_numbers(runs: pl.DataFrame, factor: str) -> pl.DataFrame:
    """A column of a CSV file that starts with empty cells is read back as text."""
    for key in ("method", "seed", "error"):
        if key not in runs:
            raise InputError(f'this is not the table of a sweep\'s runs: it has no column "{key}".')
    check_choice("column", factor, runs.columns)
    runs = runs.with_columns(
        pl.col(key).cast(pl.Float64, strict=False) for key in MEASURES if key in runs
    )
    if runs[factor].dtype == pl.String and factor not in ("input", "method"):
        numbers = runs[factor].cast(pl.Float64, strict=False)
        if numbers.null_count() == runs[factor].null_count():
            return runs.with_columns(numbers)
    return runs


def setting_text(key: str, value: Any) -> str:
    if value is None:
        return f"no {key}"
    return str(value) if key in ("input", "method", "mode", "objective") else f"{key} {value}"


def trend(runs: pl.DataFrame, factor: str, measure: str) -> Chart:
    runs = _with_numbers(runs, factor)
    check_choice("measure", measure, [name for name in MEASURES if name in runs])
    methods = runs["method"].unique(maintain_order=True).to_list()
    numeric = runs[factor].dtype.is_numeric()
    done = runs.filter(pl.col(measure).is_not_null())
    done = done.filter(pl.col(factor).is_not_null()).sort(factor) if numeric else done
    if done.is_empty():
        return chart.nothing("No run has this measure.")
    settings = [key for key in settings_of(runs) if key not in (factor, "method")]
    # Along a line, only the factor changes. A category or a measure may imply other settings.
    joins = numeric and factor in settings_of(runs)
    others = telling_apart(done, settings, ["method"] if joins else list({"method", factor}))
    done = done.with_columns(pl.col(factor).alias("x"))
    lines = _lines(done, others)
    variants = list(dict.fromkeys(key[1:] for key in lines))
    traces: list[Spec] = []
    for key, table in lines.items():
        method = key[0]
        values = key[1:]
        turn = methods.index(method)
        variant = variants.index(values)
        name = ", ".join([str(method), *map(setting_text, others, values)])
        style = {
            "line": {
                "color": _COLOURS[turn % len(_COLOURS)],
                "dash": _DASHES[variant % len(_DASHES)],
            },
            "marker": {"symbol": _SYMBOLS[(turn + variant) % len(_SYMBOLS)], "size": 8},
        }
        traces.append(_curve(table, measure, numeric) | {"name": text(name)} | style)
    drawn = [value for trace in traces for value in trace["y"]]
    y = chart.axis(TITLES.get(measure, measure), **_scale(drawn, measure))
    if measure == "ratio":
        traces += _proven_factors(done, others, numeric)
    ticks = {"tickvals": done[factor].unique().to_list()} if numeric else {"type": "category"}
    x = chart.axis(TITLES.get(factor, text(factor)), **ticks)
    # The methods' points stand side by side, or equal results and their intervals would overlap.
    apart = {"scattermode": "group", "scattergap": 0.85 if numeric else 0.5}
    legend = {"orientation": "v", "x": 1.02, "y": 1, "yanchor": "top"}
    layout = {"showlegend": True, "legend": legend} | ({} if factor == "method" else apart)
    return Chart(chart.figure(traces, x, y, 420, **layout), "Means with 95% intervals over seeds.")


def _lines(runs: pl.DataFrame, others: list[str]) -> dict[tuple[Any, ...], pl.DataFrame]:
    """The means along each line, by its method and its values of the other settings."""
    keys = ["method", *others]
    return means(runs, [*keys, "x"]).partition_by(keys, as_dict=True)


def _curve(table: pl.DataFrame, measure: str, numeric: bool) -> Spec:
    scale = 100 if measure == "gap" else 1
    mean = table[measure] * scale
    spread = table[f"{measure}_ci95"].fill_null(0) * scale
    below = spread.clip(upper_bound=mean.abs())  # No measure is negative.
    names = ("none" if value is None else text(str(value), 40) for value in table["x"])
    return {
        "type": "scatter",
        "mode": "lines+markers" if numeric else "markers",
        "x": table["x"].to_list() if numeric else list(names),
        "y": mean.to_list(),
        "error_y": {"array": spread.to_list(), "arrayminus": below.to_list(), "thickness": 1},
    }


def _scale(values: list[float], measure: str) -> Spec:
    if max(values) > _WIDE_RANGE * min(values) > 0 and measure != "gap":
        return {"type": "log"}
    return {} if measure in ("ratio", "speedup") else {"rangemode": "tozero"}


def _proven_factors(done: pl.DataFrame, others: list[str], numeric: bool) -> list[Spec]:
    """They are many times the measured ratios, so they are hidden until the reader asks."""
    proven = done.filter(pl.col("guarantee").is_not_null()).with_columns(
        method=pl.lit("proven factor")
    )
    lines = _lines(proven, others)
    return [
        _curve(table, "guarantee", numeric)
        | {"name": text(", ".join(["proven factor", *map(setting_text, others, key[1:])]))}
        | {
            "line": {"color": chart.BLACK, "dash": _DASHES[turn % len(_DASHES)]},
            "visible": "legendonly",
        }
        for turn, (key, table) in enumerate(lines.items())
    ]
