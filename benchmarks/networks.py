"""Networks as tables of cables: accuracy against htsim, and the cost of routing a large one."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import pycoflow
from measure import Bench, Row, command, process, ratio
from packets import RATE, mean_time

ROUND_TRIPS = {4: "9.348us", 6: "14.023us"}
"""From the simulated networks' description, by the number of links on their longest path."""

_ROUTE = """
import sys
import pycoflow
from pycoflow.formats.hosts import fabric_of
from pycoflow.model.problem import Problem

flows, cables, routing = sys.argv[1:]
fabric = fabric_of(None, {"network": cables, "routing": routing})
Problem(pycoflow.read(flows, rate="100Gbps"), fabric=fabric).topology.paths()
"""


def against_htsim(data: Path) -> pl.DataFrame:
    """The measured and the modelled time in ms, for each network, workload and routing."""
    folder = data / "packet"
    measured = (
        pl.read_csv(folder / "htsim-networks.csv")
        .group_by("network", "workload", "routing", maintain_order=True)
        .agg(measured=(pl.col("completion_ms") - pl.col("ready_ms")).mean())
    )
    modelled = [
        mean_time(
            pycoflow.read(folder / f"{workload}.json", rate=RATE),
            routing,
            network=folder / "networks" / f"{network}.csv",
            rtt=ROUND_TRIPS[6 if network.startswith("fattree") else 4],
        )
        for network, workload, routing, _ in measured.rows()
    ]
    return measured.with_columns(modelled=pl.Series(modelled))


def htsim_networks(bench: Bench) -> Iterator[Row]:
    times = against_htsim(bench.data).with_columns(
        error=100 * (pl.col("modelled") / pl.col("measured") - 1).abs()
    )
    what = "`fair` against htsim on six networks"
    yield Row(f"{what}: mean error in %", times["error"].mean(), most=7)
    yield Row(f"{what}: worst error in %", times["error"].max(), most=27)
    for (network, routing), rows in times.group_by("network", "routing", maintain_order=True):
        worst = f"worst {rows['error'].max():.1f}%"
        yield Row(f"{network}, `{routing}`: mean error in %", rows["error"].mean(), worst)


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
        what = f"a million flows on a fat tree of 8,192 hosts, routed by `{routing}`"
        yield ratio(f"{what} / Facebook", cost.seconds, facebook.seconds, most=1)
        yield Row(f"{what}: GB", cost.gigabytes, most=1)
