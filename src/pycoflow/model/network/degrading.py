"""`--degrade`: which cables are slowed or have failed."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from pycoflow.errors import InputError, quote, suggest
from pycoflow.model.arrays import Flags, Floats
from pycoflow.model.draft import name, same_text
from pycoflow.model.network.graph import Wiring
from pycoflow.model.network.rates import WIDEST

_ENTRY = re.compile(r"([^=]+)=\s*([^\s,=]+)(?:[\s,]+|$)")
_RAIL = re.compile(r"(?:(.+):)?rail([0-9]{1,9})")
_MOST_COLONS = 32
"""A cable's two names are looked for at so many colons, since an IPv6 address has some too."""


def parse_degrade(given: Any) -> dict[str, float]:
    """The share by name, from a mapping, or from texts such as "spine1=25%"."""
    shares: dict[str, float] = {}
    for key, value in given.items() if isinstance(given, Mapping) else _entries(given):
        what = name(key, "a name", "--degrade").strip()
        share = _share(what, value)
        if shares.setdefault(what, share) != share:
            raise InputError(f"--degrade gives {quote(what)} two different shares. Drop one.")
    return shares


def _entries(given: Any) -> Iterator[tuple[str, str]]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    for text in given if several else [given]:
        rest = str(text).strip()
        while rest not in ("", "none"):
            if not isinstance(text, str) or (entry := _ENTRY.match(rest)) is None:
                raise InputError(
                    f'--degrade takes WHAT=SHARE, such as "spine1=25%", not {quote(text)}.'
                )
            yield entry[1], entry[2]
            rest = rest[entry.end() :]


def _share(what: str, value: Any) -> float:
    text = str(value).strip()
    try:
        share = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        share = np.nan
    if not (share == 0 or 1 / WIDEST <= share <= 1):
        raise InputError(
            f"--degrade {quote(what)}: the share of its rate must be from {100 / WIDEST:g}% to "
            f'100%, or 0 for a failure, not {quote(value)}. Write it as in "25%" or 0.25.'
        )
    return abs(share)


def shares_left(wiring: Wiring, rails: int, degrade: Mapping[str, float]) -> Floats:
    """For each rail and cable, the least share of its rate that any entry gives it."""
    shares = np.ones((rails, len(wiring.ends)))
    if degrade:
        names = _Names(wiring, rails)
        for what, share in degrade.items():
            on_rails, cables = names.find(what)
            shares[on_rails, cables] = np.minimum(shares[on_rails, cables], share)
    return shares


class _Names:
    def __init__(self, wiring: Wiring, rails: int) -> None:
        self._wiring = wiring
        self._rails = rails
        self._nodes: dict[str, list[int]] = {}
        self._ambiguous: set[str] = set()
        for node, text in enumerate(map(same_text, wiring.names)):
            if self._nodes.setdefault(text, [node]) != [node]:
                self._ambiguous.add(text)
        for text, nodes in wiring.aliases.items():
            self._nodes.setdefault(same_text(text), list(nodes))

    def find(self, what: str) -> tuple[slice, Flags]:
        """The rails and the cables that a name stands for. The name of a node comes first."""
        text = same_text(what)
        if (cables := self._cables(text)) is not None:
            return slice(None), cables
        if (match := _RAIL.fullmatch(text)) is None:
            raise self._unknown(what, text)
        rail = int(match[2])
        if rail >= self._rails:
            known = f"the rails are rail0 to rail{self._rails - 1}"
            cause = known if self._rails > 1 else "there is only one rail. Give --rails"
            raise InputError(f'--degrade {quote(what)}: there is no "rail{rail}", since {cause}.')
        cables = self._cables(match[1]) if match[1] else np.ones(len(self._wiring.ends), bool)
        if cables is None:
            raise self._unknown(what, match[1])
        return slice(rail, rail + 1), cables

    def _cables(self, text: str) -> Flags | None:
        """The cables of a node, or those between two; None if the names are not known."""
        if text in self._nodes:
            return np.asarray(self._at(text).any(axis=1))
        for colon in list(re.finditer(":", text))[:_MOST_COLONS]:
            a, b = text[: colon.start()].strip(), text[colon.end() :].strip()
            if a in self._nodes and b in self._nodes:
                cables = np.asarray((self._at(a) & self._at(b)[:, ::-1]).any(axis=1))
                if not cables.any():
                    raise InputError(
                        f"--degrade {quote(text)}: no cable joins {quote(a)} and {quote(b)}. "
                        f"{quote(a)} has cables to {self._neighbours(a)}."
                    )
                return cables
        return None

    def _at(self, text: str) -> Flags:
        """For each end of each cable, whether it has this name."""
        if text in self._ambiguous:
            raise InputError(
                f"--degrade: more than one host or switch is named {quote(text)}. Rename one."
            )
        return np.isin(self._wiring.ends, self._nodes[text])

    def _neighbours(self, text: str) -> str:
        nodes = np.unique(self._wiring.ends[:, ::-1][self._at(text)])[::-1]
        more = f" and {len(nodes) - 3:,} more" if len(nodes) > 3 else ""
        return ", ".join(quote(self._wiring.names[node]) for node in nodes[:3][::-1]) + more

    def _unknown(self, what: str, text: str) -> InputError:
        parts = [part.strip() for part in text.split(":")]
        part = next((part for part in parts if part not in self._nodes), text)
        known = [*(f"rail{rail}" for rail in range(self._rails)), *reversed(self._nodes)]
        return InputError(
            f"--degrade {quote(what)}: the network has no host, switch or rail named "
            f"{quote(part)}.{suggest(part, known)} `pycoflow info` lists the names."
        )
