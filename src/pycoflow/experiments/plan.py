"""A sweep's plan: a TOML file or a dictionary, checked whole before anything runs."""

from __future__ import annotations

import hashlib
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from pycoflow.errors import InputError, check_choice, warn
from pycoflow.experiments.plan_inputs import Input, beside, combinations, inputs_of, values_of
from pycoflow.formats.hosts import FabricOptions, draws_only_for_ecmp, fabric_of
from pycoflow.formats.input_keys import check_keys, read_toml
from pycoflow.formats.source import AnyPath, Source
from pycoflow.methods.method import Method, methods_of, with_baseline
from pycoflow.methods.options import SOLVING, Options, options_of
from pycoflow.model.fabric import Fabric
from pycoflow.model.limits import check_limit, whole_number
from pycoflow.model.objectives import OBJECTIVES
from pycoflow.model.problem import MODES
from pycoflow.options import NETWORK, PROBLEM, READING, files_named
from pycoflow.solver.input_warnings import warn_of_idle_options

_SHARED = [key for key in SOLVING if key not in ("seed", "classes", "threads")]
"""The options with one value for the whole plan. Every run uses one thread."""
_KEYS = (
    *("inputs", "seeds", "modes", "objectives", "methods", "against", "classes"),
    *(*_SHARED, *NETWORK, *READING),
)


class Network(NamedTuple):
    fabric: Fabric
    cells: dict[str, Any]
    """The settings that the plan gave it, as the results show them."""
    digest: str
    """It changes with the content of any table that describes the network."""


class Plan(NamedTuple):
    folder: Path
    """What paths are relative to."""
    inputs: list[Input]
    seeds: list[int]
    networks: list[Network]
    modes: list[str]
    objectives: list[str]
    runs: list[Options]
    """Each method with each number of classes."""
    baseline: Options | None
    """It is one of `runs` if the plan lists it without classes."""
    files: list[Path]
    """All that the sweep reads."""


def read_plan(given: AnyPath | Mapping[str, Any], overrides: dict[str, Any]) -> Plan:
    if isinstance(given, Mapping):
        return _plan(_as_toml(given) | overrides, Path(), [])
    source = Source(given)
    return read_toml(source, lambda top: _plan(top | overrides, source.path.parent, [source.path]))


def _as_toml(value: Any) -> Any:
    """Python's other sequences, mappings and paths, as the lists, tables and text of TOML."""
    if isinstance(value, Mapping):
        return {str(key): _as_toml(each) for key, each in value.items() if each is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if type(value) in (list, tuple, range):
        return [_as_toml(each) for each in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _plan(top: dict[str, Any], folder: Path, files: list[Path]) -> Plan:
    check_keys(top, _KEYS, "the plan")
    seeds = [
        whole_number("each of seeds", seed, 0) for seed in values_of(top.get("seeds", 0), "seeds")
    ]
    modes = _choices(top, "mode", MODES)
    objectives = _choices(top, "objective", OBJECTIVES)
    networks = list(_networks(top, folder))
    runs, baseline = _runs(top, folder, [network.fabric for network in networks])
    if "inputs" not in top:
        raise InputError('the plan has no inputs. Add [[inputs]] with a "path" or with "generate".')
    inputs = inputs_of(top["inputs"], {key: top[key] for key in READING if key in top})
    axes: tuple[list[Any], ...] = (inputs, seeds, networks, modes, objectives, runs)
    check_limit("runs", math.prod(map(len, axes)), "the plan")
    named = [*(name for each in inputs for name in each.files()), *files_named(NETWORK, top)]
    files = [*files, *(folder / name for name in dict.fromkeys(named))]
    return Plan(folder, inputs, seeds, networks, modes, objectives, runs, baseline, files)


def _choices(top: dict[str, Any], name: str, known: Any) -> list[str]:
    values = values_of(top.get(f"{name}s", PROBLEM[name].default), f"{name}s")
    for value in values:
        check_choice(name, value, known)
    return values


def _runs(
    top: dict[str, Any], folder: Path, fabrics: list[Fabric]
) -> tuple[list[Options], Options | None]:
    given = top.get("methods", "auto")
    given = given if isinstance(given, dict) and given else values_of(given or [], "methods")
    methods, against = with_baseline(methods_of(given, folder), top.get("against"), folder)
    shared = {key: top[key] for key in _SHARED if key in top}
    for key, value in shared.items():
        if SOLVING[key].kind is bool and not isinstance(value, bool):
            raise InputError(f"{key} must be true or false.")
    counts = values_of(top.get("classes"), "classes")
    # In a list of classes, None is a run without them, and so without `per_job` and `dscp`.
    first = options_of(
        shared, classes=next(filter(None, counts), None), threads=1, keep_segments=False
    )
    plain = replace(first, classes=None, per_job=False, dscp=None)
    by_classes = [plain if count is None else replace(first, classes=count) for count in counts]
    runs = [options.for_method(method) for method in methods for options in by_classes]
    if first.per_job and not any(run.per_job for run in runs):
        warn('per_job has no effect, since it is a form of the method "auto".')
    warn_of_idle_options(runs, against, fabrics)
    if against is None:
        against = next((method for method in methods if method.name == "fair"), None)
    return runs, _baseline(against, runs, plain) if against else None


def _baseline(method: Method, runs: list[Options], plain: Options) -> Options:
    for run in runs:
        if run.method is method and run.classes is None:
            return run
    if method.needs_lp:
        return replace(plain, method=method)
    return replace(plain, method=method, gap=None, time_limit=None, quick_bound=True)


def _networks(top: dict[str, Any], folder: Path) -> Iterator[Network]:
    table = {key: top[key] for key in NETWORK if key in top}
    lists = [key for key, option in NETWORK.items() if option.kind is list]
    seen = set()
    for given in draws_only_for_ecmp(combinations(table, lists, "")):
        options = beside(folder, NETWORK, given)
        fabric = fabric_of(options.pop("cores", None), cast(FabricOptions, options))
        cells = {key: cell_of(value) for key, value in given.items()} | {"cores": fabric.cores}
        if "core_speeds" in cells:
            cells["core_speeds"] = ":".join(f"{speed:g}" for speed in fabric.core_speeds)
        if "rtt" in cells:
            cells["rtt"] = str(cells["rtt"])
        digest = hashlib.sha256(repr(fabric).encode()).hexdigest()
        if (identity := repr((cells, digest))) not in seen:
            seen.add(identity)
            yield Network(fabric, cells, digest)


def cell_of(value: Any) -> Any:
    """A setting as one cell of the results."""
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    if isinstance(value, dict):
        return " ".join(f"{key}={each}" for key, each in value.items()) or "none"
    if hasattr(value, "columns"):
        content = repr([list(value[column]) for column in value.columns])
        return f"table {hashlib.sha256(content.encode()).hexdigest()[:6]}"
    return value
