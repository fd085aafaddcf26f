"""Training jobs: reading their traces, and solving whole clusters."""

from __future__ import annotations

import gzip
import json
from collections.abc import Iterator

import numpy as np

import pycoflow
from measure import Bench, Row, command, ratio, timed


def cluster(bench: Bench) -> Iterator[Row]:
    network = "--rate 400Gbps --rails 8 --rack-size 32 --oversubscription 4 --spines 16"
    placed = "--placement random --routing ecmp"
    path = bench.data / "clusters" / "1024-gpus.toml"
    ours, facebook = bench.best(
        command("solve", path, "--method", "fair", *placed.split(), *network.split()),
        command("solve", bench.facebook, "--against", "none"),
    )
    yield ratio("1,024 GPUs under `fair` / Facebook", ours.seconds, facebook.seconds, most=4)


def training(bench: Bench) -> Iterator[Row]:
    folder = bench.data / "training" / "megatron"

    def parse() -> None:
        for path in folder.iterdir():
            json.loads(gzip.decompress(path.read_bytes()))

    ours, bare = bench.best(timed(pycoflow.read, folder), timed(parse))
    yield ratio("reading the Megatron trace / parsing it", ours, bare, most=2)
    # Each rack of eight hosts holds one host of each job, so that they meet on every uplink.
    rows = [(f"job-{job + 1}", rank, 8 * rank + job) for job in range(8) for rank in range(128)]
    placement = dict(zip(("job", "rank", "host"), zip(*rows, strict=True), strict=True))
    degrees = {"data": 16, "tensor": 2, "pipeline": 4, "layers": 16, "microbatches": 4}
    runs = []
    for steps in (10, 1):
        jobs = pycoflow.generate_training(
            jobs=8, **degrees, repeat=steps, placement=placement, rate="400Gbps"
        )
        pycoflow.write(jobs, path := bench.scratch / f"{steps}.parquet")
        fabric = ("--cores", 2, "--rack-size", 8, "--oversubscription", 4)
        runs.append(command("solve", path, *fabric, "--objective", "job-completion"))
    ten, one, facebook = bench.best(*runs, command("solve", bench.facebook))
    yield ratio(
        "8 jobs on 1,024 ranks, ten steps / Facebook", ten.seconds, facebook.seconds, most=10
    )
    yield ratio("ten steps / one", ten.seconds, one.seconds, most=15)
    yield Row("ten steps", {"Memory (GB)": ten.gigabytes}, most=4)


def job_classes(bench: Bench) -> Iterator[Row]:
    """32 jobs of 32 ranks, scattered over racks of 16 at 4:1, for 10 steps."""
    hosts = np.random.default_rng(0).permutation(1024)
    placement = {
        "job": [f"job-{n // 32 + 1}" for n in range(1024)],
        "rank": [n % 32 for n in range(1024)],
        "host": [f"host-{host}" for host in hosts],
    }
    instance = pycoflow.generate_training(
        jobs=32, data=32, repeat=10, placement=placement, rate="400Gbps"
    )
    pycoflow.write(instance, path := bench.scratch / "jobs.json")
    line = ("--rack-size", 16, "--oversubscription", 4, "--classes", 4, "--per-job")
    ours, facebook = bench.best(command("solve", path, *line), command("solve", bench.facebook))
    yield ratio("`--per-job` on 32 jobs / Facebook", ours.seconds, facebook.seconds, most=15)
