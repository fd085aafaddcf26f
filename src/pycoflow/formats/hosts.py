"""A fabric from the options that describe it, and the table of hosts."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any, TypedDict

from pycoflow.errors import InputError, quote, suggest
from pycoflow.formats.read_in_subprocess import fork_safe
from pycoflow.formats.source import Source
from pycoflow.formats.text import decode, decode_head
from pycoflow.formats.traces.lines import lines_of
from pycoflow.model.fabric import Fabric, Rate, identical_cores
from pycoflow.model.units import port_rate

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
            given["host_rates"], given["racks"] = read_hosts(given.pop("hosts"))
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
    hosts = options.get("hosts")
    return [os.path.abspath(hosts)] if isinstance(hosts, str | os.PathLike) else []  # noqa: PTH100


@fork_safe
def read_hosts(given: Any) -> tuple[dict[str, Rate | None], dict[str, str]]:
    """Each host's rate, and its rack if the table has racks."""
    from pycoflow.formats.tables import cells, layout, workload

    if isinstance(given, str | os.PathLike) and (racks := _read_hadoop_topology(Source(given))):
        return dict.fromkeys(racks), racks
    table = workload.given_table(given, layout.HOSTS)
    host = cells.names(table, "host")
    if not host.names or table.columns.keys() == {"host"}:
        raise InputError(
            f"{table.source}: it needs a row for each host, with its rate or its rack."
        )
    texts = {key: cells.names(table, key) for key in ("rate", "rack") if key in table.columns}
    plain = "rate" in texts and not any(re.search("[a-df-zA-DF-Z]", t) for t in texts["rate"].names)
    numbers = cells.numbers(table, "rate")["rate"].values if plain else None
    rates, racks = dict[str, Rate | None](), dict[str, str]()
    for row, code in enumerate(host.codes.tolist()):
        filled = {
            key: names.names[names.codes[row]]
            for key, names in texts.items()
            if names.codes[row] >= 0
        }
        place = table.place(row)
        if code < 0:
            if filled:
                raise InputError(f"{place}: the host cell is empty. Fill it in, or remove the row.")
            continue
        if (name := host.names[code]) in rates:
            first = table.place(host.first[code])
            raise InputError(f"{place}: host {quote(name)} is already listed at {first}.")
        if "rack" in filled:
            racks[name] = filled["rack"]
        elif "rack" in texts and texts["rack"].names:
            raise InputError(f"{place}: host {quote(name)} has no rack, while others have.")
        rates[name] = None
        if "rate" in filled:
            text = filled["rate"] if numbers is None else repr(float(numbers[row]))
            rates[name] = _rate(text, table.units["rate"], f"{place}, host {quote(name)}")
    return rates, racks


def _read_hadoop_topology(source: Source) -> dict[str, str]:
    """Hadoop's table has no header: each line is a host, and a path that names its rack."""
    if not source.path.is_file() or not _HADOOP.match(decode_head(source.head(1 << 14))):
        return {}
    racks: dict[str, str] = {}
    for line in lines_of(decode(source.read(), source.name), source.name):
        if len(line.words) != 2 or not line.words[1].startswith("/"):
            raise InputError(f'{line.place}: expected a host and its rack, as in "a1 /dc1/rack1".')
        host, rack = line.words
        if racks.setdefault(host, rack) != rack:
            raise InputError(f"{line.place}: host {quote(host)} is already in another rack.")
    return racks


def _rate(text: str, unit: str | None, place: str) -> Rate:
    text = re.sub(r"^(\d+),(\d{1,2}\s*[a-zA-Z])", r"\1.\2", text)
    try:
        rate: Rate = f"{float(text)!r}{unit}" if unit else float(text)
    except ValueError:
        rate = text
    try:
        port_rate(rate, "B")
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return rate
