"""Priority classes in the model, and on real links."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import pycoflow
from measure import Bench, Row, command, ratio
from startup import EXAMPLE


def classes(bench: Bench) -> Iterator[Row]:
    trace, line = pycoflow.read(bench.facebook), ("solve", bench.facebook)
    free, fair = (
        pycoflow.solve(trace, method=m, keep_segments=False).cct.sum() for m in ("auto", "fair")
    )
    for count in (2, 4, 8):
        total = pycoflow.solve(trace, classes=count, keep_segments=False).cct.sum()
        cells = {
            "Total CCT / that with unlimited classes": total / free,
            "Share kept of the gain over `fair` (%)": 100 * (fair - total) / (fair - free),
        }
        yield Row(f"{count} classes", cells, most=1.25 if count == 8 else None)
    ours, plain = bench.best(command(*line, "--classes", 8), command(*line, "--method", "fair"))
    yield ratio("`--classes 8` / `fair`", ours.seconds, plain.seconds, most=2)


def replay(bench: Bench) -> Iterator[Row]:
    seeded = pycoflow.generate(48, 8, seed=1, load=0.9, mix=(1, 2, 0, 0))
    for name, instance in (
        ("the example", pycoflow.read(EXAMPLE)),
        ("48 coflows on 8 hosts", seeded),
    ):
        runs = [pycoflow.replay(instance, against="fair") for _ in range(bench.repeats)]
        gain = float(np.median([run.speedup for run in runs]))
        predicted = runs[0].against.predicted / runs[0].predicted
        for label, own in (("8 classes", runs), ("plain TCP", [run.against for run in runs])):
            worst = max((run.measured / run.predicted for run in own), key=lambda r: abs(r - 1))
            cells = {
                "Measured / predicted": worst,
                "Measured gain": gain if own is runs else 1,
                "Predicted gain": predicted if own is runs else 1,
            }
            yield Row(f"{name}, {label}", cells, 0.85, 1.15)
