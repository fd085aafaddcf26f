"""Any supported input as an instance."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from pycoflow.errors import InputError, check_choice
from pycoflow.formats.documents import parse_json
from pycoflow.formats.native import pack_flows, read_native
from pycoflow.formats.source import AnyPath, Source
from pycoflow.formats.spark import read_spark
from pycoflow.formats.spark_events import is_spark
from pycoflow.formats.text import decode, glimpse, to_utf8, unix_lines
from pycoflow.formats.traces import read_trace, trace_format
from pycoflow.formats.wfformat import read_wfformat
from pycoflow.model.draft import Draft
from pycoflow.model.instance import Instance

_TABLES = ("table", "csv", "tsv", "parquet", "xlsx")
_TRACES = ("coflow-benchmark", "weaver", "sincronia")
FORMATS = (*_TABLES, "json", *_TRACES, "spark", "wfformat")


def read(
    path: AnyPath | Sequence[AnyPath],
    *,
    coflows: Any = None,
    rate: float | str | None = None,
    zero_release: bool = False,
    format: str | None = None,
    encoding: str | None = None,
) -> Instance:
    """Read a flow table, JSON, a trace, a WfFormat workflow, or one or more Spark event logs.

    Args:
        path: A file, "-" for standard input, or for Spark a folder or a list of logs.
        coflows: A coflow table to lay over the input, as a path or a data frame.
        rate: The port rate, as a number (size a time unit) or with a unit ("100Gbps").
        zero_release: Set every release to 0, after the coflow table.
        format: The input's format, if its content should not decide.
        encoding: The code page of text that is not UTF-8 or UTF-16.

    Raises:
        InputError: The input is wrong. The message names the file, the place and the cause.
    """
    sources = [Source(p) for p in path] if isinstance(path, list | tuple) else [Source(path)]  # type: ignore[arg-type]
    if not sources:
        raise InputError("no input was given.")
    if format is not None:
        check_choice("format", format, FORMATS)
    kinds = [format or _detect(source) for source in sources]
    if set(kinds) == {"spark"}:
        draft = read_spark(sources)
    elif len(sources) > 1:
        other = next(s for s, kind in zip(sources, kinds, strict=True) if kind != "spark")
        raise InputError(
            f"{other.name}: only Spark event logs can be read several at a time. "
            "Give a coflow table with --coflows."
        )
    else:
        draft = _read_one(sources[0], kinds[0], encoding)
    return finish(draft, coflows, rate, zero_release, encoding)


def finish(
    draft: Draft,
    coflows: Any,
    rate: float | str | None,
    zero_release: bool,
    encoding: str | None = None,
) -> Instance:
    if coflows is not None:
        from pycoflow.formats import frames, table, tables

        if isinstance(coflows, str | os.PathLike):
            layer = tables.open_table(Source(coflows), table.COFLOWS, encoding)
        else:
            layer = frames.frame_table(coflows, "the coflow frame", table.COFLOWS)
        tables.lay_over(layer, draft)
    return draft.build(rate, zero_release)


def _detect(source: Source) -> str:
    if source.path.is_dir():
        return "spark"
    head = source.head()
    if head.startswith((b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "table"
    text = glimpse(head).lstrip()
    if "\0" in text[:1000]:
        raise InputError(f"{source.name}: binary data, in no format that pycoflow reads.")
    if text.startswith("{") or (text.startswith("[") and text[1:].lstrip()[:1] in '[{"]'):
        return "spark" if is_spark(head) else "document"
    return trace_format(text) or "table"


def _read_one(source: Source, kind: str, encoding: str | None) -> Draft:
    if kind in _TABLES:
        from pycoflow.formats import table, tables

        return tables.read_flows(tables.open_table(source, table.FLOWS, encoding))
    if kind in _TRACES:
        return read_trace(decode(source.read(), source.name, encoding), source.name, kind)
    document = parse_json(
        unix_lines(to_utf8(source.read(), source.name, encoding)), source.name, pack_flows
    )
    workflow = isinstance(document, dict) and "workflow" in document and "coflows" not in document
    if kind == "wfformat" or (kind == "document" and workflow):
        return read_wfformat(document, source.name)
    return read_native(document, source.name)
