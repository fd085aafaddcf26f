"""A fabric from the options that describe it, and the table of hosts."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np

from pycoflow.errors import InputError, quote, suggest
from pycoflow.formats.cables import read_cables
from pycoflow.formats.read_in_subprocess import fork_safe
from pycoflow.formats.slurm_topology import is_slurm_topology, read_slurm_topology
from pycoflow.formats.source import Source
from pycoflow.formats.text import decode, decode_head
from pycoflow.formats.traces.lines import lines_of
from pycoflow.model.fabric import Fabric, identical_cores
from pycoflow.model.network.rates import Rate

_HADOOP = re.compile(r"(?:\s|#.*\n)*+[^\s,;|]+[ \t]+/\S*[ \t]*(?:\n|$)")


class FabricOptions(TypedDict, total=False):
    """`solve` documents the keys."""

    fabric: Fabric | None
    core_speeds: Sequence[float] | None
    hosts: Any
    rack_size: int | None
    oversubscription: float | str | None
    spines: int | None
    routing: str | None
    draws: int | None
    rtt: float | str | None
    network: Any
    pod_size: int | None
    pod_oversubscription: float | str | None
    rails: int | None
    degrade: Mapping[str, float | str] | Sequence[str] | str | None


def fabric_of(cores: int | Fabric | None, options: FabricOptions) -> Fabric:
    for key in options.keys() - FabricOptions.__annotations__.keys():
        near = suggest(key, FabricOptions.__annotations__)
        raise TypeError(f"unexpected keyword argument {key!r}.{near}")
    given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    if isinstance(cores, Fabric):
        cores, given["fabric"] = None, cores
    if (fabric := given.pop("fabric", None)) is not None:
        if not isinstance(fabric, Fabric):
            raise InputError(f"fabric must be a Fabric, not {quote(fabric)}.")
        if given:
            raise InputError(
                f"a Fabric already describes the network, and conflicts with {min(given)} here. "
                "Drop one."
            )
    else:
        if "hosts" in given:
            given |= read_hosts(given.pop("hosts"), names_suffice="network" in given)
        if "network" in given:
            given["network"] = read_cables(given["network"])
        if "core_speeds" not in given:
            given["core_speeds"] = identical_cores(1 if cores is None else cores).core_speeds
        fabric = Fabric(**given)
    if cores is not None and cores != fabric.cores:
        raise InputError(
            f"--cores is {quote(cores)}, but --core-speeds lists {fabric.cores}. Drop --cores."
        )
    return fabric


def draws_only_for_ecmp(combinations: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Drop `draws` from the options without ECMP, unless none has it: that is an error."""
    if all(options.get("routing") != "ecmp" for options in combinations):
        return combinations
    return [o if o.get("routing") == "ecmp" else o | {"draws": None} for o in combinations]


def files_of(options: FabricOptions) -> list[str]:
    given = (options.get("hosts"), options.get("network"))
    return [os.path.abspath(f) for f in given if isinstance(f, str | os.PathLike)]  # noqa: PTH100


@fork_safe
def read_hosts(given: Any, names_suffice: bool = False) -> dict[str, Any]:
    """The fields of a `Fabric` that a hosts table gives, or Hadoop's or Slurm's file."""
    if isinstance(given, str | os.PathLike) and (source := Source(given)).path.is_file():
        head = decode_head(source.head(1 << 16))
        if is_slurm_topology(head):
            return {"switches": read_slurm_topology(source)}
        if _HADOOP.match(head) and (racks := _read_hadoop_topology(source)):
            return {"host_rates": dict.fromkeys(racks), "racks": racks}
    return _read_hosts_table(given, names_suffice)


def _read_hosts_table(given: Any, names_suffice: bool) -> dict[str, Any]:
    from pycoflow.formats.tables import cells, layout, workload
    from pycoflow.formats.tables.rates import read_rates

    table = workload.given_table(given, layout.HOSTS)
    host = cells.names(table, "host")
    if not host.names or (table.columns.keys() == {"host"} and not names_suffice):
        raise InputError(
            f"{table.source}: it needs a row for each host, with its rate or its rack."
        )
    texts = {key: cells.names(table, key) for key in table.columns.keys() - {"host"}}
    rates: dict[str, Rate | None] = {}
    racks: dict[str, str] = {}
    pods: dict[str, str] = {}
    rows = np.flatnonzero(host.codes >= 0)
    distinct, rate_index = read_rates(
        table, rows, lambda row: f"host {quote(host.names[host.codes[row]])}"
    )
    for key, names in texts.items():
        for row in np.flatnonzero((names.codes >= 0) & (host.codes < 0))[:1].tolist():
            raise InputError(
                f"{table.place(row)}: the host cell is empty. Fill it in, or remove the row."
            )
        if key != "rate" and names.names:
            for row in rows[names.codes[rows] < 0][:1].tolist():
                name = quote(host.names[host.codes[row]])
                raise InputError(
                    f"{table.place(row)}: host {name} has no {key}, while others have."
                )
    for row, rate in zip(rows.tolist(), rate_index.tolist(), strict=True):
        if (name := host.names[host.codes[row]]) in rates:
            first = table.place(host.first[host.codes[row]])
            raise InputError(
                f"{table.place(row)}: host {quote(name)} is already listed at {first}."
            )
        rates[name] = distinct[rate]
        cell = {key: names.names[names.codes[row]] for key, names in texts.items() if names.names}
        if "rack" in cell:
            racks[name] = cell["rack"]
        if "pod" in cell and "rack" not in cell:
            raise InputError(f"{table.source}: a pod is a group of racks. Add a rack column.")
        if "pod" in cell and pods.setdefault(cell["rack"], cell["pod"]) != cell["pod"]:
            raise InputError(
                f"{table.place(row)}: rack {quote(cell['rack'])} is in pod {quote(cell['pod'])} "
                f"here, but in pod {quote(pods[cell['rack']])} above. Give the racks of different "
                "pods different names."
            )
    return {"host_rates": rates, "racks": racks, "pods": pods}


def _read_hadoop_topology(source: Source) -> dict[str, str]:
    """Hadoop's table has no header: each line is a host, and a path that names its rack."""
    racks: dict[str, str] = {}
    for line in lines_of(decode(source.read(), source.name), source.name):
        if len(line.words) != 2 or not line.words[1].startswith("/"):
            raise InputError(f'{line.place}: expected a host and its rack, as in "a1 /dc1/rack1".')
        host, rack = line.words
        if racks.setdefault(host, rack) != rack:
            raise InputError(f"{line.place}: host {quote(host)} is already in another rack.")
    return racks
