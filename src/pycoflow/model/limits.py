"""The largest inputs that pycoflow accepts. `docs/formats.md` lists them for users."""

from __future__ import annotations

import numbers
from typing import Any

from pycoflow.errors import InputError, quote

LIMITS = {
    "flows": 50_000_000,
    "coflows": 2_000_000,
    "precedence arcs": 20_000_000,
    "ports": 1_000_000,
    "cores": 1024,
    "spines": 1024,
    "nodes": 2_000_000,
    "cables": 4_000_000,
    "rails": 64,
    "inner links × cores": 8_000_000,
    "links on a route": 1000,
    "flows × links on a route": 400_000_000,
    "entries in the routing table": 250_000_000,
    "draws": 1000,
    "ports × cores": 8_000_000,
    "rows": 100_000_000,
    "columns": 1000,
    "files": 200_000,
    "hosts in a replay": 64,
    "cores in a replay": 8,
    "flows in a replay": 8000,
    "seconds in a replay": 600,
    "runs": 1_000_000,
    "levels of nesting": 200,
    "bytes in a line": 256 << 20,
    "bytes once decompressed": 2 << 30,
    "cells in a sheet": 50_000_000,
    "bytes of Spark events": 256 << 30,
}

LARGEST_NUMBER = 1e30
"""Sizes, times and weights stay below this, so that their squares and sums stay finite."""
SMALLEST_NUMBER = 1e-30
"""Those that are not zero stay above this, since no bound can be proven with underflow."""


def in_range(number: Any) -> Any:
    """Whether a size, time or weight, or each in an array, is one that pycoflow accepts."""
    return (number == 0) | ((number >= SMALLEST_NUMBER) & (number <= LARGEST_NUMBER))


class OverLimit(InputError):
    """An input is too large. No reader may pass over that as if the file were only damaged."""


def check_limit(what: str, count: int, place: str) -> None:
    if count > LIMITS[what]:
        raise OverLimit(
            f"{place}: {count:,} {what} is past the limit of {LIMITS[what]:,}. "
            "Check the input, or split it."
        )


def whole_number(what: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number from {least} up, not {quote(value)}.")
    return int(value)
