"""Which files are the ranks of which job. They are read one at a time."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from warnings import catch_warnings

from pycoflow.errors import InputError, warn
from pycoflow.formats.documents import read_json_document
from pycoflow.formats.folders import files_in
from pycoflow.formats.settings import Settings
from pycoflow.formats.source import Source
from pycoflow.formats.text import decode_head
from pycoflow.formats.training import chakra, kineto
from pycoflow.formats.training.detection import is_chakra, is_kineto
from pycoflow.formats.training.jobs import Job, build_draft
from pycoflow.formats.training.matching import job_of
from pycoflow.formats.training.ranks import Rank
from pycoflow.model.draft import Draft

_Reader = Callable[[Source, Callable[[str], None]], Rank]
_HEAD = 1 << 14
_GROUPS = re.compile(r'\s*\{\s*"[^"]*"\s*:\s*\[\s*\d')


def read_kineto(sources: Sequence[Source], settings: Settings) -> Draft:
    return _read(sources, settings, kineto.read_rank)


def read_chakra(sources: Sequence[Source], settings: Settings) -> Draft:
    return _read(sources, settings, chakra.read_rank)


def _read(sources: Sequence[Source], settings: Settings, usual: _Reader) -> Draft:
    recordings: dict[tuple[object, ...], list[tuple[Source, _Reader]]] = {}
    others: list[Source] = []
    for turn, source in enumerate(sources):
        for file in files_in(source):
            named = chakra.NAME.fullmatch(file.path.name)
            if is_chakra(file):
                reader: _Reader = chakra.read_rank
            elif is_kineto(file.head(_HEAD)):
                reader = kineto.read_rank
            elif len(sources) == 1 and file is source:
                reader = usual
            else:
                others.append(file)
                continue
            key = (
                file.path.absolute().parent,
                named and named[1],
                reader,
                file is source or turn + 2,
            )
            recordings.setdefault(key, []).append((file, reader))
    name = ", ".join(source.name for source in sources)
    if not recordings:
        raise InputError(f"{name}: there is no trace of a rank in it.")
    jobs, used, files = list[Job](), Counter[str](), []
    sharing = Counter(key[0] for key in {key[:3] for key in recordings})
    for (folder, prefix, kind, given), members in recordings.items():
        path = Path(os.path.normpath(str(folder)))
        label = str(prefix) if prefix and sharing[folder] > 1 else path.name or "job"
        used[label] += 1
        beside = [file for file in others if file.path.absolute().parent == folder]
        if given is True and kind is chakra.read_rank and not beside:
            beside = [Source(file) for file in sorted(path.glob("*.json"))]
        groups, groups_file = _groups(beside)
        others = [file for file in others if file is not groups_file]
        files += [file for file, _ in members] + [groups_file] * (groups_file is not None)
        label += f"#{used[label]}" * (used[label] > 1)
        jobs.append(_job(label, members, groups, settings))
    if others:
        more = f" and {len(others) - 1:,} more" * (len(others) > 1)
        warn(f"{others[0].name}{more}: not the trace of a rank, so it is ignored.")
    draft = build_draft(jobs, name, settings)
    draft.files += (str(file.path.absolute()) for file in files if file)
    return draft


def _job(
    name: str,
    files: list[tuple[Source, _Reader]],
    groups: dict[str, tuple[int, ...]],
    settings: Settings,
) -> Job:
    first, warnings = files[0][0], dict[str, str]()
    ranks = [read(file, partial(_note, warnings, file.name)) for file, read in files]
    for warn_once, place in warnings.items():
        warn(f"{place}: {warn_once}")
    source = (
        first.name
        if len(files) == 1
        else first.name.removesuffix(first.path.name).rstrip("/\\: ") or "."
    )
    job = job_of(name, source, ranks, groups, settings.ranks)
    if files[0][1] is chakra.read_rank and job.has_cycle():
        reader = partial(chakra.read_rank, data_only=True)
        with catch_warnings(action="ignore"):  # They were all given above.
            job = _job(name, [(file, reader) for file, _ in files], groups, settings)
        if not job.has_cycle():
            warn(
                f"{source}: its ranks would deadlock if each computed one node at a time, so "
                "nodes run at once."
            )
    if not any(transfer.name for transfer in job.transfers):
        raise InputError(
            f"{source}: there is no communication in it. Record a step of a job that runs on "
            "several ranks, with CPU and CUDA activities."
        )
    return job


def _note(warnings: dict[str, str], place: str, warn_once: str) -> None:
    """Ranks are mostly alike, so each warning is given once."""
    warnings.setdefault(warn_once, place)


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
