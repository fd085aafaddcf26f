"""Which files are the ranks of which job. They are read one at a time."""

from __future__ import annotations

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from warnings import catch_warnings

from pycoflow.errors import InputError, warn
from pycoflow.formats.documents import read_json_document
from pycoflow.formats.folders import files_in
from pycoflow.formats.settings import Settings, is_table
from pycoflow.formats.source import Source
from pycoflow.formats.text import decode_head
from pycoflow.formats.training import chakra, kineto
from pycoflow.formats.training.detection import is_chakra, is_kineto, refuse_other_forms
from pycoflow.formats.training.jobs import Job, cluster_of
from pycoflow.formats.training.matching import job_of
from pycoflow.formats.training.placing import build_draft
from pycoflow.formats.training.ranks import Rank
from pycoflow.model.draft import Draft

_Reader = Callable[[Source, Callable[[str], None]], Rank]
READERS: dict[str, _Reader] = {"kineto": kineto.read_rank, "chakra": chakra.read_rank}
_HEAD = 1 << 14
_GROUPS = re.compile(r'\s*\{\s*"[^"]*"\s*:\s*\[\s*\d')
_PART_OF_A_JOB = re.compile("rank|host|node|worker", re.I)
_LOOSE = -1
"""In place of an argument's number, for files that were given one by one."""


@dataclass
class _Traces:
    """The files of one job."""

    folder: Path
    format: str
    prefix: str
    """What the names of Chakra files start with."""
    argument: int
    """Which of the given paths they were found in."""
    files: list[Source] = field(default_factory=list)
    ranks: list[Rank] = field(default_factory=list)
    warnings: dict[str, str] = field(default_factory=dict)
    """Each with the first file that gave it. Ranks are mostly alike, so it is given once."""

    def read(self, reader: _Reader) -> None:
        self.ranks = [reader(file, partial(self._note, file.name)) for file in self.files]

    def _note(self, place: str, warning: str) -> None:
        self.warnings.setdefault(warning, place)

    @property
    def source(self) -> str:
        """The one file or the folder, as the user wrote it."""
        first = self.files[0]
        if len(self.files) == 1:
            return first.name
        inside = os.path.relpath(_folder_of(first) / first.path.name, self.folder)
        return first.name.removesuffix(inside).rstrip("/\\: ") or "."


def _read(format: str, sources: Sequence[Source], settings: Settings) -> Draft:
    jobs, files = read_jobs(sources, settings, format)
    cluster = cluster_of(jobs, ", ".join(source.name for source in sources), settings)
    draft = build_draft(cluster, settings.placement, settings.seed)
    draft.files += files
    if not is_table(settings.placement):
        draft.unused_options.add("encoding")
    return draft


read_kineto = partial(_read, "kineto")
read_chakra = partial(_read, "chakra")


def read_jobs(
    sources: Sequence[Source], settings: Settings, format: str | None
) -> tuple[list[Job], list[str]]:
    """The jobs, and the paths of the files read. `format` is that of files that do not show one."""
    found, others = _find(sources, format)
    if not found:
        for file in others[:8]:
            refuse_other_forms(file, file.head(_HEAD))
        names = ", ".join(source.name for source in sources)
        raise InputError(f"{names}: there is no trace of a rank in it.")
    for traces in found:
        traces.read(READERS[traces.format])
    found = _join_parts(found)
    jobs: list[Job] = []
    files: list[Source] = []
    uses = Counter[str]()
    prefixes = Counter(folder for folder, *_ in {(t.folder, t.prefix, t.format) for t in found})
    for traces in found:
        several = traces.prefix and prefixes[traces.folder] > 1
        name = traces.prefix if several else traces.folder.name or "job"
        uses[name] += 1
        if uses[name] > 1:
            name += f"#{uses[name]}"
        groups, groups_file = _groups(_beside(traces, others))
        files += traces.files
        if groups_file is not None:
            files.append(groups_file)
        jobs.append(_job(name, traces, groups, settings))
    if ignored := [file for file in others if file not in files]:
        more = f" and {len(ignored) - 1:,} more" if len(ignored) > 1 else ""
        warn(f"{ignored[0].name}{more}: not the trace of a rank, so it is ignored.")
    return jobs, [str(file.path.absolute()) for file in files]


def _folder_of(file: Source) -> Path:
    return Path(os.path.normpath(file.path.absolute().parent))


