"""What NVIDIA's nccl-tests write, as text or as JSON: the devices, and a row for each size.

The text's columns between the data type and the time differ between versions and collectives, and
some are blank. So the time is found as the number that the size and the next column, the algorithm
bandwidth, agree with. A launcher may put anything before each line.
"""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pycoflow.errors import InputError
from pycoflow.formats.documents import read_json_document
from pycoflow.formats.source import Source
from pycoflow.formats.text import decode
from pycoflow.model.draft import amount

_START = re.compile(r"(^|# )nThread \d+ nGpus")
_DEVICE = re.compile(
    r"#\s+Rank\s+(\d{1,7})\s+(?:Group\s+(\d{1,7})\s+)?(?:Pid\s+\d+\s+)?on\s+(\S+)\s+device"
)
_ROW = re.compile(r"(?<![\w.])(?=(\d{1,18})\s+\d{1,18}\s+[a-z]\w*\s+(.*))")
_NUMBER = re.compile(r"\d{1,20}(?:\.\d*)?(?:e[-+]?\d\d?)?")
_PROGRAM = re.compile(r"Collective test starting: (\w+?)_perf")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_DEBUG_LINE = re.compile(r"[A-Za-z][\w.-]{0,255}:\d+:\d+ \[\d+\] NCCL INFO .*\n")
"""NCCL may print one in the middle of a row."""
_FORCED = re.compile(r"NCCL_ALGO(?: set by environment to |=)(\S+)")
_TUNED = re.compile(r"(\d{1,18}) Bytes -> Algo (\w+)")
_ALGORITHMS = ("tree", "ring", "collnetdirect", "collnetchain", "nvls", "nvlstree")
"""By NCCL's numbers for them."""
_CARDS = re.compile(r"NET/(?:IB|Socket) : Using((?: \[\d+\]\S+)+)")
_FEWEST_SIZES = 3
"""Two sizes always fit a rate and a latency, which would say nothing of the fit's error."""


class Row(NamedTuple):
    size: int
    """Of the whole array, in bytes."""
    microseconds: float
    bus_factor: float
    """The bus bandwidth over the algorithm bandwidth, which depends on the collective."""
    reduces: bool
    has_root: bool
    checked_only_out_of_place: bool


@dataclass
class Run:
    place: str
    program: str | None
    """Such as "all_reduce". Older versions do not print it."""
    groups: list[list[str]]
    """The host of each rank in each group. All groups run at once, and the first is timed."""
    rows: list[Row]
    algorithm: str | None = None
    """The one that the environment forces, in lower case and without underscores."""
    algorithm_by_size: dict[int, str] = field(default_factory=dict)
    """Those that NCCL says it chose."""
    connected_nvls_tree: bool = False
    nvlink_between_hosts: bool = False
    nics: int | None = None
    """How many NCCL found on a host."""


def read_runs(source: Source) -> list[Run]:
    """Every run in a log. Raises InputError if any is unfit for calibration."""
    text = _COLOUR.sub("", decode(source.read(), source.name))
    if re.match(r'\s*\{\s*"', text) and not _DEVICE.search(text):
        return [_checked(_json_run(read_json_document(source, None), source.name))]
    lines = text.splitlines()
    starts = [n for n, line in enumerate(lines) if _START.search(line)]
    if not starts and not _DEVICE.search(text):
        raise _not_nccl_tests(source.name)
    edges = [0, *(start - ("starting" in lines[start - 1]) for start in starts[1:]), len(lines)]
    runs = []
    try:
        for low, high in itertools.pairwise(edges):
            place = f"{source.name}, line {low + 1}" if len(edges) > 2 else source.name
            runs.append(_checked(_text_run("\n".join(lines[low:high]) + "\n", place)))
    except InputError:
        _refuse_separate_runs(text, source.name)
        raise
    return runs


def _not_nccl_tests(name: str) -> InputError:
    return InputError(
        f"{name}: this is not the output of nccl-tests, which starts with a line "
        '"# nThread ... nGpus ...". Give the output of a program such as all_reduce_perf.'
    )


def _refuse_separate_runs(text: str, name: str) -> None:
    devices = _DEVICE.findall(text)
    first = {host for rank, _, host in devices if int(rank) == 0}
    if len(first) > 1 and first == {host for _, _, host in devices}:
        raise InputError(
            f"{name}: {len(first):,} hosts each call themselves rank 0, so each ran alone. "
            "The tests were built without MPI=1. Build them with make MPI=1, and run them again."
        ) from None


