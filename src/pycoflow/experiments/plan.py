"""A sweep's plan: a TOML file, checked whole before anything runs."""

from __future__ import annotations

import dataclasses
import itertools
import math
import tomllib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pycoflow.errors import InputError, check_choice, quote, suggest
from pycoflow.experiments.settings import Workload
from pycoflow.formats.hosts import draws_only_for_ecmp, fabric_of
from pycoflow.formats.source import AnyPath, Source
from pycoflow.formats.text import decode
from pycoflow.methods.options import Options, options_of
from pycoflow.methods.table import METHODS
from pycoflow.model.fabric import Fabric
from pycoflow.model.limits import check_limit, whole_number
from pycoflow.model.objectives import OBJECTIVES
from pycoflow.model.problem import MODES

_AXES: dict[str, Any] = {
    "seeds": 0,
    "modes": "divisible",
    "objectives": "completion",
    "methods": "auto",
    "classes": None,
}
_READ_KEYS = {
    **dict.fromkeys(("coflows", "format", "encoding", "placement"), str),
    **dict.fromkeys(("split", "machines", "ranks", "ranks_per_host", "repeat"), int),
    "zero_release": bool,
}
FILE_KEYS = ("path", "coflows", "placement")
"""An input's keys that name files."""
FABRIC_KEYS = (
    "core_speeds",
    "hosts",
    "rack_size",
    "oversubscription",
    "spines",
    "routing",
    "draws",
    "rtt",
)
_KINDS = {str: "text", int: "a whole number", bool: "true or false"}
GENERATOR_KEYS = (*(field.name for field in dataclasses.fields(Workload)), "resample")


class Input(NamedTuple):
    name: str
    settings: dict[str, Any]
    """The arguments of `read` with the path, or of `generate`. Paths are as the plan has them."""
    generated: bool


class Plan(NamedTuple):
    folder: Path
    """What paths are relative to."""
    inputs: list[Input]
    seeds: list[int]
    fabrics: list[tuple[dict[str, Any], Fabric]]
    """Each with the settings that the plan gave it, as cells."""
    modes: list[str]
    objectives: list[str]
    methods: list[str]
    classes: list[int | None]
    time_limit: float | None
    interval: float | str | None
    gap: float | None
    quick_bound: bool
    per_job: bool
    against: str | None
    files: list[Path]
    """All that the sweep reads."""


def read_plan(path: AnyPath) -> Plan:
    source = Source(path)
    text = decode(source.read(), source.name)
    try:
        return _plan(tomllib.loads(text), source.path)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source.name}: {str(error).rstrip('.?')}{'?' if str(error).endswith('?') else '.'}"
        ) from None


def _plan(top: dict[str, Any], path: Path) -> Plan:
    folder = path.parent
    _known(
        top,
        (
            *_AXES,
            "inputs",
            "time_limit",
            "interval",
            "gap",
            "quick_bound",
            "against",
            "local_rate",
            "per_job",
            "cores",
            *FABRIC_KEYS,
        ),
        "the plan",
    )
    axes = {key: _values(top.get(key, default), key) for key, default in _AXES.items()}
    for seed in axes["seeds"]:
        whole_number("each of seeds", seed, 0)
    if "against" in top:
        check_choice("method to be against", top["against"], METHODS)
    fabrics = list(_fabrics(top, folder))
    for key, known in (("modes", MODES), ("objectives", OBJECTIVES), ("methods", METHODS)):
        for value in axes[key]:
            check_choice(key[:-1], value, known)
    shared = options_of({key: top.get(key) for key in ("time_limit", "interval", "gap")})
    if "inputs" not in top:
        raise InputError('the plan has no inputs. Add [[inputs]] with a "path" or with "generate".')
    inputs: list[Input] = []
    names: set[str] = set()
    for number, entry in enumerate(_values(top["inputs"], "inputs"), 1):
        entry = {"path": entry} if isinstance(entry, str) else entry
        if "local_rate" in top and isinstance(entry, dict) and "path" in entry:
            entry = {"local_rate": top["local_rate"]} | entry
        variants = list(_inputs(entry, number))
        if variants[0].name in names:
            raise InputError(
                f'input {number}: the name {quote(variants[0].name)} is taken. Set its "name".'
            )
        names.add(variants[0].name)
        inputs += variants
    check_limit("runs", len(inputs) * len(fabrics) * math.prod(map(len, axes.values())), "the plan")
    if not isinstance(quick := top.get("quick_bound", False), bool):
        raise InputError("quick_bound must be true or false.")
    if not isinstance(per_job := top.get("per_job", False), bool):
        raise InputError("per_job must be true or false.")
    for classes in axes["classes"]:
        Options(classes=classes, per_job=per_job)
    named = [given.settings.get(key) for given in inputs for key in (*FILE_KEYS, "resample")]
    named = [name for given in named for name in (given if isinstance(given, list) else [given])]
    named += [cells.get("hosts") for cells, _ in fabrics]
    files = [path, *(folder / name for name in dict.fromkeys(named) if name)]
    return Plan(
        folder,
        inputs,
        time_limit=shared.time_limit,
        interval=shared.interval,
        gap=shared.gap,
        quick_bound=quick,
        per_job=per_job,
        fabrics=fabrics,
        against=top.get("against"),
        files=files,
        **axes,
    )


