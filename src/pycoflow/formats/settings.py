"""What a reader may be told besides its files."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pycoflow.model.limits import whole_number

FOR_TRAINING = ("ranks", "ranks_per_host", "placement", "repeat", "local_rate")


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

    def __post_init__(self) -> None:
        for key in ("machines", "ranks", "ranks_per_host", "repeat"):
            if getattr(self, key) is not None:
                whole_number(f"--{key.replace('_', '-')}", getattr(self, key), 1)
