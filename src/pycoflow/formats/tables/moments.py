"""Releases and deadlines whose meaning depends on how they are written, or on each other."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from pycoflow.errors import warn
from pycoflow.formats.tables.cells import Numbers
from pycoflow.formats.tables.layout import Table
from pycoflow.model.arrays import Flags
from pycoflow.model.draft import Coflow, Draft
from pycoflow.model.units import milliseconds

_EPOCH_SECONDS = (1e9, 4e9)
"""The years 2001 to 2096, in seconds since 1970."""


def relative_rows(table: Table) -> Flags:
    """The rows whose deadline starts with "+", and so counts from the release."""
    cells = table.columns["deadline"]
    if cells.dtype.is_numeric() or cells.dtype.is_temporal():
        return np.zeros(len(cells), bool)
    return cells.cast(pl.String).str.contains(r"^\s*'?\+").fill_null(False).to_numpy()


def settle_units(
    table: Table, draft: Draft, found: dict[str, Numbers], due: Sequence[Coflow]
) -> None:
    """Decide the unit of the deadlines of `due` if they have none, and warn of likely seconds."""
    bare = [key for key in ("release", "deadline") if key in found and found[key].unit is None]
    absolute = [coflow for coflow in due if not coflow.deadline_is_relative]
    if "deadline" in bare and "release" not in bare and draft.time_unit and absolute:
        release, deadline = np.array([(c.release, c.deadline) for c in absolute]).T
        stated = table.units.get("release")
        factor = milliseconds(stated or "s") or 1
        in_epoch = deadline.min() >= _EPOCH_SECONDS[0]
        fits = np.mean(deadline * factor >= release) > 0.5 > np.mean(deadline >= release)
        if fits and (stated or in_epoch):
            for coflow in due:
                coflow.deadline *= factor
            return
        if stated and factor != 1:
            warn(
                f"{table.source}: the deadlines have no unit, so they are read as ms, although the "
                f'releases are in {stated}. Name the column "deadline_{stated}" or "deadline_ms".'
            )
            return
    low, high = _EPOCH_SECONDS
    for key in bare if draft.size_unit or draft.time_unit else ():
        times = found[key].values[~np.isnan(found[key].values)]
        if len(times) and low <= times.min() and times.max() <= high:
            warn(
                f"{table.source}: the {key} times have no unit, so they are read as ms, but they "
                f'look like seconds since 1970. If so, name the column "{key}_s".'
            )
