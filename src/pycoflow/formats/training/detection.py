"""How training traces are told from other files, without loading their readers."""

from __future__ import annotations

import re

from pycoflow.errors import InputError
from pycoflow.formats.source import Source
from pycoflow.formats.text import decode_head


def is_kineto(head: bytes) -> bool:
    keys = re.search(
        r'"(traceEvents|distributedInfo|deviceProperties|coflows|workflow)"\s*:', decode_head(head)
    )
    return keys is not None and keys[1] not in ("coflows", "workflow")


def refuse_execution_trace(source: Source, head: bytes) -> None:
    """It is a graph with no times, and is easily taken for the profiler's trace."""
    text = decode_head(head)
    if re.match(r'\s*\{\s*"schema"\s*:', text) and re.search(r'"nodes"\s*:\s*\[', text):
        raise InputError(
            f"{source.name}: this is a PyTorch execution trace, which has no times. Give the "
            "profiler's trace of the same run, or convert the two with Chakra to .et files."
        )


def is_chakra(source: Source) -> bool:
    """By its name, since the format has no magic number."""
    return ".et" in source.path.suffixes[-2:]
