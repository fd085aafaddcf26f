"""How training traces are told from other files, without loading their readers."""

from __future__ import annotations

import re

from pycoflow.errors import InputError
from pycoflow.formats.source import Source
from pycoflow.formats.text import decode_head

_GLANCE = 200
"""Bytes that show whether a file is Chakra's."""
_CHAKRA_START = re.compile(
    rb"[\x80-\xff]?[\x00-\x7f](\n[\x03-\x08]\d+\.\d|\x12.\n\x06schema)", re.DOTALL
)
"""The length of the first record, and then its version or its attribute "schema"."""
_CHAKRA_JSON = re.compile(r'"workload_graph"\s*:|"type"\s*:\s*"(COMP|COMM_\w+|METADATA)_NODE"')


def is_kineto(head: bytes) -> bool:
    keys = re.search(
        r'"(traceEvents|distributedInfo|deviceProperties|coflows|workflow)"\s*:', decode_head(head)
    )
    return keys is not None and keys[1] not in ("coflows", "workflow")


def refuse_other_forms(source: Source, head: bytes) -> None:
    """Name the JSON files that are easily taken for a trace that can be read."""
    text = decode_head(head)
    if re.match(r'\s*\{\s*"schema"\s*:', text) and re.search(r'"nodes"\s*:\s*\[', text):
        raise InputError(
            f"{source.name}: this is a PyTorch execution trace, which has no times. Give the "
            "profiler's trace of the same run, or convert the two with Chakra to .et files."
        )
    if _CHAKRA_JSON.search(text):
        raise InputError(
            f"{source.name}: this is Chakra's JSON form, which pycoflow does not read. Give the "
            ".et files that it was made from."
        )


def is_chakra(source: Source, expected: bool = False) -> bool:
    """By its name or the version in its first record, since the format has no magic number.

    Where Chakra files are `expected`, any binary file with a number in its name is one.
    """
    if {".et", ".chakra"} & set(source.path.suffixes[-2:]):
        return True
    head = source.head(_GLANCE)[:_GLANCE]
    if _CHAKRA_START.match(head):
        return True
    numbered = re.search(r"\d", source.path.name) is not None
    return expected and numbered and re.search(rb"[\x01-\x08]", head) is not None
