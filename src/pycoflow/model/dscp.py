"""The DSCP values that mark the packets of each priority class."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any

from pycoflow.errors import InputError, quote, warn

DSCP_VALUES = 64
_FIRST_RESERVED = 48
"""RoCE networks send congestion notifications with this value, and nothing may outrank them."""
_SELECTOR_STEP = 8
"""By default, NICs and switches put this many consecutive values into one queue."""

MOST_JOB_CLASSES = _FIRST_RESERVED
"""The most classes that a plan for jobs can use, unless the user gives the DSCP values."""


def checked_dscp(given: Any, classes: int | None) -> tuple[int, ...]:
    """The user's value for each class, from a list or from text such as "26,18,10"."""
    if isinstance(given, str):
        given = [int(word) if word.strip().isdecimal() else word for word in given[:999].split(",")]
    values: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    for value in values:
        whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        if not whole or not 0 <= int(value) < DSCP_VALUES:
            raise InputError(
                f"--dscp takes whole numbers from 0 to {DSCP_VALUES - 1}, not {quote(value)}. "
                "If that is a traffic class, as in NCCL_IB_TC, divide it by 4."
            )
        if values.count(value) > 1:
            raise InputError(f"--dscp lists {value} twice, but each class needs its own value.")
    if classes is None:
        raise InputError(f"--dscp gives the value of each class. Give --classes {len(values)} too.")
    if len(values) != classes:
        raise InputError(
            f"--dscp needs one value for each class: it has {len(values)}, "
            f"and --classes is {classes}."
        )
    return tuple(map(int, values))


def warn_if_reserved(values: Iterable[int]) -> None:
    if reserved := [value for value in values if value >= _FIRST_RESERVED]:
        warn(
            f"--dscp has the value {reserved[0]}. On RoCE networks, the values from "
            f"{_FIRST_RESERVED} up usually belong to congestion notifications and network control."
        )


def coflow_dscp(classes: int) -> tuple[int, ...]:
    """The default values for coflows. The last class is best effort."""
    return _descending(classes, DSCP_VALUES)


def job_dscp(classes: int, used: int) -> tuple[int, ...]:
    """The default values for a plan for jobs that uses the first `used` of its classes."""
    selectors = _FIRST_RESERVED // _SELECTOR_STEP
    return _descending(min(classes, max(used, selectors)), _FIRST_RESERVED)


def _descending(count: int, limit: int) -> tuple[int, ...]:
    """Values down to 0: the class selectors if they fit under the limit, or else every value."""
    step = _SELECTOR_STEP if count * _SELECTOR_STEP <= limit else 1
    return tuple(range((count - 1) * step, -1, -step))
