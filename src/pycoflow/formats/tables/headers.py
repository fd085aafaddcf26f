"""The usual names of columns, and the units that headers carry."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from pycoflow.model.units import milliseconds, size_unit

_NAMES = {
    name: column
    for column, names in {
        "coflow": "coflow coflowid coflowname coflows cid",
        "src": "src source from sender srcport sourceport srchost sourcehost srcid sourceid srcip "
        "sourceip srcnode sourcenode ingress mapper",
        "dst": "dst dest destination to receiver target dstport destport destinationport dsthost "
        "desthost destinationhost dstid destid destinationid dstip destinationip dstnode "
        "destinationnode egress reducer",
        "size": "size flowsize volume demand data datasize",
        "release": "release releasetime releasedate released arrival arrivaltime arrive timestamp "
        "submit submitted submittime submission submissiontime",
        "weight": "weight coflowweight",
        "after": "after predecessors predecessor preds parents dependson dependencies deps",
        "delay": "delay computetime",
        "deadline": "deadline due duedate duetime",
        "job": "job jobid jobname",
        "job_weight": "jobweight",
        "marker": "marker",
        "round_trips": "roundtrips",
        "spine": "spine",
        "route": "route",
        "pod": "pod podid podname",
        "a": "a nodea enda aend aside sidea devicea switcha node1 end1 u",
        "b": "b nodeb endb bend bside sideb deviceb switchb node2 end2 v z zend zside",
        "port_rate": "portrate",
        "host": "host hostname hostid node nodename machine server port",
        "rate": "rate linkrate bandwidth capacity speed linkspeed",
        "rank": "rank globalrank rankid",
        "rack": "rack rackid rackname tor leaf",
        "flow": "flow",
        "core": "core",
        "start": "start",
        "end": "end",
        "share": "share",
    }.items()
    for name in names.split()
}
TIMES = ("release", "delay", "deadline")
MOMENTS = ("release", "deadline")
"""The times that may be timestamps."""


_RATE_HEADER = re.compile(r"(.*?)[\W_]*([kmgt])(bits?|bytes?|b)(ps|[/_ ]s(?:ec)?)\W*", re.I)


class Header(NamedTuple):
    column: str
    unit: str | None
    """A unit of size in its standard spelling, of time as written, or of a rate."""


def recognise(text: str) -> Header | None:
    if rate := _RATE_HEADER.fullmatch(text.strip()):
        stem = "".join(word for word in re.findall(r"[^\W_]+", rate[1].lower()) if word != "in")
        # All capitals, as in "GBPS", say nothing of bytes.
        in_bytes = rate[3].lower().startswith("byte") or (rate[3] == "B" and rate[4] != "PS")
        if _NAMES.get(stem.removesuffix("in")) == "rate":
            return Header("rate", f"{rate[2].upper()}{'B' if in_bytes else 'b'}ps")
    words = re.findall(r"[^\W_]+", text.lower())
    if (column := _NAMES.get("".join(words))) is not None:
        return Header(column, None)
    if len(words) == 1:  # As in "sizeMB" and "sizeInBytes".
        words = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=In)(?=[A-Z])", " ", text).lower().split()
    if not words:
        return None
    words = words[:-1] if words[-2:] in (["gbit", "s"], ["mbit", "s"]) else words
    stem = "".join(word for word in words[:-1] if word != "in")
    column, unit = _NAMES.get(stem), size_unit(words[-1])
    if unit and (column == "size" or (stem in ("", "num", "total", "flow") and words[-1] != "b")):
        return Header("size", unit)
    if column == "rate" and re.fullmatch("[kmgt](bps|bit)", words[-1]):
        return Header(column, f"{words[-1][0].upper()}bps")
    if column in TIMES and milliseconds(words[-1]) is not None:
        return Header(column, words[-1])
    return None


def known_columns(cells: Sequence[str | None], wanted: Collection[str]) -> set[str]:
    """Which of the wanted columns a row would name, if it were the header."""
    headers = (recognise(cell[:100]) for cell in cells[:2000] if cell)
    return {header.column for header in headers if header} & set(wanted)


def may_mean_bits(text: str) -> str | None:
    """The unit in a header such as "size (Mb)", whose small b is the usual sign for bits."""
    found = re.search(r"(?<![A-Z])[KMGTP]i?b(?![a-z])", text)
    return found and found[0]


def is_transport_port(text: str, other: str) -> bool:
    """Whether this header names a TCP port, beside another that names the host."""
    return ["port" in re.sub(r"[\W_]", "", t.lower())[-4:] for t in (text, other)] == [True, False]
