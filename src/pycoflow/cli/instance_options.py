"""The options that say what is to be scheduled and on what, for every command with an input."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

import pycoflow
from pycoflow.cli.options import parameter_of, parsed, typer_option
from pycoflow.errors import warn
from pycoflow.methods.options import SOLVING
from pycoflow.options import NETWORK, PROBLEM, READING, TRAINING, files_named

if TYPE_CHECKING:
    from pycoflow.model.instance import Instance
    from pycoflow.model.problem import Problem


RanksPerHost = Annotated[int | None, typer_option(TRAINING["ranks_per_host"], "Training")]
Placement = Annotated[str | None, typer_option(TRAINING["placement"], "Training")]
Repeat = Annotated[int | None, typer_option(TRAINING["repeat"], "Training")]
LocalRate = Annotated[str | None, typer_option(TRAINING["local_rate"], "Training")]

_INPUTS = typer.Argument(
    metavar="INPUT",
    help="A table, JSON, trace or workflow, Spark logs, training jobs, a cluster file, or - for "
    "standard input.",
)
_DESCRIBING = PROBLEM | READING | NETWORK
_MOST_PARTS = 64
"""Into which a training job's flows are cut by default."""


@dataclass(frozen=True)
class InstanceOptions:
    """A command's input, with the values of its declared options as Python takes them."""

    inputs: list[str]
    values: dict[str, Any]

    def arguments(self) -> dict[str, Any]:
        """What the command's function takes: all but the single values that `read` has used."""
        return {
            name: value
            for name, value in self.values.items()
            if name not in READING or (isinstance(value, list) and len(value) > 1)
        }

    def read(self, seed: int | None = None) -> Instance:
        """Of several rates or placements, with the first."""
        from pycoflow.model.units import with_shared_unit

        settings = {name: self.values[name] for name in READING}
        if isinstance(settings["rate"], list):
            settings["rate"] = with_shared_unit(settings["rate"])
        first = {name: v[0] if isinstance(v, list) else v for name, v in settings.items()}
        instance = pycoflow.read(self.inputs, seed=self.values.get("seed", seed or 0), **first)
        if first["split"] is not None or not instance.steps.any():
            return instance
        counts = self._core_counts()  # NCCL's channels spread a flow over all the cores.
        return instance.split(min(math.lcm(*counts) or 1, max(_MOST_PARTS, *counts)))

    def _core_counts(self) -> list[int]:
        cores = self.values["cores"] or 1
        return [
            len(self.values["core_speeds"] or [1]),
            *(cores if isinstance(cores, list) else [cores]),
        ]

    def warn_of_idle_options(self, searches: bool, shows_dscp: bool) -> None:
        """The cases that only a command warns of. In Python, loops over settings are common."""
        self.warn_if_seed_is_idle(searches or self.may_hash())
        if self.values["mode"] == "indivisible" and max(self._core_counts()) == 1:
            warn("--mode has no effect on one core. Give --cores.")
        if self.values["dscp"] and not (shows_dscp or self.values["per_job"]):
            warn("--dscp has no effect here. Its values are shown by --per-job and by solve --out.")

    def problem(self, instance: Instance) -> Problem:
        from pycoflow.formats.hosts import fabric_of
        from pycoflow.model.problem import Problem

        network: Any = {name: self.values[name] for name in NETWORK}
        fabric = fabric_of(network.pop("cores"), network)
        return Problem(
            instance, 1, self.values["mode"], self.values["objective"], fabric, self.values["seed"]
        )

    def warn_if_seed_is_idle(self, used: bool, seed: int | None = None) -> None:
        """`used` says whether the command has a use for it besides the placement."""
        placements = self.values["placement"]
        placements = placements if isinstance(placements, list) else [placements]
        if self.values.get("seed", seed) and not used and "random" not in placements:
            warn(
                "--seed has no effect here. It seeds the method auto, the ECMP hash and "
                "--placement random."
            )

    def may_hash(self) -> bool:
        """Whether routes may depend on the seed."""
        routing = self.values["routing"]
        if routing is None:  # The default is ECMP on a network that cannot be sprayed.
            return any(self.values[name] for name in ("network", "hosts", "degrade"))
        return routing not in ("spray", ["spray"])

    def claim(
        self, out: str | None, names: Sequence[str], instance: Instance, *more: str | None
    ) -> None:
        """Refuse before any work a folder whose results would replace an input."""
        from pycoflow.formats.out_folder import claim

        if out is not None:
            named = files_named(_DESCRIBING, self.values)
            claim(out, names, [*instance.provenance.files, *named, *filter(None, more)])


def _panel(name: str) -> str | None:
    if name in NETWORK or name == "rate":
        return "Fabric"
    return "Training" if name in TRAINING else "Instance" if name in _DESCRIBING else None


def with_instance(
    *solving: str, several: bool = False
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the input, the options that describe it, and these options of solving.

    The command gets them all as its first argument. With `several`, options may list values.
    """
    declared = {name: SOLVING[name] for name in solving} | _DESCRIBING

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(inputs: list[str], **given: Any) -> None:
            values = {name: parsed(o, given.pop(name), several) for name, o in declared.items()}
            command(InstanceOptions(inputs, values), **given)

        own = list(inspect.signature(command, eval_str=True).parameters.values())
        own[0] = own[0].replace(name="inputs", annotation=Annotated[list[str], _INPUTS])
        shared = [parameter_of(option, _panel(name), several) for name, option in declared.items()]
        run.__dict__["__signature__"] = inspect.Signature([*own, *shared])
        run.__annotations__ = {p.name: p.annotation for p in (*own, *shared)}
        return run

    return decorate
