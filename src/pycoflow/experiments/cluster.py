"""Where a sweep's tasks run: on Dask, or one after another in this process."""

from __future__ import annotations

import itertools
import logging
import uuid
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from pycoflow.errors import InputError, describe, quote
from pycoflow.experiments.settings import Workload
from pycoflow.experiments.tasks import Fabric, make_instance, make_proof, make_row, versions
from pycoflow.model.instance import Instance
from pycoflow.solver import Options

Row = dict[str, Any]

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


class Batch(NamedTuple):
    """The runs that are still to do on one instance, by fabric and then by key."""

    given: Instance | None
    workload: Workload | None
    seed: int
    runs: dict[Fabric, dict[str, Options]]


def run_here(batches: Sequence[Batch], bounding: Options) -> Iterator[tuple[str, Row]]:
    for batch in batches:
        instance = make_instance(batch.given, batch.workload, batch.seed)
        for fabric, runs in batch.runs.items():
            proven = make_proof(instance, fabric, bounding)
            for key, options in runs.items():
                yield key, make_row(instance, fabric, proven, options)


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
    batches: Sequence[Batch], bounding: Options, scheduler: str | None, workers: int
) -> Iterator[tuple[str, Row]]:
    """Inputs travel inside the tasks, so the scheduler can redo whatever a lost worker held."""
    distributed, sweep, keys = require_dask(), uuid.uuid4().hex, {}
    with _client(scheduler, workers) as client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        numbers = itertools.count()

        def submit(function: Any, *arguments: Any) -> Any:
            # Earlier tasks go first, so that few instances are held at a time.
            number = next(numbers)
            key = f"{function.__name__}-{sweep}-{number}"
            return client.submit(function, *arguments, key=key, priority=-number)

        shared = {id(b.given): b.given for b in batches}
        shared = {
            key: given and submit(make_instance, given, None, 0) for key, given in shared.items()
        }
        pending = distributed.as_completed(loop=client.loop, with_results=True, raise_errors=False)
        for batch in batches:
            instance = submit(make_instance, shared[id(batch.given)], batch.workload, batch.seed)
            for fabric, runs in batch.runs.items():
                proven = submit(make_proof, instance, fabric, bounding)
                for key, options in runs.items():
                    pending.add(future := submit(make_row, instance, fabric, proven, options))
                    keys[future.key] = key
        shared.clear()
        for future, outcome in pending:
            if future.status == "error":
                outcome = {"error": describe(outcome[1]), **versions()}
            elif not isinstance(outcome, dict):
                raise InputError("the cluster went away. Run the sweep again, and it resumes.")
            yield keys[future.key], outcome


@contextmanager
def _client(scheduler: str | None, workers: int) -> Iterator[Any]:
    import dask

    distributed = require_dask()
    with ExitStack() as stack:
        if scheduler is None:
            quiet = {f"distributed.{part}.http.routes": () for part in ("scheduler", "worker")}
            threads = {
                f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in _ONE_THREAD.items()
            }
            stack.enter_context(dask.config.set(quiet | threads))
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
