"""A schedule as segments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pycoflow.model.arrays import Floats, Ids


class Segments(NamedTuple):
    """The columns of a schedule, in the form that kernels fill and read."""

    flow: Ids
    core: Ids
    start: Floats
    end: Floats
    share: Floats

    @staticmethod
    def empty(room: int) -> Segments:
        flow, core = np.empty((2, room), np.int32)
        return Segments(flow, core, *np.empty((3, room)))

    def first(self, count: int) -> Segments:
        return Segments._make(column[:count] for column in self)


def segments_of(schedule: Schedule) -> Segments:
    return Segments(schedule.flow, schedule.core, schedule.start, schedule.end, schedule.share)


class Routes(NamedTuple):
    """The switches that each segment of a schedule crosses."""

    row: Ids
    """Each segment's row of `switches`."""
    switches: Ids
    """Indices into `names`, in the order of crossing. A cell of -1 is empty."""
    names: Sequence[str]


@dataclass(frozen=True, eq=False)
class Schedule:
    """Segments: `flow` is sent on `core` at `share` of the port rate from `start` to `end`.

    Times are measured from `origin`, so that timestamps since 1970 cost no precision.
    """

    flow: Ids
    core: Ids
    start: Floats
    end: Floats
    share: Floats
    origin: float = 0.0
    spine: Ids | None = None
    """With `ecmp` or `planned` routing, each segment's spine, or -1 inside a rack."""
    route: Routes | None = None
    """In place of `spine` on other networks than a leaf-spine: each segment's switches."""

    def __len__(self) -> int:
        return len(self.flow)

    def copy(self) -> Schedule:
        """Copy the schedule.

        Returns:
            A schedule with its own arrays.
        """
        spine = None if self.spine is None else self.spine.copy()
        columns = Segments._make(column.copy() for column in segments_of(self))
        route = self.route and self.route._replace(
            row=self.route.row.copy(), switches=self.route.switches.copy()
        )
        return Schedule(*columns, self.origin, spine, route)

    @staticmethod
    def join(parts: Sequence[Schedule], origin: float) -> Schedule:
        """Concatenate schedules.

        Args:
            parts: Schedules whose times are measured from the same origin.
            origin: That origin.

        Returns:
            One schedule with the segments of all parts.
        """
        if len(parts) == 1:
            return parts[0]
        ids, times = np.empty(0, np.int32), np.empty(0)
        spines = [part.spine for part in parts if part.spine is not None]
        return Schedule(
            np.concatenate([ids, *(part.flow for part in parts)]),
            np.concatenate([ids, *(part.core for part in parts)]),
            np.concatenate([times, *(part.start for part in parts)]),
            np.concatenate([times, *(part.end for part in parts)]),
            np.concatenate([times, *(part.share for part in parts)]),
            origin,
            np.concatenate(spines) if parts and len(spines) == len(parts) else None,
            _join_routes([part.route for part in parts]),
        )


def _join_routes(parts: Sequence[Routes | None]) -> Routes | None:
    given = [part for part in parts if part is not None]
    if not parts or len(given) < len(parts):
        return None
    width = max(part.switches.shape[1] for part in given)
    rows, tables, names = [], list[Ids](), list[str]()
    for part in given:
        rows.append(part.row + sum(map(len, tables)))
        table = np.where(part.switches < 0, -1, part.switches + len(names))
        tables.append(np.pad(table, ((0, 0), (0, width - table.shape[1])), constant_values=-1))
        names += part.names
    return Routes(np.concatenate(rows), np.concatenate(tables), names)
