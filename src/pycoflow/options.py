"""How an option is declared, and the options that describe the input and the network.

The command line, `compare` and a sweep's plan are all built from these tables and from
`methods/options.py`, which declares how to solve. The values here are checked by what they build:
`read` and `Fabric`. This module loads nothing, so that `--help` stays fast.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple


class Option(NamedTuple):
    """`--per-job` on the command line is `per_job` in Python and in a plan."""

    name: str
    kind: type
    """Of one value on the command line. A `list` holds numbers, which together are one value.

    For a `dict`, the flag is repeated for each entry.
    """
    metavar: str | None
    help: str
    default: Any = None
    varies: bool = False
    """Whether `compare` takes a list of values, and runs each."""
    is_file: bool = False
    """Whether the value names a file, which a plan finds relative to itself."""
    words: tuple[str, ...] = ()
    """Values that do not name a file."""

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}"

    def names_file(self, value: object) -> bool:
        is_path = isinstance(value, str) or hasattr(value, "__fspath__")
        return self.is_file and is_path and value not in self.words


def by_name(*options: Option) -> dict[str, Option]:
    return {option.name: option for option in options}


def files_named(options: Mapping[str, Option], values: Mapping[str, Any]) -> list[Any]:
    """The paths among the values of these options. A value may be a list."""
    return [
        each
        for name, option in options.items()
        for value in [values.get(name)]
        for each in (value if isinstance(value, list | tuple) else [value])
        if option.names_file(each)
    ]


PROBLEM = by_name(
    Option(
        "mode",
        str,
        "MODE",
        "divisible lets a coflow's flows use different cores; indivisible does not.",
        "divisible",
    ),
    Option(
        "objective",
        str,
        "NAME",
        "What to minimise: completion, job-completion, makespan or late.",
        "completion",
    ),
)

TRAINING = by_name(
    Option("ranks", int, "N", "Number of ranks of a job whose traces do not state it."),
    Option("ranks_per_host", int, "N", "Number of consecutive ranks on each host. [default: 1]"),
    Option(
        "placement",
        str,
        "HOW",
        "Where the jobs run: packed, random, or a table with the columns job, rank and host. "
        "[default: packed]",
        varies=True,
        is_file=True,
        words=("packed", "random"),
    ),
    Option("repeat", int, "N", "Number of times to repeat each job. [default: 1]"),
    Option(
        "local_rate",
        str,
        "R",
        "Rate of each rank to others on its host, as over NVLink. [default: unlimited]",
    ),
)

READING = TRAINING | by_name(
    Option(
        "coflows",
        str,
        "TABLE",
        "Table that overrides the coflows' releases, weights, jobs and other fields.",
        is_file=True,
    ),
    Option("zero_release", bool, None, "Set every release time to 0.", False),
    Option(
        "format",
        str,
        "NAME",
        "Input format, such as table or spark. [default: detected from the content]",
    ),
    Option(
        "encoding", str, "NAME", "Encoding of a file that is not Unicode. [default: Windows-1252]"
    ),
    Option(
        "split",
        int,
        "N",
        "Cut each flow into N equal parts. [default: 1, or the number of cores for training jobs]",
    ),
    Option(
        "machines",
        int,
        "N",
        "Assign a workflow's tasks to N machines in turn. [default: as recorded]",
    ),
    Option(
        "rate",
        str,
        "R",
        "Port rate, such as 100Gbps. [default: 1 Gbit/s, or 1 if sizes have no unit]",
        varies=True,
    ),
)
"""The arguments of `read`."""

NETWORK = by_name(
    Option("cores", int, "M", "Number of parallel network cores. [default: 1]", varies=True),
    Option(
        "core_speeds",
        list,
        "A,B",
        "Speed of each core, as a multiple of every rate. [default: 1 for each core]",
    ),
    Option(
        "hosts",
        str,
        "TABLE",
        "Table with the columns host, rate, rack and pod, or Slurm's topology.conf.",
        is_file=True,
    ),
    Option(
        "network",
        str,
        "TABLE",
        "Table of cables (columns: a, b, rate), in place of racks and spines.",
        varies=True,
        is_file=True,
    ),
    Option(
        "rails",
        int,
        "N",
        "Number of NICs of --rate in each host, each on a network of its own. [default: 1]",
        varies=True,
    ),
    Option(
        "rack_size",
        int,
        "N",
        "Group the hosts into racks of N, in the order of their names. [default: no racks]",
        varies=True,
    ),
    Option(
        "oversubscription",
        str,
        "X",
        "Total rate of a rack's hosts divided by its uplink's rate. [default: 1]",
        varies=True,
    ),
    Option("spines", int, "N", "Number of spine switches. Needs racks. [default: 1]", varies=True),
    Option(
        "pod_size",
        int,
        "N",
        "Group the racks into pods of N, joined by a third tier. [default: no pods]",
        varies=True,
    ),
    Option(
        "pod_oversubscription",
        str,
        "X",
        "Total rate of a pod's rack uplinks divided by its own uplink's rate. [default: 1]",
        varies=True,
    ),
    Option(
        "degrade",
        dict,
        "WHAT=SHARE",
        "Slow a cable (leaf0:spine1), a node (spine1) or a rail (rail3) to a share of its rate, "
        "such as 25%, or fail it with 0. Repeat it for several at once. none changes nothing.",
        varies=True,
    ),
    Option("rtt", str, "TIME", "Round-trip time, such as 10us. [default: 0]", varies=True),
    Option(
        "routing",
        str,
        "NAME",
        "How flows use their shortest paths: spray, ecmp or planned. "
        "[default: spray, or ecmp where that does not apply]",
        varies=True,
    ),
    Option("draws", int, "N", "Number of ECMP hash seeds to run. [default: 1, or 5 for compare]"),
)
"""The arguments of `fabric_of`. In a comparison, the last ones vary fastest."""
