"""How time and memory grow: solving, reading, generating, and sweeping on more workers."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import polars as pl

import pycoflow
from measure import Bench, Cost, Row, command, ratio, timed


def _tenfold(what: str, large: Cost, small: Cost) -> Iterator[Row]:
    yield ratio(f"{what}: time", large.seconds, small.seconds, most=15)
    yield ratio(f"{what}: memory", large.gigabytes, small.gigabytes, "GB", most=12)


def copies(bench: Bench, count: int, in_turn: bool = True) -> Path:
    """The Facebook trace so many times: one hour after another, or all in the same hour."""
    header, *lines = bench.facebook.read_text().splitlines()
    rows = [line.split(" ", 2) for line in lines]
    hour = max(int(arrival) for _, arrival, _ in rows) * in_turn
    lines = [
        f"{copy}-{name} {int(arrival) + copy * hour} {rest}"
        for copy in range(count)
        for name, arrival, rest in rows
    ]
    path = bench.scratch / f"copies-{count}-{in_turn}.txt"
    path.write_text("\n".join([f"{header.split()[0]} {len(lines)}", *lines]))
    return path


def coflows(bench: Bench) -> Iterator[Row]:
    paths = {count: bench.scratch / f"{count}.csv" for count in (15_000, 1500)}
    for count, path in paths.items():
        pycoflow.write(pycoflow.generate(count, 50, depth=4, max_weight=10), path)
    for method in ("auto", "paper"):
        runs = (command("solve", p, "--cores", 2, "--method", method) for p in paths.values())
        yield from _tenfold(f"`{method}`, 15,000 / 1,500 coflows", *bench.best(*runs))


def flows(bench: Bench) -> Iterator[Row]:
    runs = {}
    for name, in_turn, options in (
        ("in turn", True, ()),
        ("in one hour", False, ()),
        ("at zero", True, ("--zero-release",)),
    ):
        paths = (copies(bench, count, in_turn) for count in (10, 1))
        runs[f"ten copies {name}"] = bench.best(*(command("solve", p, *options) for p in paths))
    for name, (large, small) in runs.items():
        yield ratio(f"{name} / one", large.seconds, small.seconds, most=15)
    for name, (large, small) in runs.items():
        most = min(6, round(12 * small.gigabytes, 1))
        yield Row(name, {"Memory (GB)": large.gigabytes}, most=most)


def reading(bench: Bench) -> Iterator[Row]:
    traces = [copies(bench, count) for count in (10, 1)]
    for trace in traces:
        for suffix in (".csv", ".json"):
            pycoflow.write(pycoflow.read(trace), trace.with_suffix(suffix))
    for name, suffix in (("a trace", ".txt"), ("CSV", ".csv"), ("JSON", ".json")):
        large, small = bench.best(*(timed(pycoflow.read, t.with_suffix(suffix)) for t in traces))
        yield ratio(f"reading {name}, ten copies / one", large, small, most=15)
    logs = [bench.data / "spark" / "nds-q72.zstd"]
    large, small = bench.best(timed(pycoflow.read, 10 * logs), timed(pycoflow.read, logs))
    yield ratio("reading Spark logs, ten / one", large, small, most=15)
    table = traces[0].with_suffix(".csv")
    ours, bare = bench.best(timed(pycoflow.read, table), timed(pl.read_csv, table))
    yield ratio("reading 7 million rows of CSV / Polars alone", ours, bare, most=3)


def generator(bench: Bench) -> Iterator[Row]:
    path = bench.scratch / "generated.csv"
    made, solved = bench.best(
        command("generate", path, "--count", 22_000, "--ports", 150), command("solve", path)
    )
    millions = pycoflow.read(path).num_flows / 1e6
    what = f"generating {millions:.1f} million flows / solving them"
    yield ratio(what, made.seconds, solved.seconds, most=1)


def sweep(bench: Bench) -> Iterator[Row]:
    """Starting the cluster is counted."""
    plan = bench.scratch / "plan.toml"
    plan.write_text(f"seeds = {list(range(12))}\ncores = [1, 4]\n[inputs.generate]\ndepth = 3\n")

    def run(workers: int) -> None:
        with tempfile.TemporaryDirectory() as out:
            command("sweep", plan, "--out", out, "--workers", workers)()

    one, two = bench.best(timed(run, 1), timed(run, 2))
    yield ratio("a sweep of 24 runs, one worker / two", one, two, least=1.7)
