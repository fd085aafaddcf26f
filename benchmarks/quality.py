"""The default method's values and bounds on the real traces. These do not depend on the machine."""

from __future__ import annotations

from collections.abc import Iterator

import pycoflow
from measure import Bench, Row
from pycoflow.model.problem import OBJECTIVES

_FABRICS = {
    "1 core": (1, "divisible"),
    "4 divisible": (4, "divisible"),
    "4 indivisible": (4, "indivisible"),
}


def _gap(name: str, instance: pycoflow.Instance, fabric: str, objective: str = "completion") -> Row:
    cores, mode = _FABRICS[fabric]
    methods = ["auto", "paper"]
    compared = pycoflow.compare(instance, methods, cores=cores, mode=mode, objective=objective)
    (ours, paper), base = compared.results, instance.release @ instance.weight
    detail = (
        f"`paper` {paper.value - base:,.0f}, `auto` {ours.value - base:,.0f}, "
        f"bound {ours.lower_bound - base:,.0f}"
    )
    return Row(f"{name}, {fabric}: gap in %", 100 * (ours.gap or 0), detail)


def gaps(bench: Bench) -> Iterator[Row]:
    for name, zero in (("zero release", True), ("real arrivals", False)):
        instance = pycoflow.read(bench.facebook, zero_release=zero)
        for fabric in _FABRICS:
            yield _gap(f"Facebook, {name}", instance, fabric)
    jobs = bench.facebook.parent / "jobs.csv"
    instance = pycoflow.read(bench.facebook, coflows=jobs, zero_release=True)
    for objective in OBJECTIVES:
        for fabric in _FABRICS:
            yield _gap(f"Facebook with jobs, {objective}", instance, fabric, objective)
    for name, zero in (("zero release", True), ("real arrivals", False)):
        traces = (pycoflow.read(p, zero_release=zero) for p in bench.data.glob("sincronia/*.txt"))
        for instance in sorted(traces, key=lambda trace: trace.num_coflows):
            yield _gap(f"Sincronia {instance.num_coflows:,}, {name}", instance, "1 core")


def intervals(bench: Bench) -> Iterator[Row]:
    """Total CCT as flows' completions are followed more closely."""
    releases = bench.facebook.parent / "coflowsim-releases.csv"
    instance = pycoflow.read(bench.facebook, coflows=releases)
    for method in ("varys", "aalo", "fair"):
        for interval in (None, 10_000, 1000, 100):
            result = pycoflow.solve(instance, method=method, interval=interval, quick_bound=True)
            what = f"`{method}`, interval {interval or 'by default'}: total CCT in 10⁶ ms"
            yield Row(what, result.cct.sum() / 1e6, f"{result.seconds['total']:.1f} s")
