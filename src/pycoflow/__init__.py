"""Checked coflow schedules with proven lower bounds, on parallel network cores.

The names in `__all__`, with `pycoflow.plots`, are the public interface. Each loads on first use.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from pycoflow import forks as _forks  # noqa: F401  It must see every fork.

if TYPE_CHECKING:
    from pycoflow import plots
    from pycoflow.checking.checker import Verdict, Violation
    from pycoflow.checking.segment_files import verify
    from pycoflow.errors import InputError, InputWarning, ScheduleError
    from pycoflow.experiments.calibration import Calibration, calibrate
    from pycoflow.experiments.comparison import Comparison, compare
    from pycoflow.experiments.generator import generate, generate_deadlines, generate_jobs
    from pycoflow.experiments.sweeps import sweep
    from pycoflow.experiments.training import generate_training
    from pycoflow.formats.building import Builder, from_frame, from_matrices
    from pycoflow.formats.export import write
    from pycoflow.formats.reading import read
    from pycoflow.methods.method import Offline
    from pycoflow.methods.plugins import (
        Aalo,
        ActiveCoflows,
        ActiveFlows,
        Allocation,
        ArrivingCoflow,
        CoreRule,
        OrderRule,
        Policy,
        RankingPolicy,
    )
    from pycoflow.methods.table import METHODS
    from pycoflow.model.fabric import Fabric
    from pycoflow.model.instance import Instance
    from pycoflow.model.schedule import Schedule
    from pycoflow.replaying.outcome import Replay
    from pycoflow.replaying.replay import replay
    from pycoflow.report.explanation import Explanation
    from pycoflow.solver.result import Result
    from pycoflow.solver.simulation import Simulation
    from pycoflow.solver.solving import solve

__version__ = "0.4.1"

__all__ = [
    "METHODS",
    "Aalo",
    "ActiveCoflows",
    "ActiveFlows",
    "Allocation",
    "ArrivingCoflow",
    "Builder",
    "Calibration",
    "Comparison",
    "CoreRule",
    "Explanation",
    "Fabric",
    "InputError",
    "InputWarning",
    "Instance",
    "Offline",
    "OrderRule",
    "Policy",
    "RankingPolicy",
    "Replay",
    "Result",
    "Schedule",
    "ScheduleError",
    "Simulation",
    "Verdict",
    "Violation",
    "calibrate",
    "compare",
    "from_frame",
    "from_matrices",
    "generate",
    "generate_deadlines",
    "generate_jobs",
    "generate_training",
    "plots",
    "read",
    "replay",
    "solve",
    "sweep",
    "verify",
    "write",
]

_HOMES = {
    name: module
    for module, names in {
        "checking.checker": "Verdict Violation",
        "errors": "InputError InputWarning ScheduleError",
        "experiments.calibration": "Calibration calibrate",
        "experiments.comparison": "Comparison compare",
        "experiments.generator": "generate generate_deadlines generate_jobs",
        "experiments.sweeps": "sweep",
        "experiments.training": "generate_training",
        "formats.building": "Builder from_frame from_matrices",
        "formats.reading": "read",
        "formats.export": "write",
        "methods.method": "Offline",
        "methods.table": "METHODS",
        "methods.plugins": "Aalo ActiveCoflows ActiveFlows Allocation ArrivingCoflow CoreRule "
        "OrderRule Policy RankingPolicy",
        "model.fabric": "Fabric",
        "model.instance": "Instance",
        "model.schedule": "Schedule",
        "replaying.outcome": "Replay",
        "replaying.replay": "replay",
        "report.explanation": "Explanation",
        "solver.result": "Result",
        "solver.simulation": "Simulation",
        "solver.solving": "solve",
        "checking.segment_files": "verify",
    }.items()
    for name in names.split()
}


if not TYPE_CHECKING:  # Type checkers would take any misspelt name for a lazy one.

    def __getattr__(name: str) -> Any:
        if name == "plots":
            return importlib.import_module("pycoflow.plots")
        if name not in _HOMES:
            raise AttributeError(f"module 'pycoflow' has no attribute {name!r}")
        return getattr(importlib.import_module(f"pycoflow.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
