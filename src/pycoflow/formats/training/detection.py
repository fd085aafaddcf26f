"""How training traces are told from other files, without loading their readers."""

from __future__ import annotations

import re

from pycoflow.formats.source import Source
from pycoflow.formats.text import decode_head


def is_kineto(head: bytes) -> bool:
    keys = re.search(
        r'"(traceEvents|distributedInfo|deviceProperties|coflows|workflow)"\s*:', decode_head(head)
    )
    return keys is not None and keys[1] not in ("coflows", "workflow")


def is_chakra(source: Source) -> bool:
    """By its name, since the format has no magic number."""
    return ".et" in source.path.suffixes[-2:]