def _fabrics(top: dict[str, Any], folder: Path) -> Iterator[tuple[dict[str, Any], Fabric]]:
    axes = {key: _values(top[key], key) for key in ("cores", *FABRIC_KEYS[1:]) if key in top}
    if (speeds := top.get("core_speeds")) is not None:
        # Speeds are themselves a list, so only a list of lists varies them.
        several = isinstance(speeds, list) and not _is_flat(speeds)
        axes["core_speeds"] = _values(speeds, "core_speeds") if several else [speeds]
    check_limit("runs", math.prod(map(len, axes.values())), "the plan")
    combinations = [dict(zip(axes, v, strict=True)) for v in itertools.product(*axes.values())]
    given: Any
    for given in {repr(each): each for each in draws_only_for_ecmp(combinations)}.values():
        cores, cells = given.pop("cores", None), dict(given)
        if "hosts" in given:
            given["hosts"] = folder / str(given["hosts"])
        fabric = fabric_of(cores, given)
        if "core_speeds" in cells:
            cells["core_speeds"] = ":".join(f"{speed:g}" for speed in fabric.core_speeds)
        if "rtt" in cells:
            cells["rtt"] = str(cells["rtt"])
        yield cells, fabric


def _known(table: Any, keys: Collection[str], place: str) -> None:
    if not isinstance(table, dict):
        raise InputError(f"{place} must be a table, not {quote(table)}.")
    for key in table:
        if key not in keys:
            raise InputError(
                f"{place} has the unknown key {quote(key)}.{suggest(key, keys)} "
                f"It can have: {', '.join(keys)}."
            )


def _is_flat(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(each, list) for each in value)


def _values(value: Any, key: str) -> list[Any]:
    values = value if isinstance(value, list) else [value]
    if not values or len(set(map(repr, values))) < len(values):
        raise InputError(f"{key} must list at least one value, and none twice.")
    return values


def _inputs(entry: Any, number: int) -> Iterator[Input]:
    place = f"input {number}"
    if not isinstance(entry, dict) or "generate" not in entry:
        _known(entry, ("name", "path", *_READ_KEYS, "rate", "local_rate", "generate"), place)
        if "path" not in entry:
            raise InputError(f'{place} needs a "path" or "generate".')
        paths = entry["path"] if isinstance(entry["path"], list) else [entry["path"]]
        if not paths or not all(isinstance(path, str) for path in paths):
            raise InputError(f"{place}: path must be text, or a list of such.")
        for key, kind in _READ_KEYS.items():
            if not isinstance(entry.get(key, kind()), kind):
                raise InputError(f"{place}: {key} must be {_KINDS[kind]}.")
        settings = {key: value for key, value in entry.items() if key != "name"}
        yield Input(str(entry.get("name", ", ".join(paths))), settings, False)
        return
    _known(entry, ("name", "generate"), f"{place}, which is generated,")
    table = entry["generate"]
    _known(table, GENERATOR_KEYS, f"{place}, generate")
    # A mix and a slack are themselves lists, so only a list of lists varies them.
    axes = {
        k: [v] if k in ("mix", "slack") and _is_flat(v) else _values(v, f"{place}: {k}")
        for k, v in table.items()
    }
    check_limit("runs", math.prod(map(len, axes.values())), place)
    for values in itertools.product(*axes.values()):
        settings = dict(zip(axes, values, strict=True))
        try:
            Workload(**{key: value for key, value in settings.items() if key != "resample"})
            if not isinstance(settings.get("resample", ""), str):
                raise InputError("resample must be the path of a trace.")
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        yield Input(str(entry.get("name", f"generated-{number}")), settings, True)
