"""The default method's values and bounds on the real traces. These do not depend on the machine."""

from __future__ import annotations

from collections.abc import Iterator

import pycoflow
from measure import Bench, Row

_FABRICS = {
    "1 core": (1, "divisible"),
    "4 divisible": (4, "divisible"),
    "4 indivisible": (4, "indivisible"),
}


def _gap(
    name: str,
    instance: pycoflow.Instance,
    fabric: str,
    objective: str = "completion",
    most: float | None = None,
) -> Row:
    cores, mode = _FABRICS[fabric]
    settings = {"cores": cores, "mode": mode, "objective": objective, "against": False}
    ours, paper = pycoflow.compare(instance, ["auto", "paper"], **settings).results
    cells = {
        "Gap (%)": 100 * (ours.gap or 0),
        "`paper` (s)": (paper.value - ours.base) / 1000,
        "`auto` (s)": (ours.value - ours.base) / 1000,
        "Bound (s)": (ours.lower_bound - ours.base) / 1000,
        "Proven by": ours.bound_by,
    }
    return Row(f"{name}, {fabric}", cells, most=most)


def gaps(bench: Bench) -> Iterator[Row]:
    for name, zero in (("zero release", True), ("real arrivals", False)):
        instance = pycoflow.read(bench.facebook, zero_release=zero)
        for fabric in _FABRICS:
            yield _gap(f"Facebook, {name}", instance, fabric)
    jobs = bench.facebook.parent / "jobs.csv"
    instance = pycoflow.read(bench.facebook, coflows=jobs, zero_release=True)
    for objective in ("completion", "job-completion", "makespan"):
        for fabric in _FABRICS:
            yield _gap(f"Facebook with jobs, `{objective}`", instance, fabric, objective)
    limits = {(2000, False): 18.5, (2000, True): 3, (22021, False): 10}
    for name, zero in (("zero release", True), ("real arrivals", False)):
        traces = (pycoflow.read(p, zero_release=zero) for p in bench.data.glob("sincronia/*.txt"))
        for instance in sorted(traces, key=lambda trace: trace.num_coflows):
            count = instance.num_coflows
            yield _gap(
                f"Sincronia {count:,}, {name}", instance, "1 core", most=limits.get((count, zero))
            )


def long_gaps(bench: Bench) -> Iterator[Row]:
    """With `--time-limit 60`, so these do depend on the machine."""
    jobs = {"coflows": bench.facebook.parent / "jobs.csv", "zero_release": True}
    zero, four = {"zero_release": True}, {"cores": 4}
    racks = {"rack_size": 10, "oversubscription": 2}
    runs = [
        ("Facebook, real arrivals, 1 core", bench.facebook, {}, {}, 0.1),
        ("Facebook, real arrivals, 4 divisible", bench.facebook, {}, four, 0.5),
        ("Facebook, zero release, 1 core", bench.facebook, zero, {}, 1.5),
        ("Facebook, zero release, 4 divisible", bench.facebook, zero, four, 2.5),
        (
            "Facebook, zero release, 4 indivisible",
            bench.facebook,
            zero,
            four | {"mode": "indivisible"},
            7,
        ),
        ("Facebook, racks of 10 at 2:1", bench.facebook, {}, racks, 8),
        ("Facebook with jobs, completion", bench.facebook, jobs, {}, 4),
        (
            "Facebook with jobs, job-completion",
            bench.facebook,
            jobs,
            {"objective": "job-completion"},
            4,
        ),
    ]
    for count, most in ((200, 3), (526, 9), (2000, 13.5)):
        (trace,) = bench.data.glob(f"sincronia/{count}-*.txt")
        runs.append((f"Sincronia {count:,}, real arrivals", trace, {}, {}, most))
        runs.append((f"Sincronia {count:,}, zero release", trace, zero, {}, 3))
    for name, path, reading, settings, most in runs:
        result = pycoflow.solve(pycoflow.read(path, **reading), **settings, time_limit=60)
        yield Row(name, {"Gap (%)": 100 * result.gap, "Proven by": result.bound_by}, most=most)
