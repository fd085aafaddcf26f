"""What a sweep's workers run. Everything that they need comes in their arguments."""

from __future__ import annotations

import functools
import hashlib
import importlib.metadata
import platform
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from pycoflow.bounds.proof import Proof
from pycoflow.errors import describe
from pycoflow.experiments.generator import realise
from pycoflow.experiments.settings import Workload
from pycoflow.model.demand import demand_of
from pycoflow.model.instance import Instance
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock
from pycoflow.solver import Options, bound, run


class Fabric(NamedTuple):
    """With an instance, what a bound depends on."""

    cores: int
    mode: str
    objective: str


class Proven(NamedTuple):
    proof: Proof
    seconds: float


@functools.cache
def versions() -> dict[str, str]:
    packages = ("pycoflow", "numpy", "numba", "highspy")
    found = {f"{name}_version": importlib.metadata.version(name) for name in packages}
    return found | {"python_version": platform.python_version()}


def fingerprint(instance: Instance) -> str:
    digest = hashlib.sha256()
    for field in fields(instance):
        value = getattr(instance, field.name)
        data = value.tobytes() if isinstance(value, np.ndarray) else ascii(value).encode()
        digest.update(b"%d:" % len(data) + data)
    return digest.hexdigest()


def make_instance(given: Instance | None, workload: Workload | None, seed: int) -> Instance | str:
    """A file's instance as it is, or a generated one; or why there is none."""
    try:
        return realise(workload, seed, given) if workload else given or "no input"
    except Exception as error:
        return describe(error)


def make_proof(instance: Instance | str, fabric: Fabric, options: Options) -> Proven | str:
    if isinstance(instance, str):
        return instance
    try:
        clock = Clock(options.time_limit)
        return Proven(
            bound(Problem(instance, *fabric), demand_of(instance), options, clock), clock.elapsed()
        )
    except Exception as error:
        return describe(error)


def make_row(
    instance: Instance | str, fabric: Fabric, proven: Proven | str, options: Options
) -> dict[str, Any]:
    """What one run measured, or its error."""
    if isinstance(instance, str) or isinstance(proven, str):
        return {"error": proven, **versions()}
    try:
        clock = Clock(options.time_limit)
        result = run(Problem(instance, *fabric), demand_of(instance), options, clock, proven.proof)
    except Exception as error:
        return {"error": describe(error), **versions()}
    return result.to_dict() | {
        "num_ports": instance.num_ports,
        "ratio": result.value / result.lp_bound if result.lp_bound else None,
        "seconds": result.seconds["total"],
        "bound_seconds": proven.seconds,
        **versions(),
    }
