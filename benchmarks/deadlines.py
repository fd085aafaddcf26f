"""The share of deadlines met, on CoflowLib's instances and on the Facebook trace."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import pycoflow
from measure import Bench, Row, command, ratio
from scale import copies

_TARGETS = {"facebook": (50.5, 51.2, 43.3, 34.8), "synthetic": (25.0, 25.9, 19.7, 11.3)}
"""In percent: the least for `auto`, the most for its bound, and DCoflow's and CS-MHA's own."""


def coflowlib(bench: Bench) -> Iterator[Row]:
    for kind, (least, most, *published) in _TARGETS.items():
        paths, methods = (
            sorted(bench.data.glob(f"coflowlib/off_{kind}_*")),
            ["auto", "dcoflow", "cs-mha"],
        )
        runs = [
            [pycoflow.solve(pycoflow.read(p), objective="late", method=m) for p in paths]
            for m in methods
        ]
        shares = [100 * np.mean([result.on_time for result in results]) for results in runs]
        bound = 100 * np.mean([result.on_time_bound for result in runs[0]])
        yield Row(f"`{kind}`, the proven maximum", {"On time (%)": bound}, most=most)
        yield Row(f"`{kind}`, `auto`", {"On time (%)": shares[0]}, least=least)
        for method, share, theirs in zip(methods[1:], shares[1:], published, strict=True):
            yield Row(f"`{kind}`, `{method}`", {"On time (%)": share}, theirs - 1, theirs + 1)


def deadlines(bench: Bench) -> Iterator[Row]:
    lines = []
    for trace in (copies(bench, 10), bench.facebook):
        command(
            "generate",
            table := bench.scratch / f"{trace.stem}.csv",
            "--over",
            trace,
            "--slack",
            "1,2",
        )()
        lines.append(("solve", trace, "--coflows", table, "--objective", "late"))
    ten, one, usual = bench.best(*(command(*line) for line in (*lines, lines[1][:2])))
    result = pycoflow.solve(pycoflow.read(trace, coflows=table), objective="late")
    cells = {
        "Points below the bound": 100 * (result.on_time_bound - result.on_time),
        "On time (%)": 100 * result.on_time,
    }
    yield Row("Facebook, with a slack of 1 to 2", cells, most=2)
    yield ratio("`late` / `completion`", one.seconds, usual.seconds, most=2)
    yield ratio("`late`, ten copies / one", ten.seconds, one.seconds, most=15)
