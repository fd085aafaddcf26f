"""A sweep: every run of a plan, stored as it finishes, and gathered into one table."""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from pycoflow.errors import InputError, warn
from pycoflow.experiments.cluster import Batch, require_dask, run_here, run_on_dask
from pycoflow.experiments.plan import Plan, cell_of, read_plan
from pycoflow.experiments.plan_inputs import Input, Origin, identity, load
from pycoflow.experiments.planned_methods import planned
from pycoflow.experiments.sweep_tables import FILES, FORMAT, MEASURED, Run, write_tables
from pycoflow.experiments.tasks import Row, Setting, Task, fingerprint, versions
from pycoflow.formats.out_folder import claim
from pycoflow.formats.read_in_subprocess import require_polars
from pycoflow.formats.safe_files import json_text, prepare_folder, replacing
from pycoflow.formats.source import AnyPath
from pycoflow.methods.options import SOLVING, Options
from pycoflow.model.instance import Instance
from pycoflow.model.limits import whole_number
from pycoflow.progress import Progress, log, processors
from pycoflow.solver.input_warnings import warn_about

_MOST_TRACEBACKS = 5
"""That are printed. The results have them all."""


def sweep(
    plan: AnyPath | Mapping[str, Any],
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
        plan: The path of a TOML plan, or a dictionary with the same keys. In a dictionary, the
            methods may be objects and functions, and the inputs may be instances.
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
    require_polars(str(out))
    overrides = {"gap": gap, "quick_bound": bool(quick_bound) or None}
    checked = read_plan(plan, {key: value for key, value in overrides.items() if value is not None})
    if workers is not None and scheduler is not None:
        raise InputError("--workers applies only to a local cluster. Drop it, or drop --scheduler.")
    count = processors() if workers is None else whole_number("workers", workers, 0)
    if count:
        require_dask()
    inputs = _load(checked)
    files: list[AnyPath] = [*checked.files, *(path for each in inputs for path in each.files())]
    claim(out, FILES, files)
    store = Path(out, "runs")
    prepare_folder(store)
    runs, batches, rows = _expand(checked, inputs, store)
    left = sum(len(tasks) for batch in batches for tasks in batch.tasks.values())
    total = len(rows) + left
    count = min(count, left)
    for key, row in run_on_dask(batches, scheduler, count) if count else run_here(batches):
        rows[key] = {"format": FORMAT} | {name: row.get(name) for name in MEASURED}
        with replacing(store / f"{key}.json") as path:
            path.write_text(json_text(rows[key]), "utf-8")
        if progress:
            progress(f"{len(rows):,} of {total:,} runs")
    _report_failures(runs, rows)
    baseline = checked.baseline.method.label if checked.baseline else None
    return write_tables(runs, rows, baseline, out, files)


def _report_failures(runs: list[Run], rows: dict[str, Row]) -> None:
    """Show what the table of results cannot: tracebacks, and the errors of an unlisted baseline."""
    tracebacks = {row["error"]: row["traceback"] for row in rows.values() if row.get("traceback")}
    for traceback in list(tracebacks.values())[:_MOST_TRACEBACKS]:
        log.error("%s", traceback)
    listed = {run.key for run in runs}
    unlisted = [run.baseline for run in runs if not rows[run.key]["error"]]
    errors = [rows[key]["error"] for key in unlisted if key and key not in listed]
    if error := next(filter(None, errors), None):
        warn(f"some runs have no speedup, because the baseline failed: {error}")


class _Loaded(NamedTuple):
    """An input with one seed."""

    entry: Input
    seed: int
    instance: Instance | None = None
    """What was read or generated. For a random workload, it is the trace to resample, if any."""
    content: str = ""
    """The instance's fingerprint."""
    error: str | None = None

    def files(self) -> tuple[str, ...]:
        return self.instance.provenance.files if self.instance else ()


def _expand(
    plan: Plan, inputs: list[_Loaded], store: Path
) -> tuple[list[Run], list[Batch], dict[str, Row]]:
    """The rows of the results, the work that is left, and what the stored runs measured."""
    runs: list[Run] = []
    rows: dict[str, Row] = {}
    batches: dict[str, Batch] = {}
    needed = dict.fromkeys(filter(None, (*plan.runs, plan.baseline)))
    methods = {method: planned(method) for method in {options.method for options in needed}}
    problems = itertools.product(inputs, plan.networks, plan.modes, plan.objectives)
    for loaded, network, mode, objective in problems:
        entry, seed = loaded.entry, loaded.seed
        workload = entry.workload()
        instance = _digest(loaded.content, workload and (dataclasses.asdict(workload), seed))
        # Routes depend on the seed, and each ECMP draw has its own bound.
        hash_seed = 0 if network.fabric.routing == "spray" else seed
        setting = Setting(network.fabric, mode, objective, hash_seed)
        problem = _digest(instance, network.digest, mode, objective, hash_seed)
        keys = {}
        for options in needed:
            values = {name: getattr(options, name) for name in SOLVING} | {"seed": seed}
            task = Task(methods[options.method], values, options.needs_lp)
            version = versions()["pycoflow_version"]
            key = keys[options] = _digest(FORMAT, version, problem, task.method.identity, values)
            if loaded.error is not None:
                rows[key] = {"error": loaded.error, **versions()}
            elif (stored := _stored(store / f"{key}.json")) is not None:
                rows[key] = stored
            else:
                batch = batches.setdefault(instance, Batch(loaded.instance, workload, seed, {}))
                batch.tasks.setdefault(setting, {})[key] = task
        cells = {"input": entry.name} | {key: cell_of(entry.settings[key]) for key in entry.shown}
        cells |= {"seed": seed, **network.cells, "mode": mode, "objective": objective}
        baseline = keys[plan.baseline] if plan.baseline else None
        runs += (Run(keys[each], cells | _cells(each), problem, baseline) for each in plan.runs)
    return runs, list(batches.values()), rows


def _cells(options: Options) -> Row:
    cells = {
        key: cell_of(getattr(options, key)) for key in ("classes", "dscp", "time_limit", "interval")
    }
    return {"method": options.method.label} | {k: v for k, v in cells.items() if v is not None}


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


def _load(plan: Plan) -> list[_Loaded]:
    """Each input with each seed. A file is read once, unless the seed places its jobs."""
    known: dict[object, _Loaded] = {}
    inputs = []
    for entry, seed in itertools.product(plan.inputs, plan.seeds):
        origin, settings = entry.source(seed)
        which = origin, identity(settings)
        if which not in known:
            known[which] = _load_one(plan, entry, seed)
        inputs.append(known[which]._replace(entry=entry, seed=seed))
    return inputs


def _load_one(plan: Plan, entry: Input, seed: int) -> _Loaded:
    try:
        instance = load(*entry.source(seed), plan.folder)
    except InputError as error:
        warn(f"{error} Its runs are recorded as failed.")
        return _Loaded(entry, seed, content=str(error), error=str(error))
    if instance is None:
        return _Loaded(entry, seed)
    if entry.origin is not Origin.WORKLOAD and seed == plan.seeds[0]:
        _warn_about(instance, plan)
    return _Loaded(entry, seed, instance, fingerprint(instance))


def _warn_about(instance: Instance, plan: Plan) -> None:
    problems = []
    for network, mode in itertools.product(plan.networks, plan.modes):
        with suppress(InputError):  # Its runs will record that.
            problems.append(Setting(network.fabric, mode, plan.objectives[0]).problem(instance))
    if problems:
        warn_about(problems)


def _stored(path: Path) -> Row | None:
    """A finished run. One that failed, or whose file is damaged, is made again."""
    try:
        row = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    whole = isinstance(row, dict) and row.get("format") == FORMAT and row.keys() >= MEASURED.keys()
    return row if whole and row["error"] is None else None
