"""The commands that generate workloads and calibrate the model."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import pycoflow
from pycoflow.cli import options as o
from pycoflow.cli.instance_options import LocalRate, Placement, RanksPerHost, Repeat
from pycoflow.cli.terminal import showing
from pycoflow.errors import InputError

_TRAINING_SETTINGS = (
    *("jobs", "data", "tensor", "pipeline", "expert", "layers", "microbatches", "layer_mb"),
    *("activation_mb", "compute", "ranks_per_host", "placement", "repeat", "local_rate"),
    *("sharded", "pipeline_schedule"),
)
_JOB_SETTINGS = ("seed", "shape", "depth", "width", "max_weight", "delay")


def _traffic(flag: str, metavar: str, help: str) -> Any:
    return o.option(flag, metavar, help, "Traffic")


def _jobs(flag: str, metavar: str, help: str) -> Any:
    return o.option(flag, metavar, help, "Jobs")


def _training(flag: str, metavar: str, help: str) -> Any:
    return o.option(flag, metavar, help, "Training")


def generate(
    context: typer.Context,
    output: Annotated[
        str,
        typer.Argument(
            metavar="OUTPUT", help="File to write: .json, .csv, .tsv, .parquet or .txt."
        ),
    ],
    seed: o.Seed = 0,
    count: Annotated[
        int | None, _traffic("--count", "N", "Number of coflows. [default: 100]")
    ] = None,
    ports: Annotated[int | None, _traffic("--ports", "N", "Number of ports. [default: 50]")] = None,
    load: Annotated[
        float | None,
        _traffic(
            "--load",
            "X",
            "Offered load on one core. With 0, all coflows arrive at once. [default: 0.7]",
        ),
    ] = None,
    mix: Annotated[
        str | None,
        _traffic(
            "--mix",
            "SN,LN,SW,LW",
            "Shares of short narrow, long narrow, short wide and long wide "
            "coflows. [default: 52,16,15,17]",
        ),
    ] = None,
    resample: Annotated[
        str | None, _traffic("--resample", "TRACE", "Draw the coflows from this input.")
    ] = None,
    pattern: Annotated[
        str | None,
        _traffic(
            "--pattern",
            "NAME",
            "Traffic pattern: shuffle, all-to-all, ring-all-reduce or training. [default: shuffle]",
        ),
    ] = None,
    workers: Annotated[
        int | None, _traffic("--workers", "N", "Number of ports in one collective. [default: 8]")
    ] = None,
    rate: Annotated[str | None, _traffic("--rate", "R", "Port rate. [default: 1Gbps]")] = None,
    slack: Annotated[
        str | None,
        _traffic(
            "--slack",
            "LOW,HIGH",
            "Give each coflow a deadline: its time alone times a random factor from this range.",
        ),
    ] = None,
    shape: Annotated[
        str | None,
        _jobs(
            "--shape",
            "NAME",
            "Shape of a job: chain, tree, fork-join or layers. [default: layers "
            "with --depth, else no precedence]",
        ),
    ] = None,
    depth: Annotated[
        int | None,
        _jobs(
            "--depth", "MU", "Number of coflows on a job's longest path. [default: 3 with --shape]"
        ),
    ] = None,
    width: Annotated[
        int | None,
        _jobs("--width", "N", "Maximum number of parallel coflows in a job. [default: 4]"),
    ] = None,
    max_weight: Annotated[
        int | None, _jobs("--max-weight", "W", "Draw weights from 1 to W. [default: 1]")
    ] = None,
    delay: Annotated[
        float | None, _jobs("--delay", "MS", "Mean compute time between stages. [default: 0]")
    ] = None,
    over: Annotated[
        str | None,
        _jobs(
            "--over",
            "TRACE",
            "Write only a coflow table (.csv) with random jobs or deadlines for this input.",
        ),
    ] = None,
    jobs: Annotated[
        int | None, _training("--jobs", "N", "Number of identical training jobs. [default: 1]")
    ] = None,
    data: Annotated[
        int | None, _training("--data", "N", "Degree of data parallelism. [default: 8]")
    ] = None,
    tensor: Annotated[
        int | None, _training("--tensor", "N", "Degree of tensor parallelism. [default: 1]")
    ] = None,
    pipeline: Annotated[
        int | None, _training("--pipeline", "N", "Number of pipeline stages. [default: 1]")
    ] = None,
    expert: Annotated[
        int | None, _training("--expert", "N", "Degree of expert parallelism. [default: 1]")
    ] = None,
    layers: Annotated[
        int | None, _training("--layers", "N", "Number of layers. [default: 8]")
    ] = None,
    microbatches: Annotated[
        int | None,
        _training("--microbatches", "N", "Number of microbatches in a step. [default: 1]"),
    ] = None,
    layer_mb: Annotated[
        float | None, _training("--layer-mb", "MB", "Size of one layer's gradients. [default: 400]")
    ] = None,
    activation_mb: Annotated[
        float | None,
        _training(
            "--activation-mb",
            "MB",
            "Size of one microbatch's activations between layers. [default: 64]",
        ),
    ] = None,
    compute: Annotated[
        float | None,
        _training("--compute", "MS", "Forward time of one microbatch in one layer. [default: 5]"),
    ] = None,
    sharded: Annotated[
        bool,
        typer.Option(
            "--sharded",
            help="Shard the layers over the data ranks, as FSDP does, in place of an all-reduce.",
            rich_help_panel="Training",
        ),
    ] = False,
    pipeline_schedule: Annotated[
        str | None,
        _training(
            "--pipeline-schedule", "NAME", "Order of microbatches: gpipe or 1f1b. [default: gpipe]"
        ),
    ] = None,
    ranks_per_host: RanksPerHost = None,
    placement: Placement = None,
    repeat: Repeat = None,
    local_rate: LocalRate = None,
) -> None:
    """Write a seeded random workload."""
    from pycoflow.formats.export import writer_for
    from pycoflow.formats.safe_files import replacing, write_csv

    given = {
        key: value
        for key, value in context.params.items()
        if value is not None and value is not False and key not in ("output", "over")
    }
    if slack is not None:
        given["slack"] = o.listed(slack, float, "--slack")
    with showing("generating"):
        if pattern == "training" or given.keys() & set(_TRAINING_SETTINGS):
            writer_for(output)
            usable = ("seed", "rate", *_TRAINING_SETTINGS, *["pattern"] * (pattern == "training"))
            if unused := [key for key in (*given, *["over"] * bool(over)) if key not in usable]:
                raise InputError(
                    f"--{unused[0].replace('_', '-')} has no effect on training jobs. Drop it."
                )
            numbers = {key: value for key, value in given.items() if key != "pattern"}
            pycoflow.write(pycoflow.generate_training(**numbers), output)
            return
        if over is None:
            writer_for(output)
            if mix is not None:
                given["mix"] = o.listed(mix, float, "--mix")
            if resample is not None:
                given["resample"] = pycoflow.read(resample)
            pycoflow.write(pycoflow.generate(**given), output)
            return
        if unused := [key for key in given if key not in (*_JOB_SETTINGS, "slack")]:
            raise InputError(
                f"--over keeps the trace's traffic, so --{unused[0]} has no effect. Drop it."
            )
        if Path(output).suffix.lower() != ".csv":
            raise InputError("--over writes a coflow table, so the output's name must end in .csv.")
        trace, factors = pycoflow.read(over), given.pop("slack", None)
        table = (
            None if factors and given.keys() == {"seed"} else pycoflow.generate_jobs(trace, **given)
        )
        if factors:
            deadlines = pycoflow.generate_deadlines(
                pycoflow.read(over, coflows=table) if table is not None else trace,
                factors,
                seed=seed,
            )
            table = (
                deadlines
                if table is None
                else table.join(deadlines, "coflow", maintain_order="left")
            )
        assert table is not None
        with replacing(output) as path:
            write_csv(table, path)


def calibrate(
    logs: Annotated[
        list[str],
        typer.Argument(metavar="LOG", help="Output of nccl-tests, such as all_reduce_perf."),
    ],
    nics_per_host: Annotated[
        int | None,
        o.option(
            "--nics-per-host",
            "N",
            "Number of NICs that each host used. [default: one for each GPU]",
        ),
    ] = None,
    collective: Annotated[
        str | None,
        o.option(
            "--collective",
            "NAME",
            "Collective of logs that do not name it, such as all-to-all. [default: detected]",
        ),
    ] = None,
    algorithm: Annotated[
        str | None,
        o.option(
            "--algorithm",
            "NAME",
            "Algorithm of all-reduces whose logs do not show it: ring or tree. [default: detected]",
        ),
    ] = None,
    json: o.Json = False,
) -> None:
    """Fit a rate and a round-trip time to the output of nccl-tests."""
    from pycoflow.formats.safe_files import json_text

    fit = pycoflow.calibrate(
        logs, nics_per_host=nics_per_host, collective=collective, algorithm=algorithm
    )
    print(json_text(fit.to_dict()).rstrip() if json else fit.summary())
