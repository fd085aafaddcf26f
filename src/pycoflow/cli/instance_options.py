"""The options that say what is to be scheduled and on what, for every command with an input."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

import typer

import pycoflow
from pycoflow.cli.options import listed, option
from pycoflow.errors import InputError, quote

if TYPE_CHECKING:
    from pycoflow.model.instance import Instance


def _input(flag: str, metavar: str | None, help: str) -> Any:
    return option(flag, metavar, help, "Instance")


def _fabric(flag: str, metavar: str | None, help: str) -> Any:
    return option(flag, metavar, help, "Fabric")


def _training(flag: str, metavar: str | None, help: str) -> Any:
    return option(flag, metavar, help, "Training")


RanksPerHost = Annotated[
    int | None,
    _training("--ranks-per-host", "N", "Number of consecutive ranks on each host. [default: 1]"),
]
Placement = Annotated[
    str | None,
    _training(
        "--placement",
        "TABLE",
        "Table that maps each job's ranks to hosts (columns: job, rank, host). "
        "Use instead of --ranks-per-host.",
    ),
]
Repeat = Annotated[
    int | None, _training("--repeat", "N", "Number of times to repeat each job. [default: 1]")
]
LocalRate = Annotated[
    str | None,
    _training(
        "--local-rate",
        "R",
        "Rate of each rank to others on its host, as over NVLink. [default: unlimited]",
    ),
]
_MOST_PARTS = 64
"""Into which a training job's flows are cut by default."""


