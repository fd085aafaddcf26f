"""What a sweep's workers run. Everything that they need comes in their arguments."""

from __future__ import annotations

import functools
import hashlib
import importlib.metadata
import platform
from collections.abc import Callable
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

import pycoflow
from pycoflow.bounds.proof import Proof
from pycoflow.errors import InputError, describe
from pycoflow.experiments.generator import instantiate
from pycoflow.experiments.settings import Workload
from pycoflow.methods.method import method_of
from pycoflow.methods.options import Options
from pycoflow.model.fabric import Fabric
from pycoflow.model.instance import Instance
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock
from pycoflow.solver.baselines import baseline_options
from pycoflow.solver.bounding import bound
from pycoflow.solver.pipeline import answers
from pycoflow.solver.single_run import prepare


class Setting(NamedTuple):
    """With an instance, what a bound and a baseline depend on."""

    fabric: Fabric
    mode: str
    objective: str
    against: str | None
    hash_seed: int = 0

    def problem(self, instance: Instance) -> Problem:
        return Problem(instance, 1, self.mode, self.objective, self.fabric, self.hash_seed)


class Proven(NamedTuple):
    proof: Proof
    seconds: float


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


def make_proof(instance: Instance | str, setting: Setting, options: Options) -> Proven | str:
    if isinstance(instance, str):
        return instance
    try:
        problem, clock = setting.problem(instance), Clock(options.time_limit)
        return Proven(bound(problem, prepare(problem), options, clock), clock.elapsed())
    except Exception as error:
        return describe(error)


def make_row(
    instance: Instance | str, setting: Setting, proven: Proven | str, options: Options
) -> dict[str, Any]:
    """What one run measured, or its error."""
    if isinstance(instance, str) or isinstance(proven, str):
        return {"error": proven, **versions()}
    try:
        problem, clock = setting.problem(instance), Clock(options.time_limit)
        against = method_of(setting.against) if setting.against else None
        baseline = baseline_options(against or False, options, optional=False)
        (result,) = answers(problem, [options], baseline, clock, proven.proof)
        if result.interrupted:  # A stored run must be a whole one.
            raise KeyboardInterrupt
    except Exception as error:
        return {"error": describe(error), **versions()}
    return result.to_dict() | {
        "speedup": result.against and result.against.speedup,
        **{f"draws_{k}": v for k, v in (result.draws.to_dict() if result.draws else {}).items()},
        "num_ports": instance.num_ports,
        "ratio": result.value / result.lp_bound if result.lp_bound else None,
        "seconds": result.seconds["total"],
        "bound_seconds": proven.seconds,
        **versions(),
    }
