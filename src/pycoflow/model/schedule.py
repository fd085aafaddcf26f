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

    def __len__(self) -> int:
        return len(self.flow)

    def copy(self) -> Schedule:
        """Copy the schedule.

        Returns:
            A schedule with its own arrays.
        """
        spine = None if self.spine is None else self.spine.copy()
        columns = Segments._make(column.copy() for column in segments_of(self))
        return Schedule(*columns, self.origin, spine)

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
        )
