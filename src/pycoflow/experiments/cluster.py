"""Where a sweep's tasks run: on Dask, or one after another in this process."""

from __future__ import annotations

import itertools
import logging
import uuid
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import pycoflow
from pycoflow.errors import InputError, describe, quote
from pycoflow.experiments.settings import Workload
from pycoflow.experiments.tasks import (
    Row,
    Setting,
    Task,
    as_version,
    make_instance,
    make_proof,
    make_row,
    other_version,
    versions,
)
from pycoflow.experiments.warmup import compile_ahead, was_compiled_ahead
from pycoflow.model.instance import Instance

_FEW_COFLOWS, _FEW_FLOWS = 10, 50
_LOOPBACK = "127.0.0.1"
_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "MKL_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "NUMBA_NUM_THREADS",
        "POLARS_MAX_THREADS",
    ),
    "1",
)
_WORKER_ENVIRON = _ONE_THREAD | {"MALLOC_TRIM_THRESHOLD_": None}
"""Dask's own threshold returns freed memory at once, so each new array faults its pages in."""


class Batch(NamedTuple):
    """The runs that are still to do on one instance, by setting and then by key."""

    given: Instance | None
    workload: Workload | None
    seed: int
    tasks: dict[Setting, dict[str, Task]]


def run_here(batches: Sequence[Batch]) -> Iterator[tuple[str, Row]]:
    for batch in batches:
        instance = make_instance(batch.given, batch.workload, batch.seed)
        for setting, tasks in batch.tasks.items():
            proof = make_proof(instance, setting, *_effort(tasks.values()))
            for key, task in tasks.items():
                yield key, make_row(instance, setting, proof, task)


def _effort(tasks: Collection[Task]) -> tuple[float | None, bool]:
    """The time limit of these runs' first bound, and whether a quick one will do."""
    limit = next(
        (t.options["time_limit"] for t in tasks if t.options["time_limit"] is not None), None
    )
    return limit, all(task.options["quick_bound"] and not task.needs_lp for task in tasks)


def require_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a sweep runs on Dask, which is not installed. Install it with: pip install "
            '"dask[distributed]". Or run in this process, with --workers 0.'
        ) from None
    return distributed


def run_on_dask(
    batches: Sequence[Batch], scheduler: str | None, workers: int
) -> Iterator[tuple[str, Row]]:
    """Inputs travel inside the tasks, so the scheduler can redo whatever a lost worker held."""
    distributed, sweep, keys = require_dask(), uuid.uuid4().hex, {}
    methods = {
        task.method.identity: task.method
        for batch in batches
        for tasks in batch.tasks.values()
        for task in tasks.values()
    }
    sent = {identity: method.sent() for identity, method in methods.items()}
    shares_code = scheduler is None and workers > 1 and not all(map(_is_small, batches))
    if shares_code and not was_compiled_ahead():
        compile_ahead(workers)  # Or else each worker would compile all of it.
    with _client(scheduler, workers) as client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        _refuse_other_versions(client)
        numbers = itertools.count()

        def submit(function: Any, *arguments: Any) -> Any:
            # Earlier tasks go first, so that few instances are held at a time.
            number = next(numbers)
            key = f"{function.__name__}-{sweep}-{number}"
            task = (as_version, pycoflow.__version__, function, *arguments)
            return client.submit(*task, key=key, priority=-number)

        shared = {id(b.given): b.given for b in batches}
        shared = {
            key: given and submit(make_instance, given, None, 0) for key, given in shared.items()
        }
        pending = distributed.as_completed(loop=client.loop, with_results=True, raise_errors=False)
        for batch in batches:
            instance = submit(make_instance, shared[id(batch.given)], batch.workload, batch.seed)
            for setting, tasks in batch.tasks.items():
                proof = submit(make_proof, instance, setting, *_effort(tasks.values()))
                for key, task in tasks.items():
                    task = task._replace(method=sent[task.method.identity])
                    pending.add(future := submit(make_row, instance, setting, proof, task))
                    keys[future.key] = key
        shared.clear()
        for future, outcome in pending:
            if future.status == "error":
                outcome = {"error": describe(outcome[1]), **versions()}
            elif not isinstance(outcome, dict):
                raise InputError(
                    "the connection to the cluster was lost. Run the sweep again, and it resumes."
                )
            yield keys[future.key], outcome


def _is_small(batch: Batch) -> bool:
    """Whether its runs will mostly do without the compiler."""
    if batch.workload is not None:
        return batch.workload.count <= _FEW_COFLOWS
    return batch.given is None or batch.given.num_flows <= _FEW_FLOWS


def _refuse_other_versions(client: Any) -> None:
    """Workers that join later are refused by each task."""

    def version() -> str:  # A local function travels whole, so any version can run it.
        import pycoflow

        return pycoflow.__version__

    for address, theirs in client.run(version, on_error="return").items():
        if theirs != pycoflow.__version__:
            found = theirs if isinstance(theirs, str) else "missing"
            raise InputError(f"{address}: {other_version(found, pycoflow.__version__)}")


@contextmanager
def _client(scheduler: str | None, workers: int) -> Iterator[Any]:
    import dask

    distributed = require_dask()
    with ExitStack() as stack:
        if scheduler is None:
            quiet = {f"distributed.{part}.http.routes": () for part in ("scheduler", "worker")}
            environ = {
                f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in _WORKER_ENVIRON.items()
            }
            stack.enter_context(dask.config.set(quiet | environ))
            scheduler = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    processes=True,
                    host=_LOOPBACK,
                    protocol="tcp://",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
            )
        try:
            client = distributed.Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot reach the scheduler {quote(scheduler)}: {describe(error)}"
            ) from None
        yield stack.enter_context(client)
