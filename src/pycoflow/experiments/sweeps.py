"""A sweep: every run of a plan, stored as it finishes, and gathered into one table."""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from pycoflow.errors import InputError, warn
from pycoflow.experiments.cluster import Batch, Row, require_dask, run_here, run_on_dask
from pycoflow.experiments.plan import FABRIC_KEYS, FILE_KEYS, GENERATOR_KEYS, Input, Plan, read_plan
from pycoflow.experiments.settings import Workload
from pycoflow.experiments.tasks import Setting, fingerprint, versions
from pycoflow.formats.out_folder import SWEPT, claim, results_in
from pycoflow.formats.reading import read
from pycoflow.formats.safe_files import (
    json_text,
    prepare_folder,
    replacing,
    write_csv,
)
from pycoflow.formats.source import AnyPath
from pycoflow.methods.method import method_of
from pycoflow.methods.options import Options, options_of
from pycoflow.model.instance import Instance
from pycoflow.model.limits import whole_number
from pycoflow.model.problem import checked_bound, relative_gap
from pycoflow.progress import Progress
from pycoflow.report.means import means
from pycoflow.report.sweep_page import sweep_page

_FORMAT = 1
_SHARED = "problem"
"""The label that runs have in common if one bound holds for them all."""
_MEASURED: dict[str, Any] = {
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
}


def sweep(
    plan: AnyPath,
    out: AnyPath,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    gap: float | str | None = None,
    quick_bound: bool = False,
) -> pl.DataFrame:
    """Run every combination in a plan, except the runs that `out` already holds.

    A run that fails becomes a row with its error, and the next sweep tries it again.

    Args:
        plan: The path of the TOML plan.
        out: The folder for the stored runs, the result tables and the report.
        scheduler: The address of your own Dask scheduler. By default a local cluster is started, so
            a script must make this call under `if __name__ == "__main__":`.
        workers: The number of local worker processes. The default is one for each processor. With
            0, the runs are made in this process, without Dask.
        progress: A function that is called with a short status text during the run.
        gap: Overrides the plan's `gap`.
        quick_bound: If true, overrides the plan's `quick_bound`.

    Returns:
        A row for each run, as in results.csv.

    Raises:
        InputError: The plan is wrong, Dask is missing, or the cluster cannot be reached.
    """
    checked, store = read_plan(plan), Path(out, "runs")
    checked = checked._replace(
        gap=checked.gap if gap is None else options_of({"gap": gap}).gap,
        quick_bound=quick_bound or checked.quick_bound,
    )
    if workers is not None and scheduler is not None:
        raise InputError("--workers applies only to a local cluster. Drop it, or drop --scheduler.")
    count = Options().thread_count() if workers is None else whole_number("workers", workers, 0)
    if count:
        require_dask()
    claim(out, SWEPT, checked.files)
    prepare_folder(store)
    labels, batches, rows = _expand(checked, store)
    total = len({key for key, _ in labels})
    if batches:
        # The paper's LP is always solved, so that no row depends on which methods stand beside it.
        bounding = Options(method=method_of("paper"), time_limit=checked.time_limit, threads=1)
        count = min(count, total - len(rows))
        for key, row in (
            run_on_dask(batches, bounding, scheduler, count)
            if count
            else run_here(batches, bounding)
        ):
            rows[key] = {"format": _FORMAT} | {name: row.get(name) for name in _MEASURED}
            with replacing(store / f"{key}.json") as path:
                path.write_text(json_text(rows[key]), "utf-8")
            if progress:
                progress(f"{len(rows):,} of {total:,} runs")
    return _gather(labels, rows, out, checked.files)


