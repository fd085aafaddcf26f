"""What a sweep's workers run. Everything that they need comes in their arguments."""

from __future__ import annotations

import functools
import hashlib
import importlib.metadata
import platform
import threading
import time
from collections.abc import Callable
from dataclasses import fields
from typing import Any, NamedTuple, TypeVar

import numpy as np

import pycoflow
from pycoflow.bounds.proof import Proof
from pycoflow.errors import InputError, describe
from pycoflow.experiments.generator import instantiate
from pycoflow.experiments.planned_methods import PlannedMethod
from pycoflow.experiments.settings import Workload
from pycoflow.jit import when_compiling
from pycoflow.methods.method import Method, explained, method_of
from pycoflow.methods.options import Options
from pycoflow.methods.search.start import first_bound
from pycoflow.model.fabric import Fabric
from pycoflow.model.instance import Instance
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock
from pycoflow.solver.pipeline import answers
from pycoflow.solver.result import Result
from pycoflow.solver.single_run import prepare

T = TypeVar("T")
Row = dict[str, Any]

_LOADING_SECONDS = 3.0
"""Of a longer run, loading modules and compiled kernels is a small part."""
_COMPILING_SECONDS = 100.0
"""Of a longer run, compiling is a small part."""
_warmed: set[str | None] = set()


class Setting(NamedTuple):
    """With an instance, what a bound depends on."""

    fabric: Fabric
    mode: str
    objective: str
    hash_seed: int = 0

    def problem(self, instance: Instance) -> Problem:
        return Problem(instance, 1, self.mode, self.objective, self.fabric, self.hash_seed)


class Task(NamedTuple):
    """One run on a problem."""

    method: PlannedMethod
    options: dict[str, Any]
    """The fields of `Options` that users set."""
    needs_lp: bool


@functools.cache
def versions() -> dict[str, str]:
    packages = ("numpy", "numba", "highspy")
    found = {f"{name}_version": importlib.metadata.version(name) for name in packages}
    ours = {"pycoflow_version": pycoflow.__version__}
    return ours | found | {"python_version": platform.python_version()}


def as_version(version: str, task: Callable[..., Any], *arguments: Any) -> Any:
    """Run a task, unless this worker's results would pass for those of another version."""
    if version != pycoflow.__version__:
        raise InputError(other_version(pycoflow.__version__, version))
    return task(*arguments)


def other_version(theirs: str, ours: str) -> str:
    return (
        f"a worker has pycoflow {theirs}, and this sweep has {ours}, so their results would not "
        "compare. Install the same version on every worker."
    )


def fingerprint(instance: Instance) -> str:
    digest = hashlib.sha256()
    for field in fields(instance):
        if field.name == "provenance":
            continue
        value = getattr(instance, field.name)
        data = value.tobytes() if isinstance(value, np.ndarray) else ascii(value).encode()
        digest.update(b"%d:" % len(data) + data)
    return digest.hexdigest()


def make_instance(given: Instance | None, workload: Workload | None, seed: int) -> Instance | str:
    """A file's instance as it is, or a generated one; or why there is none."""
    try:
        return instantiate(workload, seed, given) if workload else given or "no input"
    except Exception as error:
        return describe(error)


def _warm(work: Callable[[], T], name: str | None) -> T:
    """Repeat work whose time was mostly that of compiling or of loading code.

    Code is loaded the first time that a process does work with this name, if it has one.
    """
    first = name is not None and name not in _warmed
    _warmed.add(name)
    compiled = threading.Event()
    began = time.perf_counter()
    with when_compiling(compiled.set):
        outcome = work()
    overhead = _COMPILING_SECONDS if compiled.is_set() else _LOADING_SECONDS if first else 0
    return work() if time.perf_counter() - began < overhead else outcome


def make_proof(
    instance: Instance | str, setting: Setting, limit: float | None, quick: bool
) -> Proof | str:
    """Unless it is quick, this solves the paper's LP, whichever methods the plan lists."""
    if isinstance(instance, str):
        return instance
    options = Options(
        method=method_of("fair" if quick else "paper"),
        time_limit=limit,
        quick_bound=quick,
        threads=1,
    )
    try:
        problem = setting.problem(instance)
        demand = prepare(problem)
        name = f"bound for {options.method.name}" if limit is None else None
        return _warm(lambda: first_bound(problem, demand, options, Clock(limit)), name)
    except Exception as error:
        return describe(error)


def make_row(instance: Instance | str, setting: Setting, proof: Proof | str, task: Task) -> Row:
    """What one run measured, or its error."""
    if isinstance(instance, str) or isinstance(proof, str):
        return {"error": proof, **versions()}
    methods: list[Method] = []

    def run() -> Result:
        methods.append(task.method.method())
        options = Options(method=methods[-1], keep_segments=False, **task.options)
        clock = Clock(options.time_limit)
        (result,) = answers(setting.problem(instance), [options], None, clock, proof)
        if result.interrupted:  # A stored run must be a whole one.
            raise KeyboardInterrupt
        return result

    repeatable = isinstance(task.method.given, str) and task.options["time_limit"] is None
    try:
        result = _warm(run, task.method.given if repeatable else None)
    except (Exception, SystemExit) as error:
        cause, traceback = explained(error, methods)
        return {"error": cause, "traceback": traceback, **versions()}
    for_the_report = sum(result.seconds.get(phase, 0) for phase in ("alone", "inside hosts"))
    return result.to_dict() | {
        **{f"draws_{k}": v for k, v in (result.draws.to_dict() if result.draws else {}).items()},
        "num_ports": instance.num_ports,
        "ratio": result.value / result.lp_bound if result.lp_bound else None,
        "seconds": result.seconds["total"] - for_the_report,
        "bound_seconds": proof.seconds,
        "notes": " ".join(result.notes) or None,
        **versions(),
    }
