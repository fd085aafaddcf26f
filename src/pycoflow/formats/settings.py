"""What a reader may be told besides its files."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

from pycoflow.model.limits import whole_number

FOR_TRAINING = ("ranks", "ranks_per_host", "placement", "repeat", "local_rate")
PLACEMENTS = ("packed", "random")
"""The placements that need no table."""


def is_table(placement: Any) -> bool:
    """Whether a placement is a table. A file may be named like one of the other placements."""
    if isinstance(placement, str):
        return placement not in PLACEMENTS or os.path.isfile(placement)  # noqa: PTH113
    return placement is not None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`read` documents the fields."""

    encoding: str | None = None
    machines: int | None = None
    ranks: int | None = None
    ranks_per_host: int | None = None
    placement: Any = None
    repeat: int | None = None
    local_rate: float | str | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        for key in ("machines", "ranks", "ranks_per_host", "repeat"):
            if getattr(self, key) is not None:
                whole_number(f"--{key.replace('_', '-')}", getattr(self, key), 1)
        whole_number("the seed", self.seed, 0)
