"""A checked schedule with its bound."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from pycoflow.formats.source import AnyPath
from pycoflow.model.answer import Answer, kept_schedule

if TYPE_CHECKING:
    import polars as pl

    from pycoflow.report.explanation import Explanation


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Answer):
    """What `solve` returns. The arrays follow `instance.coflow_ids`, on the input's own clock."""

    def summary(self) -> str:
        """The result as text.

        Returns:
            What `pycoflow solve` prints.
        """
        from pycoflow.report.summary import summary_text

        return summary_text(self)

    def coflow_frame(self) -> pl.DataFrame:
        """The coflows' times as a table.

        Returns:
            A row for each coflow, as in coflows.csv.
        """
        from pycoflow.report.frames import coflow_frame

        return coflow_frame(self)

    def job_frame(self) -> pl.DataFrame:
        """The jobs' times as a table.

        Returns:
            A row for each job, as in job_times.csv.
        """
        from pycoflow.report.frames import job_frame

        return job_frame(self)

    def class_frame(self) -> pl.DataFrame:
        """The plan of priority classes as a table.

        Returns:
            A row for each change of a coflow's class, as in classes.csv. It is empty without
                `classes`.
        """
        from pycoflow.report.frames import class_frame

        return class_frame(self)

    def segment_frame(self) -> pl.DataFrame:
        """The schedule as a table.

        Returns:
            A row for each segment, as in segments.csv.

        Raises:
            InputError: The segments were not kept.
        """
        from pycoflow.formats.tables.segments import segment_frame

        return segment_frame(self.instance, kept_schedule(self))

    def explain(self, count: int = 10) -> Explanation:
        """Explain why coflows wait.

        Args:
            count: The number of links and of coflows to list.

        Returns:
            The busiest links, the coflows with the most weighted waiting, and the critical path.
        """
        from pycoflow.report.explanation import explain

        return explain(self, count)

    def save(self, folder: AnyPath, segments: bool = True) -> None:
        """Write the files of `solve --out`. Either all are written, or none.

        Args:
            folder: The folder to write into. It is created if necessary.
            segments: If false, leave out segments.csv, which can be very large.

        Raises:
            InputError: The folder cannot be written, or a file would replace an input.
        """
        from pycoflow.report.files import save_result

        save_result(self, folder, segments)

    def write_trace(self, path: AnyPath) -> None:
        """Write the schedule as Chrome trace events, which Perfetto can open.

        Args:
            path: The file to write.

        Raises:
            InputError: The file cannot be written, or it would replace an input.
        """
        from pycoflow.report.trace import write_trace

        write_trace(self, path)

    def _repr_html_(self) -> str:
        from pycoflow.report.page import notebook_summary

        return notebook_summary(self)

    def __repr__(self) -> str:
        gap = "unknown" if self.gap is None else f"{self.gap:.2%}"
        return f"<Result of {self.method}: value {self.value:.10g}, gap {gap}>"
