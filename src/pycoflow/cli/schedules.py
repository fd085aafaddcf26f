"""The commands that make and check schedules."""

from __future__ import annotations

import time
from typing import Annotated

import typer

import pycoflow
from pycoflow.cli import options as o
from pycoflow.cli.instance_options import InstanceOptions, with_instance
from pycoflow.cli.terminal import say, showing
from pycoflow.errors import InputError, check_choice, printable
from pycoflow.methods.table import METHODS
from pycoflow.progress import processors


@with_instance
def solve(
    given: InstanceOptions,
    method: Annotated[
        str, o.option("--method", "NAME", f"Scheduling method: {', '.join(METHODS)}.")
    ] = "auto",
    order: Annotated[
        str | None,
        o.option("--order", "FILE", "File with your own order of coflows, one id on each line."),
    ] = None,
    time_limit: o.TimeLimit = None,
    gap: o.Gap = None,
    against: o.Against = None,
    classes: o.Classes = None,
    per_job: o.PerJob = False,
    seed: o.Seed = 0,
    json: o.Json = False,
    out: o.Out = None,
    trace: Annotated[
        str | None,
        o.option("--trace", "FILE", "Write the schedule as a trace file that Perfetto can open."),
    ] = None,
    interval: o.Interval = None,
    aalo: o.Queues = None,
    quick_bound: o.QuickBound = False,
    threads: o.Threads = None,
) -> None:
    """Schedule an instance, check the schedule, and prove a lower bound."""
    from pycoflow.experiments.warmup import second_compiler
    from pycoflow.formats import out_folder
    from pycoflow.formats.safe_files import json_text
    from pycoflow.methods.options import options_of

    check_choice("method", method, METHODS)
    with showing("reading") as progress, second_compiler(method, threads or processors()):
        began = time.perf_counter()
        instance = given.read()
        reading = time.perf_counter() - began
        given.claim(out, out_folder.solved(instance, classes, per_job), instance, order)
        result = pycoflow.solve(
            instance,
            **given.problem(),
            method=o.method_of(method, aalo),
            order=order,
            time_limit=_left(options_of({"time_limit": time_limit}).time_limit, reading),
            seed=seed,
            gap=gap,
            classes=classes,
            per_job=per_job,
            against=against and o.method_of(against, aalo),
            interval=interval,
            quick_bound=quick_bound,
            threads=threads,
            progress=progress,
            keep_segments=out is not None or trace is not None,
        )
    result.seconds.update(read=reading, total=result.seconds.pop("total") + reading)
    if result.interrupted:
        say("note: interrupted; this is the best checked schedule so far")
    try:
        with showing("writing"):
            if out is not None:
                result.save(out)
            if trace is not None:
                result.write_trace(trace)
    finally:  # A full disk should not cost the answer too.
        print(json_text(result.to_dict()).rstrip() if json else result.summary())


def _left(limit: float | None, spent: float) -> float | None:
    return limit if limit is None or not limit > 0 else max(limit - spent, 0.0)


@with_instance
def verify(
    given: InstanceOptions,
    segments: Annotated[
        str, typer.Argument(metavar="SEGMENTS", help="A table with the columns of segments.csv.")
    ],
    json: o.Json = False,
    tolerance: Annotated[
        float, o.option("--tolerance", "X", "The relative error allowed in sizes and rates.")
    ] = 1e-6,
    seed: Annotated[
        int | None,
        o.option("--seed", "N", "With ecmp, also check each spine against this hash seed."),
    ] = None,
) -> None:
    """Check a schedule from any tool. The exit status is 1 if it breaks a rule."""
    from pycoflow.formats.safe_files import json_text
    from pycoflow.model.objectives import OBJECTIVES
    from pycoflow.model.units import format_number

    with showing("checking"):
        instance = given.read()
        verdict = pycoflow.verify(
            instance, segments, **given.problem(), tolerance=tolerance, seed=seed
        )
    if json:
        found = {
            "value": verdict.value if verdict.ok else None,
            "violations": [v._asdict() for v in verdict.violations],
        }
        print(json_text({"format": 1, "verified": verdict.ok, **found}), end="")
    elif verdict.ok:
        objective = OBJECTIVES[given.objective]
        value = format_number(verdict.value, objective.unit(instance))
        print(f"The schedule is valid. Its {objective.title} is {value}.")
    else:
        print("The schedule is not valid. The first violations of each kind:")
        for kind, message in verdict.violations:
            print(f"  {kind}: {printable(message)}")
    if not verdict.ok:
        raise typer.Exit(1)


@with_instance
def compare(
    given: InstanceOptions,
    methods: Annotated[
        str | None,
        o.option(
            "--methods",
            "A,B,...",
            "Methods to compare, named as in solve, or all. [default: a standard selection]",
        ),
    ] = None,
    time_limit: o.TimeLimit = None,
    gap: o.Gap = None,
    against: o.Against = None,
    classes: o.Classes = None,
    per_job: o.PerJob = False,
    seed: o.Seed = 0,
    json: o.Json = False,
    out: o.Out = None,
    short: Annotated[
        float, o.option("--short", "MB", "A coflow is short if its longest flow is under this.")
    ] = 5.0,
    narrow: Annotated[
        int, o.option("--narrow", "FLOWS", "A coflow is narrow if it has at most this many flows.")
    ] = 50,
    interval: o.Interval = None,
    aalo: o.Queues = None,
    quick_bound: o.QuickBound = False,
    threads: o.Threads = None,
) -> None:
    """Compare several methods and networks on one instance."""
    from pycoflow.formats import out_folder
    from pycoflow.formats.safe_files import json_text
    from pycoflow.model.objectives import COMPLETION

    if aalo is not None and methods is None:
        methods = ",".join(COMPLETION.compared)
    names = (
        METHODS if methods == "all" else dict.fromkeys(o.listed(methods or "", str, "--methods"))
    )
    with showing("reading") as progress:
        instance = given.read(several=True)
        given.claim(out, out_folder.COMPARED, instance)
        comparison = pycoflow.compare(
            instance,
            [o.method_of(name, aalo) for name in names] if methods is not None else None,
            **given.problem(several=True),
            time_limit=time_limit,
            seed=seed,
            gap=gap,
            classes=classes,
            per_job=per_job,
            against=against and o.method_of(against, aalo),
            interval=interval,
            quick_bound=quick_bound,
            short_mb=short,
            narrow=narrow,
            threads=threads,
            progress=progress,
        )
    for failure in comparison.failures if json else ():
        say(f"warning: {failure.method} failed: {failure.error}")
    try:
        if out is not None:
            comparison.save(out)
    finally:
        print(json_text(comparison.to_dicts()).rstrip() if json else comparison.summary())
    if not comparison.results:
        raise InputError(f"no method finished: {comparison.failures[0].error}")
