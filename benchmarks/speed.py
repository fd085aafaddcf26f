"""Speed on the real traces: against the peers, the baseline, and our own other methods."""

from __future__ import annotations

import csv
from collections.abc import Iterator

import numpy as np

import pycoflow
from gap_walk import gap_walk
from measure import Bench, Row, command, process, ratio, timed
from pycoflow.engine.offline.placement import fixed_plan, place
from pycoflow.methods.orders.named import named_order
from pycoflow.model.demand import demand_of
from pycoflow.model.problem import Problem


def coflowsim(bench: Bench) -> Iterator[Row]:
    """CoflowSim takes minutes, so it runs once."""
    folder, solve = bench.facebook.parent, ("solve", bench.facebook, "--method")
    paper, varys = bench.best(
        command(*solve, "paper", "--coflows", folder / "jobs.csv", "--cores", 4),
        command(*solve, "varys", "--coflows", folder / "coflowsim-releases.csv"),
    )
    sebf = process(bench.coflowsim, "SEBF", "COFLOW-BENCHMARK", bench.facebook).seconds
    yield ratio("CoflowSim's SEBF / `varys`", sebf, varys.seconds, least=250)
    yield ratio("CoflowSim's SEBF / `paper` with jobs on 4 cores", sebf, paper.seconds, least=100)


def coflowsim_aalo(bench: Bench) -> Iterator[Row]:
    if bench.coflowsim:
        like = ("--coflows", bench.facebook.parent / "coflowsim-releases.csv")
        (aalo,) = bench.best(command("solve", bench.facebook, "--method", "aalo", *like))
        dark = process(bench.coflowsim, "DARK", "COFLOW-BENCHMARK", bench.facebook).seconds
        yield ratio("CoflowSim's Aalo / `aalo`", dark, aalo.seconds, least=30)


def sincronia(bench: Bench) -> Iterator[Row]:
    trace = bench.data / "sincronia" / "2000-0.7-FB-UPWS-CHUNKS.txt"
    with trace.with_suffix(".bssi.csv").open() as file:
        order = [row["coflow"] for row in csv.DictReader(file)]
    instance = pycoflow.read(trace, zero_release=True)
    line = ("solve", trace, "--zero-release", "--method", "bssi", "--quick-bound")
    theirs, whole, ours = bench.best(
        lambda: process(bench.sincronia, trace, bench.scratch / "log", "PD", "GREEDY").seconds,
        lambda: command(*line)().seconds,
        timed(pycoflow.solve, instance, order=order, quick_bound=True),
    )
    yield ratio("Sincronia's simulator / `bssi --quick-bound`", theirs, whole, least=4)
    yield ratio("Sincronia's simulator / a given order, in process", theirs, ours, least=30)


def placement(bench: Bench) -> Iterator[Row]:
    instance = pycoflow.read(bench.facebook, zero_release=True)
    demand = demand_of(problem := Problem(instance))
    flows, order = demand.flows, named_order("bssi", problem, demand)
    plan = fixed_plan(order, np.zeros(len(flows.path), np.int32))
    given = (order, flows.start, *flows.path.T.copy(), flows.duration, demand.num_links)
    np.testing.assert_allclose(gap_walk(*given)[0], place(demand, plan).completion)
    walk, ours = bench.best(timed(gap_walk, *given), timed(place, demand, plan))
    yield ratio("the plain gap walk / placement, in process", walk, ours, least=4)


def _cases(bench: Bench) -> dict[str, tuple[object, ...]]:
    jobs = ("--coflows", bench.facebook.parent / "jobs.csv")
    return {
        "1 core": (),
        "4 cores": ("--cores", 4),
        "zero release, 1 core": ("--zero-release",),
        "zero release, 4 indivisible": ("--zero-release", "--cores", 4, "--mode", "indivisible"),
        "jobs, 4 cores": (*jobs, "--cores", 4),
    }


def auto(bench: Bench) -> Iterator[Row]:
    for name, options in _cases(bench).items():
        line = ("solve", bench.facebook, *options, "--against", "none", "--method")
        ours, paper = bench.best(command(*line, "auto"), command(*line, "paper"))
        yield ratio(f"`auto` / `paper`, {name}", ours.seconds, paper.seconds, most=4)


def facebook(bench: Bench) -> Iterator[Row]:
    """`--out` writes every segment too, and that is counted against the report."""
    out = f"--out {bench.scratch}"
    options = ["", "--against none", f"--method paper {out}", out]
    options += [f"--method {name}" for name in ("paper", "varys", "aalo", "fair", "srpt")]
    runs = bench.best(*(command("solve", bench.facebook, *each.split()) for each in options))
    default, alone, paper_out, default_out, paper, varys, aalo, fair, srpt = runs
    for what, top, bottom, most in (
        ("the default run / `--against none`", default, alone, 1.15),
        ("`--out` / the default run", default_out, default, 1.5),
        ("`paper` with `--out` / without", paper_out, paper, 1.5),
        ("`fair` / `aalo`", fair, aalo, 4),
        ("`srpt` / `aalo`", srpt, aalo, 4),
    ):
        yield ratio(what, top.seconds, bottom.seconds, most=most)
    largest = max(run.gigabytes for run in (default, paper, varys, aalo, fair, srpt))
    yield Row("the largest of these runs without `--out`", {"Memory (GB)": largest}, most=1)
    size = (bench.scratch / "report.html").stat().st_size / 1e6
    yield Row("`report.html`", {"Size (MB)": size}, most=8)


def time_limit(bench: Bench) -> Iterator[Row]:
    instance = pycoflow.read(bench.facebook)
    for limit in (2, 10):
        took = timed(pycoflow.solve, instance, cores=4, time_limit=limit)
        yield ratio(
            f"time taken / a limit of {limit} s, worst",
            max(took() for _ in range(bench.repeats)),
            limit,
            most=1.1,
        )