def _checked(run: Run) -> Run:
    if not run.groups:
        raise InputError(
            f'{run.place}: the list under "Using devices" is missing. Keep all the output.'
        )
    if len(set(run.groups[0])) < 2:
        ranks = "all its ranks" if len(run.groups) == 1 else "all ranks of its first group"
        raise InputError(
            f"{run.place}: {ranks} are on one host, so it did not measure the network. "
            "Run the test on two or more hosts."
        )
    if (sizes := len({row.size for row in run.rows})) < _FEWEST_SIZES:
        raise InputError(
            f"{run.place}: it has too few sizes: {sizes}, where a fit needs {_FEWEST_SIZES}. "
            "Run the test with a range, such as -b 32M -e 8G -f 2."
        )
    return run


def _groups(devices: list[tuple[Any, Any, Any]]) -> list[list[str]]:
    """From each device's rank, group and host."""
    groups: dict[int, dict[int, str]] = defaultdict(dict)
    for rank, group, host in devices:
        groups[int(group or 0)][int(rank)] = str(host)
    return [list(hosts.values()) for hosts in groups.values()]


def _text_run(text: str, place: str) -> Run:
    if "Avg bus bandwidth" not in text:
        raise InputError(
            f'{place}: the log is cut short, since it lacks the closing line "Avg bus bandwidth". '
            "Run the test again, and keep all its output."
        )
    program = _PROGRAM.search(text)
    rows = map(_text_row, _DEBUG_LINE.sub("", text).splitlines())
    return Run(
        place,
        program[1] if program else None,
        _groups(_DEVICE.findall(text)),
        [row for row in rows if row is not None],
        _forced_algorithm(text),
        {int(size): _algorithm_name(name) for size, name in _TUNED.findall(text)},
        connected_nvls_tree="Connected NVLS tree" in text,
        nvlink_between_hosts="via P2P/MNNVL" in text,
        nics=min((listed.count("[") for listed in _CARDS.findall(text)), default=None),
    )


def _forced_algorithm(text: str) -> str | None:
    """A list of algorithms, or one to exclude, leaves NCCL a choice."""
    found = _FORCED.search(text)
    name = _algorithm_name(found[1].strip("'\"").rpartition("allreduce:")[2]) if found else None
    return name if name in _ALGORITHMS else None


def _algorithm_name(text: str) -> str:
    numbered = {str(number): name for number, name in enumerate(_ALGORITHMS)}
    return numbered.get(text, text.lower().replace("_", ""))


def _text_row(line: str) -> Row | None:
    """The out-of-place time, which comes first. The oldest versions print it in ms."""
    for match in _ROW.finditer(line[:2000]):
        size = int(match[1])
        cells = match[2].split()
        for at in range(min(len(cells) - 2, 3) if size else 0):
            if not all(map(_NUMBER.fullmatch, cells[at : at + 3])):
                continue
            time, algorithm, bus = map(float, cells[at : at + 3])
            for microseconds in (time, 1000 * time) if time else ():
                if abs(size / microseconds / 1000 - algorithm) <= 0.006 + 0.06 * algorithm:
                    return Row(
                        size,
                        microseconds,
                        bus / algorithm if algorithm else 0.0,
                        reduces=cells[0].isalpha() and cells[0] != "none",
                        has_root=at > 0 and cells[at - 1].isdigit(),
                        checked_only_out_of_place=cells[at + 4 :].count("N/A") == 1
                        and cells[at + 3] != "N/A",
                    )
    return None


def _json_run(document: Any, name: str) -> Run:
    """What the option -J writes."""
    if "results" not in document or "config" not in document:
        raise _not_nccl_tests(name)
    try:
        program = re.search(r"(\w+?)_perf", str(document["args"][0]).rpartition("/")[2])
        devices = [
            (d["rank"], d.get("group"), d["hostname"]) for d in document["config"]["devices"]
        ]
        return Run(
            name,
            program[1] if program else None,
            _groups(devices),
            [_json_row(result, name) for result in document["results"] if result["size"]],
            _forced_algorithm("\n".join(document.get("env", ()))),
        )
    except InputError:
        raise
    except (TypeError, LookupError, AttributeError, ValueError, ArithmeticError) as error:
        cause = "is not laid out as expected"
        if isinstance(error, KeyError):
            cause = f'lacks the key "{error.args[0]}"'
        raise InputError(
            f"{name}: this JSON of nccl-tests (-J) {cause}. Give the text that the run printed."
        ) from error


def _json_row(result: dict[str, Any], place: str) -> Row:
    timed = result["out_of_place"] or result["in_place"]
    size = int(amount(result["size"], "size", place))
    if not (time := amount(timed["time"], "time", place)):
        raise InputError(f"{place}: the time of size {size:,} is zero.")
    return Row(
        size,
        time,
        timed["bus_bw"] / timed["alg_bw"],
        reduces=result["redop"].strip() not in ("", "none"),
        has_root=str(result["root"]).strip().isdigit(),
        checked_only_out_of_place=timed["nwrong"] is not None
        and result["in_place"]["nwrong"] is None,
    )