def _expand(plan: Plan, store: Path) -> tuple[list[tuple[str, Row]], list[Batch], dict[str, Row]]:
    """Each run's key and settings, the work that is left, and the rows that are known."""
    labels, rows = [], dict[str, Row]()
    batches: dict[str, Batch] = {}
    for entry, given, workload, content in _load(plan):
        shown = {key: _cell(value) for key, value in entry.settings.items() if entry.generated}
        for seed, (named, fabric), mode, objective, method, classes in itertools.product(
            plan.seeds, plan.fabrics, plan.modes, plan.objectives, plan.methods, plan.classes
        ):
            settings = {
                "seed": seed,
                "cores": fabric.cores,
                **named,
                "mode": mode,
                "objective": objective,
                "method": method,
                **({} if classes is None else {"classes": classes}),
            }
            limits = {k: getattr(plan, k) for k in ("time_limit", "interval", "gap", "quick_bound")}
            limits |= {"per_job": True} if plan.per_job and method == "auto" else {}
            instance = json.dumps([content, workload and (dataclasses.asdict(workload), seed)])
            identity = json.dumps(
                [
                    _FORMAT,
                    versions()["pycoflow_version"],
                    instance,
                    settings,
                    limits,
                    repr(fabric),
                    plan.against,
                ]
            )
            key = hashlib.sha256(identity.encode()).hexdigest()[:32]
            hash_seed = seed if fabric.routing == "ecmp" else 0  # Each draw has its own bound.
            same = json.dumps([instance, named, repr(fabric), mode, objective, hash_seed])
            labels.append(
                (key, {"input": entry.name, **shown, **settings, **limits, _SHARED: same})
            )
            if isinstance(given, str):
                rows[key] = {"error": given, **versions()}
            elif (stored := _stored(store / f"{key}.json")) is not None:
                rows[key] = stored
            else:
                runs = batches.setdefault(instance, Batch(given, workload, seed, {})).runs
                options = Options(
                    method=method_of(method),
                    classes=classes,
                    seed=seed,
                    threads=1,
                    keep_segments=False,
                    **limits,
                )
                runs.setdefault(Setting(fabric, mode, objective, plan.against, hash_seed), {})[
                    key
                ] = options
    return labels, list(batches.values()), rows


def _load(plan: Plan) -> Iterator[tuple[Input, Instance | str | None, Workload | None, str]]:
    """Each input's file as an instance or an error, its generator, and the file's fingerprint."""
    known: dict[str, tuple[Instance | str | None, str]] = {"{}": (None, "")}
    for entry in plan.inputs:
        arguments, workload = dict(entry.settings), None
        if entry.generated:
            trace = arguments.pop("resample", None)
            workload, arguments = Workload(**arguments), {"path": trace} if trace else {}
        if (which := repr(arguments)) not in known:
            arguments |= {
                key: _beside(plan, arguments[key]) for key in FILE_KEYS if key in arguments
            }
            try:
                instance = read(**arguments)
                known[which] = instance, fingerprint(instance)
            except InputError as error:
                warn(f"{error} Its runs are recorded as failed.")
                known[which] = str(error), str(error)
        yield entry, known[which][0], workload, known[which][1]


def _beside(plan: Plan, given: str | list[str]) -> Path | list[Path]:
    return (
        [plan.folder / path for path in given] if isinstance(given, list) else plan.folder / given
    )


def _cell(value: Any) -> Any:
    return ",".join(map(str, value)) if isinstance(value, list) else value


def _stored(path: Path) -> Row | None:
    """A finished run. One that failed, or whose file is damaged, is made again."""
    try:
        row = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    whole = (
        isinstance(row, dict) and row.get("format") == _FORMAT and row.keys() >= _MEASURED.keys()
    )
    return row if whole and row["error"] is None else None


def _sharing_bounds(labels: list[tuple[str, Row]], rows: dict[str, Row]) -> dict[str, Row]:
    """The rows with the best bound of any on their problem. The stored ones keep their own."""
    done = [(label[_SHARED], key) for key, label in labels if rows[key].get("error") is None]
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


def _gather(
    labels: list[tuple[str, Row]], rows: dict[str, Row], out: AnyPath, inputs: list[Path]
) -> pl.DataFrame:
    rows = _sharing_bounds(labels, rows)
    used = {name for _, label in labels for name in label}
    factors = [
        "input",
        *(key for key in GENERATOR_KEYS if key in used),
        "cores",
        *(key for key in FABRIC_KEYS if key in used),
        "mode",
        "objective",
        "method",
        *["classes"] * ("classes" in used),
    ]
    columns = [
        pl.Series(name, [label.get(name) for _, label in labels], strict=False)
        for name in (*factors, "seed")
    ]
    columns += [
        pl.Series(name, [label[name] for _, label in labels], pl.Float64)
        for name in ("time_limit", "interval")
    ]
    columns += [
        pl.Series(name, [rows[key].get(name) for key, _ in labels], kind)
        for name, kind in _MEASURED.items()
    ]
    runs = pl.DataFrame(columns).with_columns(
        pl.col("verified").fill_null(False),
        key=pl.Series([key for key, _ in labels]),
        format=pl.lit(_FORMAT),
    )
    summary = means(runs, factors)
    with results_in(out, SWEPT, inputs) as paths:
        write_csv(runs, paths["results.csv"])
        runs.write_parquet(paths["results.parquet"])
        write_csv(summary, paths["summary.csv"])
        paths["report.html"].write_text(sweep_page(runs, summary, factors), "utf-8")
    return runs