def _find(sources: Sequence[Source], format: str | None) -> tuple[list[_Traces], list[Source]]:
    """The traces in each folder, and the other files."""
    found: dict[tuple[Path, str, str, int], _Traces] = {}
    others: list[Source] = []
    for argument, source in enumerate(sources):
        for file in files_in(source):
            if is_chakra(file, expected=format == "chakra"):
                kind = "chakra"
            elif is_kineto(file.head(_HEAD)):
                kind = "kineto"
            elif format and len(sources) == 1 and file is source:
                refuse_other_forms(file, file.head(_HEAD))
                kind = format
            else:
                others.append(file)
                continue
            named = chakra.NAME.fullmatch(file.path.name) if kind == "chakra" else None
            prefix = named[1] if named else ""
            key = (_folder_of(file), kind, prefix, _LOOSE if file is source else argument)
            found.setdefault(key, _Traces(*key)).files.append(file)
    return list(found.values()), others


def _join_parts(found: list[_Traces]) -> list[_Traces]:
    """Join the folders of single ranks or hosts into their jobs, the nearest folders first."""
    for depth in range(max(len(traces.folder.parts) for traces in found), 0, -1):
        relatives: dict[object, list[_Traces]] = defaultdict(list)
        for traces in found:
            world = traces.ranks[0].world
            if len(traces.folder.parts) >= depth and len(traces.ranks) != world:
                ancestor = traces.folder.parts[:depth]
                relatives[ancestor, traces.format, traces.prefix, world].append(traces)
        for first, *rest in relatives.values():
            if rest and _are_one_job([first, *rest]):
                first.folder = Path(*first.folder.parts[:depth])
                for part in rest:
                    first.files += part.files
                    first.ranks += part.ranks
                    first.warnings = part.warnings | first.warnings
                joined = set(map(id, rest))
                found = [traces for traces in found if id(traces) not in joined]
    return found


def _are_one_job(parts: list[_Traces]) -> bool:
    """No rank may come twice. If some are missing, the folders must be numbered alike."""
    numbers = sorted(rank.number for part in parts for rank in part.ranks)
    if len(set(numbers)) < len(numbers):
        return False
    if numbers == list(range(parts[0].ranks[0].world or len(numbers))):
        return True
    if all(_PART_OF_A_JOB.search(part.folder.name) for part in parts):
        return True
    return len({(part.argument, re.sub(r"\d+", "", str(part.folder))) for part in parts}) == 1


def _job(name: str, traces: _Traces, groups: dict[str, tuple[int, ...]], settings: Settings) -> Job:
    for warning, place in traces.warnings.items():
        warn(f"{place}: {warning}")
    source = traces.source
    job = job_of(name, source, traces.ranks, groups, settings.ranks)
    if traces.format == "chakra" and job.has_cycle():
        traces.read(partial(chakra.read_rank, data_only=True))
        with catch_warnings(action="ignore"):  # They were all given above.
            job = job_of(name, source, traces.ranks, groups, settings.ranks)
        if not job.has_cycle():
            warn(
                f"{source}: its ranks would deadlock if each computed one node at a time, so "
                "nodes run at once."
            )
    unsized = any(rank.unsized for rank in traces.ranks)
    if not unsized and not any(transfer.name for transfer in job.transfers):
        raise InputError(
            f"{source}: there is no communication in it. Record a step of a job that runs on "
            "several ranks, with CPU and CUDA activities."
        )
    return job


def _beside(traces: _Traces, others: Sequence[Source]) -> list[Source]:
    """The files that may list the job's groups."""
    folders = {traces.folder, *map(_folder_of, traces.files)}
    beside = [file for file in others if _folder_of(file) in folders]
    if traces.argument == _LOOSE and traces.format == "chakra" and not beside:
        return [Source(file) for file in sorted(traces.folder.glob("*.json"))]
    return beside


def _groups(files: Sequence[Source]) -> tuple[dict[str, tuple[int, ...]], Source | None]:
    """From the first JSON file that lists ranks under groups' names."""
    for file in files:
        with suppress(InputError):
            if ".json" not in file.path.suffixes or not _GROUPS.match(
                decode_head(file.head(_HEAD))
            ):
                continue
            document = read_json_document(file, None)
            if all(
                isinstance(v, list) and all(type(r) is int and r >= 0 for r in v)
                for v in document.values()
            ):
                return {name: tuple(dict.fromkeys(ranks)) for name, ranks in document.items()}, file
    return {}, None
