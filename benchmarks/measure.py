"""Timing, peak memory, and the rows that the benchmarks report."""

from __future__ import annotations

import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")

# A child's peak memory starts from its parent's, so a small process stands in between.
_LAUNCHER = """
import os, subprocess, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[2:]).pid, 0)
open(sys.argv[1], "w").write(f"{time.perf_counter() - began} {usage.ru_maxrss}")
sys.exit(status != 0)
"""


@dataclass
class Bench:
    data: Path
    scratch: Path
    repeats: int
    coflowsim: str | None
    sincronia: str | None

    @property
    def facebook(self) -> Path:
        return self.data / "facebook" / "FB2010-1Hr-150-0.txt"

    def best(self, *runs: Callable[[], T]) -> list[T]:
        """The least of each one's costs. They take turns, so that a noisy spell hits all alike."""
        rounds = [[run() for run in runs] for _ in range(self.repeats)]
        return [min(costs) for costs in zip(*rounds, strict=True)]


class Cost(NamedTuple):
    seconds: float
    gigabytes: float
    output: str

    @property
    def answer(self) -> dict[str, Any]:
        """Of a run with `--json`."""
        return json.loads(self.output)


class Row(NamedTuple):
    """One line of a table. Each column has one quantity, and its heading names the unit."""

    what: str
    cells: dict[str, float | str]
    least: float | None = None
    most: float | None = None
    """With `least`, the limits of the first cell."""

    def met(self) -> bool:
        if self.least is None and self.most is None:
            return True
        figure = float(next(iter(self.cells.values())))
        return (self.least or -math.inf) <= figure <= (self.most or math.inf)


def ratio(what: str, top: float, bottom: float, unit: str = "s", **limits: float) -> Row:
    cells = {"Ratio": top / bottom, f"First ({unit})": top, f"Second ({unit})": bottom}
    return Row(what, cells, **limits)


def errors(
    what: str, shares: Sequence[float], mean: float | None, worst: float | None
) -> list[Row]:
    """The mean and the worst of these relative errors, with their limits in percent."""
    sizes = [100 * abs(share) for share in shares]
    return [
        Row(f"{what}: {name} of {len(sizes)}", {"Error (%)": figure}, most=most)
        for name, figure, most in (
            ("mean", sum(sizes) / len(sizes), mean),
            ("worst", max(sizes), worst),
        )
    ]


def timed(
    function: Callable[..., object], *arguments: object, **options: object
) -> Callable[[], float]:
    def run() -> float:
        began = time.perf_counter()
        function(*arguments, **options)
        return time.perf_counter() - began

    return run


def process(*line: object, env: dict[str, str] | None = None) -> Cost:
    with tempfile.NamedTemporaryFile("r") as note:
        launch = [sys.executable, "-c", _LAUNCHER, note.name, *map(str, line)]
        done = subprocess.run(launch, stdout=subprocess.PIPE, check=True, env=env, text=True)
        seconds, peak = map(float, note.read().split())
    return Cost(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e9, done.stdout)


def command(*arguments: object) -> Callable[[], Cost]:
    """A whole run of pycoflow, from the start of its process to the end."""
    return lambda: process(sys.executable, "-m", "pycoflow", *arguments)
