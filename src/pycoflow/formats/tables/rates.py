"""The rate column of a hosts table or a table of cables."""

from __future__ import annotations

import math
import re
from collections.abc import Callable

import numpy as np

from pycoflow.errors import InputError
from pycoflow.formats.tables import cells
from pycoflow.formats.tables.layout import Table
from pycoflow.model.arrays import Ints
from pycoflow.model.network.rates import Rate
from pycoflow.model.units import port_rate


def read_rates(
    table: Table, rows: Ints, subject: Callable[[int], str]
) -> tuple[list[Rate | None], Ints]:
    """The distinct rates of these rows, with None for an empty cell, and each row's index.

    `subject` says what a row describes, for messages.
    """
    if "rate" not in table.columns:
        return [None], np.zeros(len(rows), np.int64)
    texts = cells.names(table, "rate")
    plain = not any(re.search("[a-df-zA-DF-Z]", text) for text in texts.names)
    numbers = cells.numbers(table, "rate")["rate"].values if plain else None
    codes, first, index = np.unique(texts.codes[rows], return_index=True, return_inverse=True)
    rates: list[Rate | None] = []
    for code, row in zip(codes.tolist(), rows[first].tolist(), strict=True):
        if code < 0:
            rates.append(None)
            continue
        text = texts.names[code] if numbers is None else repr(float(numbers[row]))
        try:
            rates.append(_rate(text, table.units["rate"]))
        except InputError as error:
            raise InputError(f"{table.place(row)}, {subject(row)}: {error}") from None
    return rates, index


def _rate(text: str, unit: str | None) -> Rate:
    text = re.sub(r"^(\d+),(\d{1,2}\s*[a-zA-Z])", r"\1.\2", text)
    try:
        number = float(text)
    except ValueError:
        port_rate(text, "B")
        return text
    if not 0 < number < math.inf:
        raise InputError(f"the rate must be a positive, finite number, not {number:g}.")
    rate: Rate = f"{number!r}{unit}" if unit else number
    port_rate(rate, "B")
    return rate
