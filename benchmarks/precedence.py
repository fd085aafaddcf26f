"""Gaps and times on precedence, on Sincronia's traces and on racks."""

from __future__ import annotations

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np

import pycoflow
from measure import Bench, Row, command, ratio
from pycoflow.model.objectives import Objective

NETWORKS = (("--cores", 1), ("--cores", 2), ("--cores", 3, "--mode", "indivisible"))
ONE_MINUTE = ("--time-limit", 60)


def answer(*arguments: object) -> dict[str, float]:
    line = [sys.executable, "-m", "pycoflow", "solve", *map(str, arguments), "--against", "none"]
    done = subprocess.run([*line, "--json"], capture_output=True, check=True)
    return json.loads(done.stdout)


def gap(*arguments: object) -> float:
    return 100 * answer(*arguments)["gap"]


def small_cases(bench: Bench) -> list[tuple[object, ...]]:
    paths = sorted((bench.data / "precedence").glob("90-*"))
    return [(path, *network) for path in paths for network in NETWORKS]


def large_case(bench: Bench, coflows: int) -> tuple[object, ...]:
    return bench.data / "precedence" / f"{coflows}.json.zst", "--cores", 2


def sincronia(bench: Bench, name: str) -> Path:
    return bench.data / "sincronia" / f"{name}-FB-UPWS-CHUNKS.txt"


def precedence(bench: Bench) -> Iterator[Row]:
    cases = [(bench.facebook,), large_case(bench, 1500), large_case(bench, 15000)]
    runs = [command("solve", *case, "--against", "none") for case in cases + small_cases(bench)]
    facebook, medium, large, *small = bench.best(*runs)
    yield Row(
        "90 coflows, nine cases: mean gap in %",
        float(np.mean([gap(*case) for case in small_cases(bench)])),
        most=18,
    )
    yield ratio("the slowest of them / Facebook", max(small).seconds, facebook.seconds, most=2)
    found = answer(*cases[1])
    net = found["value"] - found["base"]
    yield Row("1,500 coflows: value in millions", net / 1e6, f"{net:,.0f}", most=1.94)
    yield Row("1,500 coflows: gap in %", 100 * found["gap"])
    yield ratio("1,500 coflows / Facebook", medium.seconds, facebook.seconds, most=2)
    yield Row("15,000 coflows: gap in %", gap(*cases[2]), most=37.5)
    yield ratio("15,000 coflows / Facebook", large.seconds, facebook.seconds, most=10)
    yield Row("15,000 coflows: GB", large.gigabytes, most=1)


def dense_traces(bench: Bench) -> Iterator[Row]:
    trace = sincronia(bench, "2000-0.7")
    yield Row("Sincronia 2,000 with arrivals: gap in %", gap(trace), most=18.5)
    yield Row("Sincronia 2,000, zero releases: gap in %", gap(trace, "--zero-release"), most=3)
    yield Row("Sincronia TCP: gap in %", gap(sincronia(bench, "TCP_TRACE_2000-0.3")), most=10)


def one_minute(bench: Bench) -> Iterator[Row]:
    gaps = [gap(*case, *ONE_MINUTE) for case in small_cases(bench)]
    yield Row("90 coflows, 60 s: mean gap in %", float(np.mean(gaps)), most=13)
    for name, case, most in (
        ("1,500 coflows", large_case(bench, 1500), 28),
        ("Sincronia 2,000 with arrivals", (sincronia(bench, "2000-0.7"),), 13.5),
        ("Facebook, racks at 2:1", (bench.facebook, "--rack-size", 10, "--oversubscription", 2), 8),
    ):
        yield Row(f"{name}, 60 s: gap in %", gap(*case, *ONE_MINUTE), most=most)


def weak_side(bench: Bench) -> Iterator[Row]:
    """On instances that the exact search solves, how far the search and the bounds are from the
    optimum without it.
    """
    above, below = [], []
    for seed in range(24):
        instance = pycoflow.generate(6, 2, seed=seed, load=0, mix=(0, 1, 0, 0), depth=2)
        exact = pycoflow.solve(instance, cores=2, gap=0, time_limit=5, against=False)
        if exact.gap is not None and exact.gap < 1e-6:
            others = {k: v for k, v in Objective.provers.items() if k != "exact search"}
            with mock.patch.object(Objective, "provers", others):
                found = pycoflow.solve(instance, cores=2, time_limit=2, against=False)
            above.append(found.value / exact.value - 1)
            below.append(1 - found.lower_bound / exact.value)
    solved = f"{len(above)} instances"
    yield Row("the schedule above the optimum: mean in %", 100 * np.mean(above), solved)
    yield Row("the bound below the optimum: mean in %", 100 * np.mean(below), solved)
