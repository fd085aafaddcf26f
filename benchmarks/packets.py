"""Leaf-spine fabrics: the model against the htsim packet simulator, and planned routes."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import pycoflow
from measure import Bench, Row, command, ratio

# From the simulated network's description: 100 Gbit/s less 64 header bytes in 4,150, and its
# delays.
RATE = "98.458Gbps"
RTT = "9.348us"
RACK_SIZE = 8
DRAWS = 12


def mean_time(instance: pycoflow.Instance, routing: str, **network: object) -> float:
    """From ready to completion under fair sharing, over all coflows and draws."""
    results = [
        pycoflow.solve(
            instance, method="fair", quick_bound=True, routing=routing, seed=seed, **network
        )
        for seed in range(DRAWS if routing == "ecmp" else 1)
    ]
    return float(np.mean([result.completion - result.ready for result in results]))


def on_spines(path: Path, spines: int, routing: str) -> float:
    network = {"rack_size": RACK_SIZE, "oversubscription": RACK_SIZE / spines, "spines": spines}
    return mean_time(pycoflow.read(path, rate=RATE), routing, rtt=RTT, **network)


def against_htsim(data: Path) -> pl.DataFrame:
    """The measured and the modelled time in ms, for each workload, spine count and routing."""
    measured = (
        pl.read_csv(data / "packet" / "htsim.csv")
        .group_by("workload", "spines", "routing", maintain_order=True)
        .agg(measured=(pl.col("completion_ms") - pl.col("ready_ms")).mean())
    )
    modelled = [
        on_spines(data / "packet" / f"{workload}.json", spines, routing)
        for workload, spines, routing, _ in measured.rows()
    ]
    return measured.with_columns(modelled=pl.Series(modelled))


def htsim(bench: Bench) -> Iterator[Row]:
    times = against_htsim(bench.data)
    error = 100 * (times["modelled"] / times["measured"] - 1).abs()
    yield Row("`fair` against htsim: mean error in %", error.mean(), most=6)
    yield Row("`fair` against htsim: worst error in %", error.max(), most=18)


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
        what = f"{pattern}, {spines} spines, worst workload: planned"
        yield Row(f"{what} / spray", (times[:, 0] / times[:, 1]).max(), most=over_spray)
        yield Row(f"{what} / ECMP's mean", (times[:, 0] / times[:, 2]).max(), most=over_ecmp)


def spines(bench: Bench) -> Iterator[Row]:
    line = ("solve", bench.facebook, "--rack-size", 10, "--spines", 8, "--routing")
    spray, *routed = bench.best(*(command(*line, r) for r in ("spray", "ecmp", "planned")))
    for name, cost in zip(("ecmp", "planned"), routed, strict=True):
        yield ratio(
            f"Facebook on 8 spines, `{name}` / `spray`", cost.seconds, spray.seconds, most=3
        )
        yield Row(f"Facebook on 8 spines, `{name}`: GB", cost.gigabytes, most=1)
