"""What a replay measured, beside what was predicted: as numbers, words and a page."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pycoflow.formats.out_folder import REPLAYED, results_in
from pycoflow.formats.safe_files import json_text, write_csv
from pycoflow.formats.source import AnyPath
from pycoflow.model.arrays import Flags, Floats
from pycoflow.replaying.measuring import Measurement
from pycoflow.replaying.scaling import Scale
from pycoflow.report import chart, wording
from pycoflow.report.settings import setting_text
from pycoflow.report.wording import change, method_text
from pycoflow.solver.result import Result

if TYPE_CHECKING:
    import polars as pl

_MOST_ROWS, _MOST_PRINTED = 500, 12


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """What `replay` returns. Times are in the instance's own unit, scaled back from the wire."""

    prediction: Result
    """The model's result for the same schedule."""
    against: Replay | None
    """The baseline's replay, or None."""
    _scale: Scale
    _wire: Measurement

    @property
    def completion(self) -> Floats:
        """As measured. NaN for a coflow that Ctrl-C left unfinished."""
        return self._wire.done / self._scale.seconds + self.prediction.instance.origin

    @property
    def cct(self) -> Floats:
        """Each coflow's measured CCT."""
        instance = self.prediction.instance
        return self._wire.done / self._scale.seconds - (instance.release - instance.origin)

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C ended the replay early."""
        return self._wire.interrupted or (self.against is not None and self.against.interrupted)

    @property
    def _counted(self) -> Flags:
        return (self.prediction.alone > 0) & np.isfinite(self._wire.done)

    @property
    def predicted(self) -> float:
        """Total CCT in the model, over the coflows that send and were measured."""
        return float(self.prediction.cct[self._counted].sum())

    @property
    def measured(self) -> float:
        """Their total CCT on the wire."""
        return float(self.cct[self._counted].sum())

    @property
    def bytes_received(self) -> int:
        return self._wire.bytes_received

    @property
    def speedup(self) -> float | None:
        """The baseline's measured total over ours, if both ran to their end."""
        return (
            None
            if self.against is None or self.interrupted
            else self.against.measured / self.measured
        )

    def to_dict(self) -> dict[str, Any]:
        """The replay as plain data.

        Returns:
            What `pycoflow replay --json` prints.
        """
        result, other = self.prediction, self.against
        return {
            "format": 1,
            **self._figures(),
            "cores": result.cores,
            "coflows": result.instance.num_coflows,
            "time_unit": result.instance.time_unit,
            "wire_rate": self._scale.rate,
            "size_scale": self._scale.size,
            "seconds_per_time_unit": self._scale.seconds,
            "interrupted": self.interrupted,
            "against": other
            and other._figures() | {"value": other.measured, "speedup": self.speedup},
        }

    def _figures(self) -> dict[str, Any]:
        return {
            "method": self.prediction.method,
            "classes": self.prediction.classes or 1,
            "predicted": self.predicted,
            "measured": self.measured,
            "completed": int(np.isfinite(self._wire.done).sum()),
            "bytes_sent": self._wire.bytes_sent,
            "bytes_received": self.bytes_received,
            "bytes_by_class": self._wire.bytes_by_class,
            "processor_load": self._wire.load,
        }

    def _runs(self) -> list[Replay]:
        return [self] if self.against is None else [self, self.against]

    def frame(self) -> pl.DataFrame:
        """The measurements as a table.

        Returns:
            A row for each method and coflow, as in replay.csv.
        """
        import polars as pl

        origin = self.prediction.instance.origin
        return pl.concat(
            run.prediction.coflow_frame().select(
                pl.lit(run.prediction.method).alias("method"),
                *("coflow", "job", "release"),
                start=pl.Series(run._wire.start / run._scale.seconds + origin, nan_to_null=True),
                completion=pl.Series(run.completion, nan_to_null=True),
                predicted="cct",
                measured=pl.Series(run.cct, nan_to_null=True),
            )
            for run in self._runs()
        )

    def _lead(self) -> str:
        time, name = wording.time_format(self.prediction), method_text(self.prediction)
        if not self.predicted:
            return "The replay was interrupted before any coflow had completed."
        off = self.measured / self.predicted - 1
        text = (
            f"Over real TCP, {name} took a total CCT of {time(self.measured)}, "
            f"{abs(off):.1%} {'above' if off >= 0 else 'below'} the prediction."
        )
        if self.against is not None and self.speedup is not None:
            gain, expected = change(self.speedup), change(self.against.predicted / self.predicted)
            link = "as" if gain == "as long" else "than"
            text += (
                f" That is {gain} {link} with {method_text(self.against.prediction)}; the model "
                f"says {expected}."
            )
        return text + " It was interrupted, so only completed coflows count." * self.interrupted

    def _about(self) -> list[str]:
        instance, size = self.prediction.instance, self._scale.size
        sizes = (
            "as they are"
            if size == 1
            else "scaled to fit"
            if size is None
            else f"scaled by {size:.3g}"
        )
        return [
            wording.instance_text(instance),
            setting_text(self.prediction),
            f"on the wire, that rate was {self._scale.rate / 1e6:.4g} Mbit/s and sizes were "
            f"{sizes}; times are scaled back",
        ]

    def _totals(self) -> list[list[str]]:
        time = wording.time_format(self.prediction)
        return [["method", "predicted", "measured", "bytes received", "seconds"]] + [
            [
                method_text(run.prediction),
                *(time(total) for total in (run.predicted, run.measured)),
                f"{run.bytes_received:,}",
                f"{np.nan_to_num(run._wire.done).max():.2f}",
            ]
            for run in self._runs()
        ]

    def _coflows(self, most: int) -> list[list[str]]:
        """The longest CCTs."""
        instance, predicted, measured = self.prediction.instance, self.prediction.cct, self.cct
        counted = np.flatnonzero(self._counted)
        time = wording.time_format(self.prediction)
        return [["coflow", "predicted", "measured"]] + [
            [
                instance.coflow_ids[k],
                *(time(t[k]) for t in (predicted, measured)),
            ]
            for k in counted[np.argsort(-measured[counted], kind="stable")][:most]
        ]

    def summary(self) -> str:
        """The replay as text.

        Returns:
            What `pycoflow replay` prints.
        """
        tables = map(wording.aligned, (self._totals(), self._coflows(_MOST_PRINTED)))
        return "\n\n".join([wording.paragraph(self._lead()), "\n".join(self._about()), *tables])

    def _chart(self) -> chart.Chart:
        instance, traces, longest = self.prediction.instance, [], 0.0
        for run, colour in zip(self._runs(), chart.COLOURS, strict=False):
            shown = np.flatnonzero(run._counted)
            x, y = run.prediction.cct[shown].tolist(), run.cct[shown].tolist()
            names, longest = (
                [chart.text(instance.coflow_ids[k]) for k in shown],
                max([longest, *x, *y]),
            )
            marks = {
                "type": "scatter",
                "mode": "markers",
                "marker": {"color": colour},
                "text": names,
            }
            traces.append(marks | {"x": x, "y": y, "name": chart.text(method_text(run.prediction))})
        line = {"type": "scatter", "mode": "lines", "line": {"color": chart.BLACK, "dash": "dot"}}
        traces.append(line | {"x": [0, longest], "y": [0, longest], "name": "as predicted"})
        axes = (
            chart.axis(chart.with_unit(f"{which} CCT", instance))
            for which in ("predicted", "measured")
        )
        return chart.Chart(chart.figure(traces, next(axes), next(axes), 460))

    def save(self, folder: AnyPath) -> None:
        """Write summary.json, replay.csv and report.html. Either all are written, or none.

        Args:
            folder: The folder to write into. It is created if necessary.

        Raises:
            InputError: The folder cannot be written, or a file would replace an input.
        """
        from pycoflow.report.page import Grid, Section, render

        sections = [
            Section("Totals", grid=Grid(self._totals())),
            Section("Each coflow, measured against predicted", charts=[("", self._chart())]),
            Section("Coflows", "The longest first.", grid=Grid(self._coflows(_MOST_ROWS))),
        ]
        title = f"{wording.source_text(self.prediction.instance) or 'An instance'}: replayed"
        with results_in(folder, REPLAYED, self.prediction.details.inputs) as paths:
            paths["summary.json"].write_text(json_text(self.to_dict()), "utf-8")
            write_csv(self.frame(), paths["replay.csv"])
            paths["report.html"].write_text(
                render(title, self._about(), sections, lead=self._lead()), "utf-8"
            )

    def __repr__(self) -> str:
        return (
            f"<Replay of {self.prediction.method}: measured {self.measured:.6g}, predicted "
            f"{self.predicted:.6g}>"
        )
