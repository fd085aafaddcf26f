"""A checked schedule with its bound."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pycoflow.errors import InputError
from pycoflow.formats.source import AnyPath
from pycoflow.model.arrays import Floats, Ints
from pycoflow.model.instance import Instance
from pycoflow.model.schedule import Schedule
from pycoflow.model.usage import Usage

if TYPE_CHECKING:
    import polars as pl

    from pycoflow.report.explanation import Explanation

_REPORTED = (
    *("value", "lower_bound", "gap", "lp_bound", "lp_gap", "guarantee"),
    *("mean_cct", "p95_cct", "makespan", "mean_slowdown", "verified", "interrupted"),
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """What `solve` returns. The arrays follow `instance.coflow_ids`, on the input's own clock."""

    instance: Instance
    method: str
    mode: str
    objective: str
    cores: int
    value: float
    """The objective, as the checker computed it from the segments."""
    lower_bound: float
    gap: float | None
    """How far the value may be above the optimum, net of releases. None if the bound is void."""
    lp_bound: float | None
    lp_gap: float | None
    guarantee: float | None
    verified: bool
    interrupted: bool
    """Whether Ctrl-C cut the bounds or the search short."""
    seconds: dict[str, float]
    ready: Floats
    start: Floats
    completion: Floats
    cct: Floats
    alone: Floats
    """A time that each coflow needs at least, even on an idle fabric."""
    priority: Ints | None
    """Each coflow's place in the order, from 0. None if the schedule follows no fixed order."""
    schedule: Schedule | None
    """None if the segments were too many to hold, or not asked for."""
    num_segments: int
    _usage: Usage | None

    @property
    def mean_cct(self) -> float:
        return float(self.cct.mean()) if len(self.cct) else 0.0

    @property
    def p95_cct(self) -> float:
        return float(np.percentile(self.cct, 95)) if len(self.cct) else 0.0

    @property
    def makespan(self) -> float:
        return float(self.completion.max(initial=0))

    @property
    def mean_slowdown(self) -> float:
        """Time from ready to completion over time alone, averaged over the coflows that send."""
        sends = self.alone > 0
        slowdown = np.maximum((self.completion - self.ready)[sends] / self.alone[sends], 1)
        return float(np.minimum(slowdown, 1e300).mean()) if sends.any() else 1.0

    @cached_property
    def _busy(self) -> Usage:
        usage = self._usage or Usage(self.instance, self.cores)
        if self._usage is None and self.schedule is not None:
            usage.add(self.schedule)
        return usage

    def to_dict(self) -> dict[str, Any]:
        """What `pycoflow solve --json` prints."""
        info = self.instance.info()
        asked = {key: getattr(self, key) for key in ("method", "mode", "objective", "cores")}
        facts = ("ports", "coflows", "flows", "mu", "total_size", "size_unit", "time_unit")
        return (
            {"format": 1, **asked}
            | {key: info[key] for key in facts}
            | {key: getattr(self, key) for key in _REPORTED}
            | {"segments": self.num_segments, "seconds": dict(self.seconds)}
        )

    def summary(self) -> str:
        """What `pycoflow solve` prints."""
        from pycoflow.report.wording import summary_text

        return summary_text(self)

    def coflow_frame(self) -> pl.DataFrame:
        """A row for each coflow, as in coflows.csv."""
        import polars as pl

        instance, priority = self.instance, self.priority
        return pl.DataFrame(
            {
                "coflow": pl.Series(instance.coflow_ids, dtype=pl.String),
                "job": pl.Series(instance.job_ids, dtype=pl.String).gather(instance.job),
                "weight": instance.weight,
                "release": instance.release,
                "ready": self.ready,
                "start": self.start,
                "completion": self.completion,
                "cct": self.cct,
                "priority": pl.Series(
                    [None] * len(self.cct) if priority is None else priority, dtype=pl.Int64
                ),
            }
        )

    def segment_frame(self) -> pl.DataFrame:
        """A row for each segment, as in segments.csv. Raises InputError if none were kept."""
        from pycoflow.formats.segments import segment_frame

        return segment_frame(self.instance, self._kept())

    def explain(self, count: int = 10) -> Explanation:
        """The `count` busiest ports, and the `count` coflows with the most weighted waiting."""
        from pycoflow.report.explanation import explain

        return explain(self, count)

    def save(self, folder: AnyPath) -> None:
        """Write summary.json, coflows.csv, segments.csv and report.html: all of them, or none.

        Raises:
            InputError: The folder cannot be written.
        """
        from pycoflow.report.files import save_result

        save_result(self, folder)

    def write_trace(self, path: AnyPath) -> None:
        """Write Chrome trace events, which Perfetto opens. Raises InputError if it cannot."""
        from pycoflow.report.trace import write_trace

        write_trace(self, path)

    def _kept(self) -> Schedule:
        if self.schedule is None:
            raise InputError(
                f"the {self.num_segments:,} segments of this schedule were checked but not kept."
            )
        return self.schedule

    def _repr_html_(self) -> str:
        from pycoflow.report.page import notebook_summary

        return notebook_summary(self)

    def __repr__(self) -> str:
        gap = "unknown" if self.gap is None else f"{self.gap:.2%}"
        return f"<Result of {self.method}: value {self.value:.10g}, gap {gap}>"
