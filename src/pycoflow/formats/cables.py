"""The table of cables that `--network` names."""

from __future__ import annotations

from typing import Any

import numpy as np

from pycoflow.errors import InputError, quote
from pycoflow.formats.read_in_subprocess import fork_safe
from pycoflow.model.draft import same_text
from pycoflow.model.network.cables import Cables


@fork_safe
def read_cables(given: Any) -> Cables:
    """From a path, a data frame, or rows of two names and a rate."""
    if isinstance(given, Cables) or _is_rows(given):
        return Cables.of(given)
    from pycoflow.formats.tables import cells, layout, workload
    from pycoflow.formats.tables.rates import read_rates

    table = workload.given_table(given, layout.CABLES)
    a, b = cells.names(table, "a"), cells.names(table, "b")
    filled = (a.codes >= 0) | (b.codes >= 0)
    if "rate" in table.columns:
        filled |= cells.names(table, "rate").codes >= 0
    rows = np.flatnonzero(filled)
    nodes: dict[str, int] = {}
    ends = np.empty((len(rows), 2), np.int64)
    for side, (column, end) in enumerate((("a", a), ("b", b))):
        for row in rows[end.codes[rows] < 0][:1].tolist():
            raise InputError(
                f"{table.place(row)}: the cable has no end {column}. Fill it in, or remove the row."
            )
        numbers = [nodes.setdefault(same_text(name), len(nodes)) for name in end.names]
        ends[:, side] = np.array(numbers, np.int64)[end.codes[rows]]

    def cable(row: int) -> str:
        return "cable " + quote(f"{a.names[a.codes[row]]}:{b.names[b.codes[row]]}")

    rates, index = read_rates(table, rows, cable)
    return Cables(
        list(nodes), ends, rates, index, table.source, lambda n: table.place(int(rows[n]))
    )


def _is_rows(given: Any) -> bool:
    """A list of dictionaries is a table, whereas one of tuples has no header."""
    return isinstance(given, list | tuple) and all(isinstance(row, list | tuple) for row in given)
