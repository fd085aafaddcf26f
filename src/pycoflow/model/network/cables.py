"""A list of cables as a value, which is quick to compare and to hash however long it is."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from pycoflow.errors import InputError, quote
from pycoflow.model.arrays import Ints, ranks
from pycoflow.model.draft import name, same_text
from pycoflow.model.host_names import natural
from pycoflow.model.limits import check_limit
from pycoflow.model.network.rates import Rate

Cable = tuple[str, str, Rate | None]


class Cables:
    """Nodes are in the natural order of their names, so that no route depends on the rows'."""

    def __init__(
        self,
        nodes: Sequence[str],
        ends: Ints,
        rates: Sequence[Rate | None],
        rate_index: Ints,
        source: str,
        place: Callable[[int], str],
    ) -> None:
        """`ends` has two indices into `nodes` for each cable, and `place` says where it is listed.

        Raises:
            InputError: There are no cables or too many, or one is a loop or is listed twice.
        """
        if not len(ends):
            raise InputError(
                f"{source}: it lists no cable. Give a row for each, with its two ends."
            )
        check_limit("cables", len(ends), source)
        check_limit("nodes", len(nodes), source)
        order = np.array(sorted(range(len(nodes)), key=lambda n: (natural(nodes[n]), nodes[n])))
        self.nodes = tuple(nodes[n] for n in order)
        self.ends: Ints = ranks(order)[ends]
        self.rates = tuple(rates)
        """The distinct rates. None stands for the instance's."""
        self.rate_index = rate_index.astype(np.int64)
        self.source = source
        self._check(place)
        content = repr((self.nodes, self.rates)).encode()
        self._digest = hashlib.sha256(
            content + self.ends.tobytes() + self.rate_index.tobytes()
        ).hexdigest()

    @staticmethod
    def of(given: Any) -> Cables:
        """From rows of two names and a rate."""
        if isinstance(given, Cables):
            return given
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise InputError(
                f"a Fabric's network is a list of cables, each (a, b, rate), not {quote(given)}. "
                "To read a table, give solve or compare the argument network."
            )
        nodes: dict[str, int] = {}
        rates: dict[Rate | None, int] = {}
        rows = []
        for row, cable in enumerate(given):
            place = _listed_at(row)
            check_limit("cables", row + 1, place)
            if not _is_cable(cable):
                raise InputError(f"{place}: expected (a, b, rate), not {quote(cable)}.")
            ends = (same_text(name(end, "a node", place)) for end in cable[:2])
            numbers = [nodes.setdefault(end, len(nodes)) for end in ends]
            rows.append([*numbers, rates.setdefault(cable[2], len(rates))])
        table = np.array(rows, np.int64).reshape(-1, 3)
        return Cables(list(nodes), table[:, :2], list(rates), table[:, 2], _UNNAMED, _listed_at)

    def _check(self, place: Callable[[int], str]) -> None:
        low, high = self.ends.min(axis=1), self.ends.max(axis=1)
        for row in np.flatnonzero(low == high)[:1].tolist():
            raise InputError(
                f"{place(row)}: the cable joins {quote(self.nodes[low[row]])} to itself. "
                "Correct one end, or remove the row."
            )
        _, first, pair = np.unique(
            low * len(self.nodes) + high, return_index=True, return_inverse=True
        )
        for row in np.flatnonzero(first[pair] != np.arange(len(pair)))[:1].tolist():
            a, b = (quote(self.nodes[end]) for end in self.ends[row])
            raise InputError(
                f"{place(row)}: the cable between {a} and {b} is listed twice, first at "
                f"{place(int(first[pair[row]]))}. One row serves both directions. For parallel "
                "cables, give one row with their total rate."
            )

    def __len__(self) -> int:
        return len(self.ends)

    def __iter__(self) -> Iterator[Cable]:
        for (a, b), rate in zip(self.ends.tolist(), self.rate_index.tolist(), strict=True):
            yield self.nodes[a], self.nodes[b], self.rates[rate]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Cables) and other._digest == self._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"<{len(self):,} cables, {self._digest[:20]}>"


_UNNAMED = "the network"


def _listed_at(row: int) -> str:
    return f"{_UNNAMED}, cable {row}"


def _is_cable(row: object) -> bool:
    if isinstance(row, str) or not isinstance(row, Sequence) or len(row) != 3:
        return False
    return row[2] is None or isinstance(row[2], str | int | float | np.number)
