"""How near the policies' default rule is to a fine interval, and what a plug-in costs."""

from __future__ import annotations

from collections.abc import Iterator

from measure import Bench, Row, command, ratio

_RANKING = """
import numpy as np


class MyAalo:
    sharing = "even"
    thresholds = 10.0 * 10.0 ** np.arange(9)

    def rank(self, coflows):
        return np.searchsorted(self.thresholds, coflows.sent, side="right")
"""
_FINE_MS = 30


def intervals(bench: Bench) -> Iterator[Row]:
    for method in ("varys", "aalo", "fair", "fifo-online", "scf-online"):
        line = ("solve", bench.facebook, "--method", method, "--against", "none", "--json")
        usual, fine = command(*line)(), command(*line, "--interval", _FINE_MS)()
        ours, theirs = (run.answer["mean_cct"] / 1000 for run in (usual, fine))
        cells = {
            "Difference (%)": 100 * abs(ours / theirs - 1),
            "Mean CCT by default (s)": ours,
            f"With {_FINE_MS} ms (s)": theirs,
            "Run time by default (s)": usual.seconds,
            f"Run time with {_FINE_MS} ms (s)": fine.seconds,
        }
        yield Row(f"`{method}`", cells, most=2)


def plug_in(bench: Bench) -> Iterator[Row]:
    (path := bench.scratch / "mine.py").write_text(_RANKING)
    line = ("solve", bench.facebook, "--against", "none", "--json", "--method")
    mine, ours = bench.best(command(*line, f"{path}:MyAalo"), command(*line, "aalo"))
    ccts = (run.answer["mean_cct"] / 1000 for run in (mine, ours))
    yield ratio("mean CCT, Aalo as a plug-in / `aalo`", *ccts, least=0.995, most=1.005)
    yield ratio("run time, Aalo as a plug-in / `aalo`", mine.seconds, ours.seconds, most=2)
