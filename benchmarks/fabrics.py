"""Racks, spines, cores of different speeds, and a large fat tree."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterator

import numpy as np
import polars as pl

import pycoflow
from accuracy import on_spines
from measure import Bench, Row, command, process, ratio

_ROUTE = """
import sys
import pycoflow
from pycoflow.formats.hosts import fabric_of
from pycoflow.model.problem import Problem

flows, cables, routing = sys.argv[1:]
fabric = fabric_of(None, {"network": cables, "routing": routing})
Problem(pycoflow.read(flows, rate="100Gbps"), fabric=fabric).topology.paths()
"""


def fabrics(bench: Bench) -> Iterator[Row]:
    spines = "--rack-size 10 --spines 8 --routing"
    options = {
        "one core": "--cores 1",
        "two cores": "--cores 2",
        "racks of 10 at 4:1": "--rack-size 10 --oversubscription 4",
        "cores of speeds 0.2 and 0.8": "--core-speeds 0.2,0.8",
        **{f"8 spines, `{name}`": f"{spines} {name}" for name in ("spray", "ecmp", "planned")},
    }
    line = ("solve", bench.facebook, "--json")
    costs = bench.best(*(command(*line, *flags.split()) for flags in options.values()))
    runs = dict(zip(options, costs, strict=True))
    one, two, racks, unequal, spray, ecmp, planned = options
    pairs = {racks: one, unequal: two, ecmp: spray, planned: spray}
    for name, plain in pairs.items():
        yield ratio(f"{name} / {plain}", runs[name].seconds, runs[plain].seconds, most=3)
    for name in pairs:
        most = 10 if name in (racks, unequal) else None
        yield Row(name, {"Gap (%)": 100 * runs[name].answer["gap"]}, most=most)
    largest = max(runs[name].gigabytes for name in pairs)
    yield Row("the largest of these runs", {"Memory (GB)": largest}, most=1)


def capacity(bench: Bench) -> Iterator[Row]:
    trace = pycoflow.read(bench.facebook)
    for ratio_of_uplinks in (1, 2, 4):
        racks = {"rack_size": 10, "oversubscription": ratio_of_uplinks}
        auto, fair = pycoflow.compare(trace, ["auto", "fair"], **racks).results
        cells = {
            "`fair` (s)": fair.mean_job_time / 1000,
            "`auto` (s)": auto.mean_job_time / 1000,
            "Gap of `auto` (%)": 100 * auto.gap,
        }
        yield Row(f"{ratio_of_uplinks}:1", cells)


def weaver(bench: Bench) -> Iterator[Row]:
    trace = pycoflow.read(bench.facebook)
    line = ("solve", bench.facebook, "--core-speeds", "0.2,0.8", "--method")
    ours, varys = bench.best(command(*line, "weaver"), command(*line, "varys"))
    yield ratio("run time, `weaver` / `varys`", ours.seconds, varys.seconds, most=2)
    for split in ((1, 9), (2, 8), (1, 2, 7), (1, 2, 3, 4)):
        speeds = [part / 10 for part in split]
        auto, other = pycoflow.compare(trace, ["auto", "weaver"], core_speeds=speeds).results
        what = f"mean CCT, `weaver` / `auto`, speeds {':'.join(map(str, split))}"
        yield ratio(what, other.mean_cct / 1000, auto.mean_cct / 1000, least=1)


def planned_routes(bench: Bench) -> Iterator[Row]:
    for pattern, spines, over_spray, over_ecmp in (
        ("rings-4MB", 8, 1.03, 0.5),
        ("rings-4MB", 2, 1.25, 0.85),
        ("shuffles", 8, None, 1),
        ("shuffles", 2, None, 1),
    ):
        times = np.array(
            [
                [on_spines(path, spines, r) for r in ("planned", "spray", "ecmp")]
                for path in sorted((bench.data / "packet").glob(f"{pattern}*.json"))
            ]
        )
        for column, other, most in ((1, "spray", over_spray), (2, "ecmp", over_ecmp)):
            worst = (times[:, 0] / times[:, column]).max()
            what = f"{pattern}, {spines} spines: `planned` / `{other}`"
            yield Row(what, {"Ratio": worst}, most=most)


def fat_tree(ports: int) -> pl.DataFrame:
    """The cables of three tiers of switches with so many ports each."""
    half = ports // 2
    cables = []
    for pod, low, high in itertools.product(range(ports), range(half), range(half)):
        here = pod * half + low
        cables += [
            (f"h{here * half + high}", f"leaf{here}"),
            (f"leaf{here}", f"agg{pod * half + high}"),
            (f"agg{here}", f"top{low * half + high}"),
        ]
    return pl.DataFrame(cables, ["a", "b"], orient="row").with_columns(rate_gbps=100)


def large_fat_tree(bench: Bench) -> Iterator[Row]:
    """A whole process that reads both files, builds the network, and gives each flow its path."""
    cables, flows = bench.scratch / "fat-tree.csv", bench.scratch / "million.csv"
    fat_tree(32).write_csv(cables)
    chance, count = np.random.default_rng(0), 1_000_000
    pl.DataFrame(
        {
            "coflow": np.arange(count) // 1000,
            "src": chance.integers(8192, size=count),
            "dst": chance.integers(8192, size=count),
            "size_mb": chance.integers(1, 100, size=count),
        }
    ).with_columns(pl.format("h{}", end).alias(end) for end in ("src", "dst")).write_csv(flows)
    routings = ("spray", "ecmp")
    facebook, *costs = bench.best(
        command("solve", bench.facebook),
        *(lambda r=r: process(sys.executable, "-c", _ROUTE, flows, cables, r) for r in routings),
    )
    for routing, cost in zip(routings, costs, strict=True):
        yield ratio(f"`{routing}` / the default run", cost.seconds, facebook.seconds, most=1)
    yield Row("the larger of the two", {"Memory (GB)": max(c.gigabytes for c in costs)}, most=1)
