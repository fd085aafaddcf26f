"""A trace's lines as words, with errors that name their place."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pycoflow.errors import InputError, quote
from pycoflow.model.arrays import Floats
from pycoflow.model.draft import amount
from pycoflow.model.limits import in_range


class Line(NamedTuple):
    place: str
    words: list[str]

    @property
    def is_comment(self) -> bool:
        """A record may have an id such as "#a". With "#1", it is taken to be commented out."""
        first, *rest = self.words
        is_named = bool(first.strip("#")) and not first.strip("#").isdigit()
        is_record = is_named and len(rest) > 3 and all(word[0].isdigit() for word in rest)
        return first.startswith("#") and not is_record

    def uncommented(self) -> Line:
        return self._replace(words=" ".join(self.words).lstrip("#").split())

    def word(self, position: int, what: str) -> str:
        if position >= len(self.words):
            raise InputError(f"{self.place}: the line ends before {what}. Is the trace cut short?")
        return self.words[position]

    def whole(self, position: int, what: str) -> int:
        return self.integer(self.word(position, what), what)

    def integer(self, word: str, what: str) -> int:
        if not (word.isascii() and word.isdigit() and len(word) < 19):
            raise InputError(f"{self.place}: {what} must be a whole number, not {quote(word)}.")
        return int(word)

    def number(self, word: str, what: str) -> float:
        try:
            value: float | str = word if "_" in word else float(word)
        except ValueError:
            value = word
        return amount(value, what, self.place)

    def sizes(self, words: list[str]) -> Floats:
        try:
            sizes = np.array(words, np.float64)
            if in_range(sizes).all():
                return sizes
        except ValueError:
            pass
        return np.array([self.number(word, "a size") for word in words])

    def expect(self, found: int, stated: int, what: str) -> None:
        if found != stated:
            raise InputError(
                f"{self.place}: the counts promise {stated:,} {what}, but the line has {found:,}. "
                "Is the trace cut short, or a count wrong?"
            )


def all_lines(text: str, source: str) -> Iterator[Line]:
    """Those that are not blank, comments included."""
    for number, line in enumerate(text.split("\n"), 1):
        if words := line.split():
            yield Line(f"{source}, line {number}", words)


def lines_of(text: str, source: str) -> Iterator[Line]:
    return (line for line in all_lines(text, source) if not line.is_comment)
