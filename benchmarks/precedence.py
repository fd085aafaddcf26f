"""Gaps and times on generated jobs with precedence, which is the paper's own setting."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

import pycoflow
from measure import Bench, Cost, Row, command, ratio
from pycoflow.methods.options import Options
from pycoflow.methods.search.candidates import Routed
from pycoflow.methods.search.parameters import SearchParameters
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock
from pycoflow.solver.single_run import Run

NETWORKS = (("--cores", 1), ("--cores", 2), ("--cores", 3, "--mode", "indivisible"))


def _solve(*arguments: object) -> Callable[[], Cost]:
    return command("solve", *arguments, "--against", "none", "--json")


def _small_cases(bench: Bench) -> list[tuple[object, ...]]:
    paths = sorted((bench.data / "precedence").glob("90-*"))
    return [(path, *network) for path in paths for network in NETWORKS]


def _large_case(bench: Bench, coflows: int) -> tuple[object, ...]:
    return bench.data / "precedence" / f"{coflows}.json.zst", "--cores", 2


def _gap(what: str, runs: list[Cost], most: float) -> Row:
    return Row(what, {"Gap (%)": 100 * np.mean([run.answer["gap"] for run in runs])}, most=most)


def precedence(bench: Bench) -> Iterator[Row]:
    cases = [(bench.facebook,), _large_case(bench, 1500), _large_case(bench, 15000)]
    facebook, medium, large, *small = bench.best(*(_solve(*c) for c in cases + _small_cases(bench)))
    yield _gap("90 coflows, mean of the nine cases", small, 13.5)
    yield _gap("1,500 coflows on 2 cores", [medium], 28)
    yield _gap("15,000 coflows on 2 cores", [large], 28)
    yield ratio(
        "the slowest of the nine / Facebook", max(small).seconds, facebook.seconds, most=2.5
    )
    yield ratio("1,500 coflows / Facebook", medium.seconds, facebook.seconds, most=2)
    yield ratio("15,000 coflows / Facebook", large.seconds, facebook.seconds, most=10)
    yield Row("15,000 coflows", {"Memory (GB)": large.gigabytes}, most=1)


def one_minute(bench: Bench) -> Iterator[Row]:
    cases = [_large_case(bench, 1500), *_small_cases(bench)]
    medium, *small = (_solve(*case, "--time-limit", 60)() for case in cases)
    yield _gap("90 coflows, mean of the nine cases", small, 10.5)
    yield _gap("1,500 coflows on 2 cores", [medium], 23)


def weak_side(bench: Bench) -> Iterator[Row]:
    """On instances that the exact search solves, how far the search and the bounds are from the
    optimum without it.
    """
    above, below = [], []
    for seed in range(24):
        instance = pycoflow.generate(6, 2, seed=seed, load=0, mix=(0, 1, 0, 0), depth=2)
        exact = pycoflow.solve(instance, cores=2, gap=0, time_limit=5, against=False)
        if exact.gap is not None and exact.gap < 1e-6:
            problem = Problem(instance, 2)
            without = SearchParameters(left_out=frozenset({"exact search"}))
            run = Run(Routed(problem), Options(time_limit=2), Clock(2), parameters=without)
            run.improve()
            found = run.result()
            above.append(found.value / exact.value - 1)
            below.append(1 - found.lower_bound / exact.value)
    cells = {
        "Schedule above the optimum (%)": 100 * np.mean(above),
        "Bound below the optimum (%)": 100 * np.mean(below),
    }
    yield Row(f"mean of {len(above)} instances", cells)
