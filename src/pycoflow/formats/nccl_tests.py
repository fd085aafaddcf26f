"""The text that NVIDIA's nccl-tests print: the devices, and a row for each message size.

The columns between the data type and the time differ between versions and collectives, and some
are blank. So the time is found as the number that the size and the next column, the algorithm
bandwidth, agree with.
"""

from __future__ import annotations

import itertools
import re
from collections import Counter
from typing import NamedTuple

from pycoflow.errors import InputError, warn
from pycoflow.formats.source import Source
from pycoflow.formats.text import decode

_LAUNCHER = r"^(?:\[\d+,\d+\]<stdout>:|\s*\d+: )?"
"""What mpirun and srun may put before each line."""
_DEVICE = re.compile(
    r"#\s+Rank\s+(\d{1,7})\s+(?:Group\s+(\d+)\s+)?(?:Pid\s+\d+\s+)?on\s+(\S+)\s+device"
)
_ROW = re.compile(_LAUNCHER + r"\s*(?:\d{4}-\S+ \S+\s+)?(\d{1,18})\s+\d+\s+[a-z]\w*\s+(.*)")
_NUMBER = re.compile(r"\d{1,20}(?:\.\d*)?(?:e[-+]?\d\d?)?")
_PROGRAM = re.compile(r"Collective test starting: (\w+?)_perf")
_KINDS = {
    "all_reduce": "all-reduce",
    "all_gather": "all-gather",
    "reduce_scatter": "reduce-scatter",
    "alltoall": "all-to-all",
    "broadcast": "broadcast",
    "reduce": "reduce",
}
_FEWEST_SIZES = 3
"""Two sizes always fit a rate and a latency, which would say nothing of the fit's error."""


class Run(NamedTuple):
    place: str
    kind: str
    ranks: int
    ranks_per_host: int
    sizes: list[int]
    """Of the whole array, in bytes."""
    microseconds: list[float]


class _Row(NamedTuple):
    size: int
    microseconds: float
    bus_factor: float
    """The bus bandwidth over the algorithm bandwidth, which depends on the collective."""
    reduces: bool


def read_runs(source: Source) -> list[Run]:
    """Every run in a log. Raises InputError if any is unfit for calibration."""
    lines = decode(source.read(), source.name).splitlines()
    starts = [n for n, line in enumerate(lines) if re.search(r"(^|# )nThread \d+ nGpus", line)]
    if not starts and not any(map(_DEVICE.search, lines)):
        raise InputError(
            f"{source.name}: this is not the output of nccl-tests, which starts with a line "
            '"# nThread ... nGpus ...". Give the output of a program such as all_reduce_perf.'
        )
    edges = [0, *(start - ("starting" in lines[start - 1]) for start in starts[1:]), len(lines)]
    return [
        _run(
            lines[low:high], source.name + f", line {low + 1}" * (len(edges) > 2), source.path.name
        )
        for low, high in itertools.pairwise(edges)
    ]


def _run(lines: list[str], place: str, file_name: str) -> Run:
    if not any("Avg bus bandwidth" in line for line in lines):
        raise InputError(
            f'{place}: the log is cut short, since it lacks the closing line "Avg bus bandwidth". '
            "Run the test again, and keep all its output."
        )
    devices = {m[1]: m[3] for m in map(_DEVICE.search, lines) if m and m[2] in (None, "0")}
    per_host = Counter(devices.values())
    if not devices:
        raise InputError(
            f'{place}: the list under "Using devices" is missing. Keep all the output.'
        )
    if len(per_host) < 2:
        raise InputError(
            f"{place}: all its ranks are on one host, so it did not measure the network. "
            "Run the test on two or more hosts."
        )
    rows = [row for row in map(_row, lines) if row is not None]
    if (sizes := len({row.size for row in rows})) < _FEWEST_SIZES:
        raise InputError(
            f"{place}: it has too few sizes: {sizes}, where a fit needs {_FEWEST_SIZES}. "
            "Run the test with a range, such as -b 32M -e 8G -f 2."
        )
    return Run(
        place,
        _kind(lines, file_name, max(rows), len(devices), place),
        len(devices),
        max(per_host.values()),
        [row.size for row in rows],
        [row.microseconds for row in rows],
    )


def _row(line: str) -> _Row | None:
    """The out-of-place time, which comes first. The oldest versions print it in ms."""
    if (match := _ROW.match(line)) is None or not (size := int(match[1])):
        return None
    cells = match[2].split()
    for at in range(min(len(cells) - 2, 3)):
        if all(map(_NUMBER.fullmatch, cells[at : at + 3])):
            time, algorithm, bus = map(float, cells[at : at + 3])
            for microseconds in (time, 1000 * time) if time else ():
                if abs(size / microseconds / 1000 - algorithm) <= 0.006 + 0.06 * algorithm:
                    reduces = cells[0].isalpha() and cells[0] != "none"
                    return _Row(size, microseconds, bus / algorithm if algorithm else 0.0, reduces)
    return None


def _kind(lines: list[str], file_name: str, largest: _Row, ranks: int, place: str) -> str:
    """Newer versions name the program. For older ones, the largest size's bus bandwidth tells."""
    if named := next(filter(None, map(_PROGRAM.search, lines)), None):
        if named[1] not in _KINDS:
            raise InputError(
                f"{place}: pycoflow cannot calibrate from {named[1]}_perf. Use all_reduce_perf."
            )
        return _KINDS[named[1]]
    hint = re.sub("[^a-z]", "", file_name.lower())
    if abs(largest.bus_factor / ((ranks - 1) / ranks) - 1) < min(0.1, 0.5 / ranks):
        if largest.reduces:
            return "reduce-scatter"
        if "alltoall" not in hint and "allgather" not in hint:
            warn(f"{place}: the log does not name its collective, which is taken to be all-gather.")
        return "all-to-all" if "alltoall" in hint else "all-gather"
    if largest.reduces and abs(largest.bus_factor / (2 * (ranks - 1) / ranks) - 1) < 0.1:
        return "all-reduce"
    return "reduce" if largest.reduces else "broadcast"
