"""Training jobs: the model against measured collectives and steps, and planning job classes."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

import pycoflow
from measure import Bench, Row, command, ratio


def collective_time(
    fit: pycoflow.Calibration, name: str, hosts: int, gpus: int, size: int
) -> float:
    """In microseconds, from a one-collective profiler trace through the reader and the solver."""
    ranks = hosts * gpus
    own = size // ranks if name == "all_gather" else size
    given = {"Collective name": name, "In msg nelems": own, "dtype": "Byte", "Group size": ranks}
    event = {
        "ph": "X",
        "cat": "cpu_op",
        "name": "record_param_comms",
        "ts": 0,
        "dur": 1,
        "args": given,
    }
    with TemporaryDirectory() as folder:
        path = Path(folder, "rank0.json")
        path.write_text(
            json.dumps({"distributedInfo": {"world_size": ranks}, "traceEvents": [event]})
        )
        instance = pycoflow.read(path, rate=f"{fit.rate_gbps}Gbps", ranks_per_host=gpus, split=gpus)
    result = pycoflow.solve(
        instance, method="fair", cores=gpus, rtt=f"{fit.rtt_us}us", quick_bound=True
    )
    return 1000 * result.makespan


def against_nccl(data: Path) -> pl.DataFrame:
    """Calibrated on one all-reduce log alone: the measured and the modelled time of each row, in
    ms.
    """
    fit = pycoflow.calibrate(data / "nccl-tests" / "all_reduce.log")
    rows = pl.read_csv(data / "nccl-tests" / "h100-400g.csv")
    modelled = pl.Series([collective_time(fit, *row[:4]) for row in rows.rows()])
    return rows.with_columns(measured=pl.col("microseconds") / 1000, modelled=modelled / 1000)


def nccl(bench: Bench) -> Iterator[Row]:
    times = against_nccl(bench.data)
    error, ring = (
        100 * (times["modelled"] / times["measured"] - 1).abs(),
        times["collective"] != "alltoall",
    )
    yield Row("ring collectives: mean error in %", error.filter(ring).mean(), most=4)
    yield Row("ring collectives: worst error in %", error.filter(ring).max())
    yield Row("all-to-all: mean error in %", error.filter(~ring).mean())
    yield Row("all-to-all: worst error in %", error.filter(~ring).max())
    for name, settings in (
        ("megatron", {"ranks_per_host": 8, "local_rate": "190GB/s"}),
        ("ddp", {"rate": "100Gbps"}),
    ):
        (job,) = pycoflow.solve(pycoflow.read(bench.data / "training" / name, **settings)).steps()
        yield ratio(
            f"{name}: modelled / recorded step",
            job["scheduled"],
            job["recorded"],
            "ms",
            least=0.97,
            most=1.03,
        )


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
