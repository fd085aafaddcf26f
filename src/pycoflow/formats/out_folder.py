"""The folder of a run's results: nothing in it replaces an input, and no earlier result stays."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from pycoflow.errors import InputError, printable
from pycoflow.formats.safe_files import prepare_folder, replacing_all
from pycoflow.formats.source import AnyPath
from pycoflow.model.instance import Instance

COMPARED = ("summary.json", "comparison.csv", "coflows.csv", "job_times.csv", "report.html")
REPLAYED = ("summary.json", "replay.csv", "report.html")
SWEPT = ("results.csv", "results.parquet", "summary.csv", "report.html")

_STARTS = {
    "summary.json": (b'{\n  "format": 1,\n  "m', b'[\n  {\n    "format": 1,\n    "m'),
    "coflows.csv": (b"coflow,job,weight,release,ready,", b"method,cores,coflow,job,"),
    "job_times.csv": (b"job,weight,release,completion,", b"method,cores,job,weight,"),
    "segments.csv": (
        b"coflow,flow,src,dst,core,start,end,share\n",
        b"coflow,flow,src,dst,core,start,end,share,spine\n",
        b"coflow,flow,src,dst,core,start,end,share,route\n",
    ),
    "classes.csv": (b"time,coflow,class,dscp",),
    "job_classes.csv": (b"job,class,dscp,nccl_ib_tc",),
    "replay.csv": (b"method,coflow,job,",),
    "late.csv": (b"coflow,late_by,cause,",),
    "comparison.csv": (b"method,cores,value,lower_bound,",),
    "results.csv": (b"input,",),
    "results.parquet": (b"PAR1",),
    "summary.csv": (b"input,",),
    "summary.tex": (b"% pycoflow sweep",),
}
"""How each file that any command writes begins."""
_OF_A_SWEEP = (*SWEPT[:3], "summary.tex")


def solved(
    instance: Instance, classes: int | None, per_job: bool, segments: bool = True
) -> list[str]:
    """The names of the files that one result is saved as."""
    optional = {
        "segments.csv": segments,
        "job_classes.csv": per_job,
        "late.csv": instance.has_deadlines,
        "classes.csv": classes is not None,
    }
    always = ["summary.json", "coflows.csv", "job_times.csv", "report.html"]
    return always + [name for name, wanted in optional.items() if wanted]


def _same(one: AnyPath, other: AnyPath) -> bool:
    try:
        return Path(one).samefile(other)
    except (OSError, ValueError):
        return False


def claim(folder: AnyPath, names: Iterable[str], inputs: Sequence[AnyPath]) -> None:
    """Find out before a long run, not after it, that its results could not or must not be saved."""
    for path in (Path(os.path.realpath(folder), name) for name in names):
        for given in inputs if path.exists() else ():
            if _same(path, given):
                raise InputError(
                    f"{printable(os.fspath(folder))}: the results' {path.name} would replace the "
                    f"input {printable(os.fspath(given))}. Choose another folder for --out."
                )
    prepare_folder(folder)


@contextmanager
def results_in(
    folder: AnyPath, names: Sequence[str], inputs: Sequence[AnyPath]
) -> Iterator[dict[str, Path]]:
    """Where to write these files. Once all are, they replace all that an earlier run left."""
    claim(folder, names, inputs)
    stale = [path for path in _earlier_results(Path(folder)) if path.name not in names]
    with replacing_all(folder, names) as paths:
        yield paths
    for path in stale:
        if not any(_same(path, given) for given in inputs):
            with suppress(OSError):
                path.unlink()


def _earlier_results(folder: Path) -> list[Path]:
    """Files with our names and our first bytes, if the folder shows that we ran there."""
    found = {}
    for name, starts in _STARTS.items():
        if (path := folder / name).is_file() and not path.is_symlink():
            with suppress(OSError), path.open("rb") as file:
                if (head := file.read(2000).replace(b"\r", b"")).startswith(starts):
                    found[name] = head
    swept = b"pycoflow_version" in found.get("results.csv", b"")
    ran = "summary.json" in found
    return [folder / name for name in found if (swept if name in _OF_A_SWEEP else ran)]
