"""The inputs of a sweep's plan: files, random workloads and generated training jobs."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Collection, Iterator
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

from pycoflow.errors import InputError, errors_at, quote, warn
from pycoflow.experiments.settings import Workload
from pycoflow.experiments.training import generate_training
from pycoflow.formats.input_keys import check_keys, check_types, paths_of
from pycoflow.formats.reading import read
from pycoflow.formats.training.generated import Training
from pycoflow.model.instance import Instance
from pycoflow.model.limits import check_limit
from pycoflow.options import READING, files_named

_WORKLOAD_KEYS = (*(field.name for field in dataclasses.fields(Workload)), "resample")
_TRAINING_NUMBERS = tuple(field.name for field in dataclasses.fields(Training))
_TRAINING_KEYS = (*_TRAINING_NUMBERS, "placement", "local_rate")
INPUT_KEYS = tuple(dict.fromkeys((*_WORKLOAD_KEYS, *_TRAINING_KEYS, *READING)))
"""The settings of an input, in the order of their columns."""


class Origin(Enum):
    FILE = "read from files"
    WORKLOAD = "a random workload for each seed"
    TRAINING = "generated training jobs"
    GIVEN = "an instance in a plan that is a dictionary"


class Input(NamedTuple):
    name: str
    origin: Origin
    settings: dict[str, Any]
    """The arguments of `read` or of a generator. Paths are as the plan has them."""
    shown: Collection[str] = ()
    """The settings that get a column in the results."""

    def workload(self) -> Workload | None:
        if self.origin is not Origin.WORKLOAD:
            return None
        return Workload(**{key: value for key, value in self.settings.items() if key != "resample"})

    def source(self, seed: int) -> tuple[Origin, dict[str, Any]]:
        """All that `load` depends on. For a workload, that is the trace that it resamples."""
        if self.origin is Origin.WORKLOAD:
            trace = self.settings.get("resample")
            return (Origin.FILE, {"path": [trace]}) if trace else (Origin.GIVEN, {"instance": None})
        is_random = self.settings.get("placement") == "random"
        return self.origin, self.settings | ({"seed": seed} if is_random else {})

    def files(self) -> list[str]:
        settings = self.source(0)[1]
        return [*settings.get("path", ()), *files_named(READING, settings)]


def load(origin: Origin, settings: dict[str, Any], folder: Path) -> Instance | None:
    if origin is Origin.GIVEN:
        instance: Instance | None = settings["instance"]
        return instance
    arguments = beside(folder, READING, settings)
    if origin is Origin.TRAINING:
        return generate_training(**arguments)
    return read([folder / path for path in arguments.pop("path")], **arguments)


def beside(folder: Path, options: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    """The settings, with the files that they name found in the plan's folder."""
    return {
        key: folder / value if key in options and options[key].names_file(value) else value
        for key, value in settings.items()
    }


def values_of(value: Any, key: str) -> list[Any]:
    values = value if isinstance(value, list) else [value]
    distinct = {identity(each) for each in values}
    if not values or len(distinct) < len(values):
        raise InputError(f"{key} must list at least one value, and none twice.")
    return values


def identity(value: Any) -> object:
    """Objects, such as data frames and instances, may differ in what their text leaves out."""
    if isinstance(value, dict):
        return tuple((key, identity(each)) for key, each in value.items())
    return repr(value) if isinstance(value, str | int | float | list | None) else id(value)


def combinations(table: dict[str, Any], lists: Collection[str], place: str) -> list[dict[str, Any]]:
    """Every combination of the listed values. For the keys in `lists`, a value is a list."""
    axes = {}
    for key, value in table.items():
        nested = isinstance(value, list) and any(isinstance(each, list) for each in value)
        axes[key] = [value] if key in lists and not nested else values_of(value, f"{place}{key}")
    check_limit("runs", math.prod(map(len, axes.values())), place.rstrip(": ") or "the plan")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def inputs_of(entries: Any, defaults: dict[str, Any]) -> list[Input]:
    """`defaults` are the options of `read` at the top of the plan, for each input that has them."""
    inputs: list[Input] = []
    names: set[str] = set()
    for number, entry in enumerate(values_of(entries, "inputs"), 1):
        variants = list(_variants(entry, defaults, number))
        if variants[0].name in names:
            raise InputError(
                f'input {number}: the name {quote(variants[0].name)} is taken. Set its "name".'
            )
        names.add(variants[0].name)
        inputs += variants
    for key in defaults:
        if not any(key in each.settings for each in inputs):
            warn(f"the plan's {key} has no effect, since none of its inputs has that option.")
    return inputs


def _variants(entry: Any, defaults: dict[str, Any], number: int) -> Iterator[Input]:
    place = f"input {number}"
    if isinstance(entry, str | Instance):
        entry = {"path" if isinstance(entry, str) else "instance": entry}
    if isinstance(entry, dict) and isinstance(entry.get("instance"), Instance):
        check_keys(entry, ("name", "instance"), f"{place}, which is an instance,")
        name = str(entry.get("name", f"instance-{number}"))
        yield Input(name, Origin.GIVEN, {"instance": entry["instance"]})
        return
    if isinstance(entry, dict) and "generate" in entry:
        yield from _generated(entry, defaults, str(entry.get("name", f"generated-{number}")), place)
        return
    check_keys(entry, ("name", "path", *READING, "generate"), place)
    paths = paths_of(entry, place)
    table = defaults | {key: value for key, value in entry.items() if key in READING}
    shown = [key for key, value in table.items() if isinstance(value, list) or READING[key].varies]
    for settings in combinations(table, (), f"{place}: "):
        _check_types(settings, place)
        name = str(entry.get("name", ", ".join(paths)))
        yield Input(name, Origin.FILE, settings | {"path": paths}, shown)


def _check_types(settings: dict[str, Any], place: str) -> None:
    """In a plan that is a dictionary, a table may be a data frame."""
    frames = [key for key in settings if READING[key].is_file and hasattr(settings[key], "columns")]
    check_types({k: v for k, v in settings.items() if k not in frames and v is not None}, place)


def _generated(
    entry: dict[str, Any], defaults: dict[str, Any], name: str, place: str
) -> Iterator[Input]:
    table = entry["generate"]
    check_keys(table, dict.fromkeys((*_WORKLOAD_KEYS, *_TRAINING_KEYS)), f"{place}, generate")
    training = table.get("pattern") == "training" or not table.keys() <= {*_WORKLOAD_KEYS}
    keys = _TRAINING_KEYS if training else _WORKLOAD_KEYS
    if training:
        table = {
            key: value for key, value in table.items() if (key, value) != ("pattern", "training")
        }
        check_keys(table, keys, f"{place}, which generates training jobs,")
    outer = [key for key in READING if key in keys]
    check_keys(entry, ("name", "generate", *outer), f"{place}, which is generated,")
    table = {key: (defaults | entry)[key] for key in outer if key in defaults | entry} | table
    for settings in combinations(table, ("mix", "slack"), f"{place}: "):
        made = Input(name, Origin.TRAINING if training else Origin.WORKLOAD, settings, tuple(table))
        with errors_at(place):
            made.workload()
            if training:
                Training(**{key: settings[key] for key in _TRAINING_NUMBERS if key in settings})
            if not isinstance(settings.get("resample", ""), str):
                raise InputError("resample must be the path of a trace.")
        yield made