@dataclass(frozen=True)
class InstanceOptions:
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT",
            help=(
                "A table, JSON, trace or workflow, Spark logs, training jobs, or - for "
                "standard input."
            ),
        ),
    ]
    mode: Annotated[
        str,
        _input(
            "--mode",
            "MODE",
            "divisible lets a coflow's flows use different cores; indivisible does not.",
        ),
    ] = "divisible"
    objective: Annotated[
        str,
        _input(
            "--objective", "NAME", "What to minimise: completion, job-completion, makespan or late."
        ),
    ] = "completion"
    coflows: Annotated[
        str | None,
        _input(
            "--coflows",
            "TABLE",
            "Table that overrides the coflows' releases, weights, jobs and other fields.",
        ),
    ] = None
    zero_release: Annotated[
        bool, _input("--zero-release", None, "Set every release time to 0.")
    ] = False
    format: Annotated[
        str | None,
        _input(
            "--format",
            "NAME",
            "Input format, such as table or spark. [default: detected from the content]",
        ),
    ] = None
    encoding: Annotated[
        str | None,
        _input(
            "--encoding", "NAME", "Encoding of a file that is not Unicode. [default: Windows-1252]"
        ),
    ] = None
    split: Annotated[
        int | None,
        _input(
            "--split",
            "N",
            "Cut each flow into N equal parts. [default: 1, or the number of cores "
            "for training jobs]",
        ),
    ] = None
    machines: Annotated[
        int | None,
        _input(
            "--machines",
            "N",
            "Assign a workflow's tasks to N machines in turn. [default: as recorded]",
        ),
    ] = None
    ranks: Annotated[
        int | None,
        _training("--ranks", "N", "Number of ranks of a job whose traces do not state it."),
    ] = None
    ranks_per_host: RanksPerHost = None
    placement: Placement = None
    repeat: Repeat = None
    local_rate: LocalRate = None
    cores: Annotated[
        str | None,
        _fabric(
            "--cores", "M", "Number of parallel network cores. compare takes a list. [default: 1]"
        ),
    ] = None
    rate: Annotated[
        str | None,
        _fabric(
            "--rate",
            "R",
            "Port rate, such as 100Gbps. [default: 1 Gbit/s, or 1 if sizes have no unit]",
        ),
    ] = None

    core_speeds: Annotated[
        str | None,
        _fabric(
            "--core-speeds",
            "A,B,...",
            "Speed of each core, as a multiple of every rate. [default: 1 for each core]",
        ),
    ] = None
    hosts: Annotated[
        str | None,
        _fabric(
            "--hosts", "TABLE", "Table of the hosts' rates and racks (columns: host, rate, rack)."
        ),
    ] = None
    rack_size: Annotated[
        int | None,
        _fabric(
            "--rack-size",
            "N",
            "Group the hosts into racks of N, in the order of their names. [default: no racks]",
        ),
    ] = None
    oversubscription: Annotated[
        str | None,
        _fabric(
            "--oversubscription",
            "X",
            "Total rate of a rack's hosts divided by its uplink's rate. [default: 1]",
        ),
    ] = None

    spines: Annotated[
        str | None,
        _fabric("--spines", "N", "Number of spine switches. Needs racks. [default: 1]"),
    ] = None
    routing: Annotated[
        str | None,
        _fabric(
            "--routing",
            "NAME",
            "How flows use the spines: spray, ecmp or planned. [default: spray]",
        ),
    ] = None
    draws: Annotated[
        int | None,
        _fabric("--draws", "N", "Number of ECMP hash seeds to run. [default: 1, or 5 for compare]"),
    ] = None
    rtt: Annotated[
        str | None, _fabric("--rtt", "TIME", "Round-trip time, such as 10us. [default: 0]")
    ] = None

    def read(self, several: bool = False) -> Instance:
        """With `several` rates, at the first."""
        keys = (
            "coflows",
            "zero_release",
            "format",
            "encoding",
            "machines",
            "ranks",
            "ranks_per_host",
            "placement",
            "repeat",
            "local_rate",
        )
        from pycoflow.model.units import with_shared_unit

        rate = _listing(self.rate, str, "--rate", several)
        settings = {key: getattr(self, key) for key in keys}
        instance = pycoflow.read(
            self.inputs, rate=with_shared_unit(rate)[0] if several and rate else rate, **settings
        )
        if self.split is None and instance.steps.any():  # NCCL's channels spread over the planes.
            counts = [
                len(self._speeds() or [1]),
                *(_listing(self.cores, int, "--cores", True) or ()),
            ]
            return instance.split(min(math.lcm(*counts) or 1, max(_MOST_PARTS, *counts)))
        return instance if self.split is None else instance.split(self.split)

    def checked(self) -> Instance:
        """The instance, for a command that has no use for the rest but should refuse nonsense."""
        from pycoflow.formats.hosts import fabric_of
        from pycoflow.model.problem import Problem

        network: Any = self.problem()
        mode, objective = network.pop("mode"), network.pop("objective")
        fabric = fabric_of(network.pop("cores"), network)
        return Problem(self.read(), 1, mode, objective, fabric).instance

    def problem(self, several: bool = False) -> dict[str, Any]:
        """The arguments that `solve`, `verify` and `compare` share. The last takes `several`."""
        return {
            "mode": self.mode,
            "objective": self.objective,
            "cores": _listing(self.cores, int, "--cores", several),
            "core_speeds": self._speeds(),
            "hosts": self.hosts,
            "rack_size": self.rack_size,
            "spines": _listing(self.spines, int, "--spines", several),
            "routing": _listing(self.routing, str.strip, "--routing", several),
            "draws": self.draws,
            "rtt": _listing(self.rtt, str.strip, "--rtt", several),
            "oversubscription": _listing(
                self.oversubscription, str.strip, "--oversubscription", several
            ),
        } | ({"rate": _listing(self.rate, str, "--rate", several)} if several else {})

    def _speeds(self) -> list[float] | None:
        given = self.core_speeds
        return None if given is None else listed(given.replace(":", ","), float, "--core-speeds")

    def claim(
        self, out: str | None, names: Sequence[str], instance: Instance, *more: str | None
    ) -> None:
        """Refuse before any work a folder whose results would replace an input."""
        from pycoflow.formats.out_folder import claim

        if out is not None:
            claim(out, names, [*instance.provenance.files, *filter(None, (self.hosts, *more))])


def _listing(text: str | None, kind: Callable[[str], Any], flag: str, several: bool) -> Any:
    if text is None or (kind is str and not several):
        return text
    values = listed(text, kind, flag)
    if not values or (not several and len(values) > 1):
        raise InputError(
            f"{flag} takes one value here, not {quote(text)}. To try several, use compare."
        )
    return values if several else values[0]


def with_instance(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each field of a command's first parameter, a `InstanceOptions`, as a parameter."""
    inputs, *shared = inspect.signature(InstanceOptions).parameters.values()
    own = list(inspect.signature(command).parameters.values())[1:]
    hints = get_type_hints(InstanceOptions, include_extras=True) | get_type_hints(
        command, include_extras=True
    )

    @functools.wraps(command)
    def run(**values: Any) -> None:
        command(
            InstanceOptions(**{p.name: values.pop(p.name) for p in (inputs, *shared)}), **values
        )

    parameters = [p.replace(annotation=hints[p.name]) for p in (inputs, *own, *shared)]
    run.__dict__["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run
