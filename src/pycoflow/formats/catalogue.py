"""The table of input formats: how each is recognised, and what reads it. Readers load when used."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from pycoflow.errors import InputError
from pycoflow.formats.documents import read_json_document, without_wrapping
from pycoflow.formats.folders import files_in, is_archive
from pycoflow.formats.settings import FOR_TRAINING, Settings
from pycoflow.formats.source import Source
from pycoflow.formats.spark.logs import belongs_to_a_log, is_spark
from pycoflow.formats.text import decode_head
from pycoflow.formats.traces.coflowlib import is_coflowlib
from pycoflow.formats.traces.shuffles import trace_format
from pycoflow.formats.training.detection import is_chakra, is_kineto, refuse_other_forms
from pycoflow.lazy import load
from pycoflow.model.draft import Draft


class Format(NamedTuple):
    reader: str
    """A function from the source, or all of them if `several`, and the settings to a draft."""
    several: bool = False
    training: bool = False


_TABLE = Format("formats.tables.workload:read_flow_table")
FORMATS = {
    **dict.fromkeys(("table", "csv", "tsv", "parquet", "xlsx"), _TABLE),
    "json": Format("formats.native:read_json"),
    "coflow-benchmark": Format("formats.traces.shuffles:read_benchmark"),
    "weaver": Format("formats.traces.shuffles:read_weaver"),
    "sincronia": Format("formats.traces.shuffles:read_sincronia"),
    "coflowlib": Format("formats.traces.coflowlib:read_coflowlib"),
    "spark": Format("formats.spark.stages:read_spark", several=True),
    "kineto": Format("formats.training.recordings:read_kineto", several=True, training=True),
    "chakra": Format("formats.training.recordings:read_chakra", several=True, training=True),
    "cluster": Format("formats.cluster:read_cluster", training=True),
    "wfformat": Format("formats.traces.wfformat:read_wfformat"),
}
_TABLE_NAMES = (".csv", ".tsv", ".xlsx", ".parquet")
_BINARY_TABLES = (b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""How Parquet files and workbooks start."""
_GLANCE = 1 << 14
_CLUSTER = re.compile(r"^\[\[jobs\]\]\s*$", re.MULTILINE)
_DOCUMENT = Format("formats.catalogue:read_document")


def read_draft(sources: Sequence[Source], format: str | None, settings: Settings) -> Draft:
    kind = FORMATS[format] if format else _common_format(sources)
    if len(sources) > 1 and not kind.several:
        raise _only_one(sources[0])
    for key in FOR_TRAINING if not kind.training else ():
        if (value := getattr(settings, key)) is not None and not (
            isinstance(value, int) and value == 1
        ):
            flag = key.replace("_", "-")
            raise InputError(
                f"{sources[0].name}: --{flag} applies only to training traces and cluster files, "
                "and this input is neither."
            )
    reader: Callable[..., Draft] = load(kind.reader)
    draft = reader(sources if kind.several else sources[0], settings)
    if kind is _TABLE and settings.encoding and sources[0].head(4).startswith(_BINARY_TABLES):
        draft.unused_options.add("encoding")
    return draft


def _common_format(sources: Sequence[Source]) -> Format:
    """That of the first that has one. Its reader passes over stray files, as of a glob."""
    if len(sources) == 1:
        return _detect(sources[0])
    for source in sources:
        if not source.path.exists() or source.path.suffix.lower() in _TABLE_NAMES:
            source.head()
            raise _only_one(source)
    for source in sources:
        with suppress(InputError):
            if (kind := _detect(source)).several:
                return kind
    raise _only_one(sources[0])


def _only_one(source: Source) -> InputError:
    return InputError(
        f"{source.name}: only Spark event logs and training traces can be read several at a time. "
        "Give a coflow table with --coflows."
    )


def _detect(source: Source) -> Format:
    if source.path.is_dir() or is_archive(source):
        return _of_folder(source)
    if is_chakra(source):
        return FORMATS["chakra"]
    head = source.head()
    if head.startswith(_BINARY_TABLES):
        return _TABLE
    if not head and belongs_to_a_log(source):
        return FORMATS["spark"]
    text = without_wrapping(decode_head(head).encode()).decode().lstrip()
    if "\0" in text[:1000]:
        raise InputError(f"{source.name}: this is binary data in an unknown format.")
    if ".toml" in source.path.suffixes[-2:] or _CLUSTER.search(text):
        return FORMATS["cluster"]
    if text.startswith("{") or (text.startswith("[") and text[1:].lstrip()[:1] in '[{"]'):
        if is_spark(head):
            return FORMATS["spark"]
        if '"coflows"' not in text:
            refuse_other_forms(source, head)
        return FORMATS["kineto"] if is_kineto(head) else _DOCUMENT
    return FORMATS["coflowlib" if is_coflowlib(text) else trace_format(text) or "table"]


def _of_folder(source: Source) -> Format:
    """By the first file that tells."""
    others: list[tuple[Source, bytes]] = []
    for file in files_in(source):
        with suppress(InputError):
            if is_chakra(file):
                return FORMATS["chakra"]
            if belongs_to_a_log(file) or is_spark(head := file.head(_GLANCE)):
                return FORMATS["spark"]
            if is_kineto(head):
                return FORMATS["kineto"]
            others += [(file, head)] * (file.path.suffix == ".json" and len(others) < 8)
    for file, head in others:
        refuse_other_forms(file, head)
    return FORMATS["spark"]


def read_document(source: Source, settings: Settings) -> Draft:
    """JSON whose keys tell its format only once it is parsed."""
    from pycoflow.formats import native
    from pycoflow.formats.traces.wfformat import workflow_draft

    document = read_json_document(source, settings.encoding, native.pack_flows)
    if isinstance(document, dict) and "workflow" in document and "coflows" not in document:
        return workflow_draft(document, source.name, settings)
    return native.native_draft(document, source.name)
