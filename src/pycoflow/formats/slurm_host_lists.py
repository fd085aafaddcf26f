"""Slurm's host lists, such as `n[001-128]` or `login,rack[1-2]-gpu[0-3,7]`.

Commas or spaces separate the entries. Each pair of brackets holds numbers and ranges, and an entry
with several pairs stands for all their combinations. A range is as wide as its first number, so
`[08-10]` keeps the zero and `[8-10]` adds none.
"""

from __future__ import annotations

import itertools
import math
import re
from typing import NamedTuple

from pycoflow.errors import InputError, quote
from pycoflow.model.limits import check_limit

_ENTRY = re.compile(r"(?:[^\s,\[\]]|\[[^\[\]]*\])++")
_BRACKETS = re.compile(r"\[([^\]]*)\]")
_RANGE = re.compile(r"\s*([0-9]{1,18})(?:\s*-\s*([0-9]{1,18}))?\s*")
_LONGEST_NAME = 255
"""The longest domain name, in characters. It keeps a short list from filling the memory."""


class _Range(NamedTuple):
    numbers: range
    width: int


def expand_host_list(text: str, place: str) -> list[str]:
    """The names in a host list, in its order and with its repeats.

    Raises:
        InputError: The list is malformed or too long. The message starts with `place`.
    """
    if re.search(r"[\[\]]", _ENTRY.sub("", text)):
        raise InputError(
            f"{place}: the brackets in the host list {quote(text)} do not pair up. "
            'Write it as in "n[001-032,040]".'
        )
    names: list[str] = []
    for entry in _ENTRY.findall(text):
        pieces = _BRACKETS.split(entry)
        brackets = [_ranges(inside, entry, place) for inside in pieces[1::2]]
        length = sum(map(len, pieces[::2])) + sum(max(r.width for r in each) for each in brackets)
        if length > _LONGEST_NAME:
            raise InputError(f"{place}: {quote(entry)} is longer than {_LONGEST_NAME} characters.")
        count = math.prod(sum(len(r.numbers) for r in each) for each in brackets)
        check_limit("ports", len(names) + count, place)
        choices = [[piece] for piece in pieces]
        choices[1::2] = [
            [f"{number:0{r.width}}" for r in each for number in r.numbers] for each in brackets
        ]
        names += map("".join, itertools.product(*choices))
    return names


def _ranges(inside: str, entry: str, place: str) -> list[_Range]:
    ranges = []
    for text in inside.split(","):
        if (match := _RANGE.fullmatch(text)) is None:
            raise InputError(
                f"{place}: {quote(text)} in the host list {quote(entry)} is not a number or a "
                'range. Write it as in "n[001-032,040]".'
            )
        first, last = int(match[1]), int(match[2] or match[1])
        if last < first:
            raise InputError(
                f"{place}: the range {quote(text)} in the host list {quote(entry)} runs backwards. "
                "Put the smaller number first."
            )
        ranges.append(_Range(range(first, last + 1), len(match[1])))
    return ranges
