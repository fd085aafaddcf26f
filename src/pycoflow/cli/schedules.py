"""The commands that make and check schedules."""

from __future__ import annotations

import time
from typing import Annotated, Literal

import typer

import pycoflow
from pycoflow.cli import options as o
from pycoflow.cli.instance_options import InstanceOptions, with_instance
from pycoflow.cli.methods import Against, Queues, methods_named, users_errors
from pycoflow.cli.terminal import say, showing
from pycoflow.errors import InputError, printable, warn
from pycoflow.methods.method import Method
from pycoflow.methods.options import SOLVING, Options
from pycoflow.methods.table import METHODS, Kind

_OWN = "FILE.py:NAME or MODULE:NAME for your own"


@with_instance(*SOLVING)
def solve(
    given: InstanceOptions,
    method: Annotated[
        str, o.option("--method", "NAME", f"Scheduling method: {', '.join(METHODS)}, or {_OWN}.")
    ] = "auto",
    order: Annotated[
        str | None,
        o.option("--order", "FILE", "File with your own order of coflows, one id on each line."),
    ] = None,
    against: Against = None,
    aalo: Queues = None,
    json: o.Json = False,
    out: o.Out = None,
    no_segments: Annotated[
        bool, o.option("--no-segments", None, "Leave segments.csv out of the --out folder.")
    ] = False,
    trace: Annotated[
        str | None,
        o.option("--trace", "FILE", "Write the schedule as a trace file that Perfetto can open."),
    ] = None,
) -> None:
    """Schedule an instance, check the schedule, and prove a lower bound."""
    from pycoflow.experiments.warmup import second_compiler
    from pycoflow.formats import out_folder
    from pycoflow.formats.safe_files import json_text

    (chosen,), baseline = methods_named([method], against, aalo)
    options = Options(**{name: given.values[name] for name in SOLVING})
    if no_segments and out is None:
        warn("--no-segments has no effect without --out.")
    given.warn_of_idle_options(_searches(order is None and chosen, baseline), out is not None)
    alike = chosen.name or ("fair" if chosen.kind is Kind.POLICY else "sebf")
    compiling = second_compiler(alike, options.thread_count())
    with showing("reading") as progress, compiling, users_errors(chosen, baseline):
        began = time.perf_counter()
        instance = given.read()
        reading = time.perf_counter() - began
        names = out_folder.solved(instance, options.classes, options.per_job, not no_segments)
        given.claim(out, names, instance, order)
        arguments = given.arguments()
        if options.time_limit is not None:
            arguments["time_limit"] = max(options.time_limit - reading, 0.0)
        result = pycoflow.solve(
            instance,
            **arguments,
            method=chosen,
            order=order,
            against=baseline,
            progress=progress,
            keep_segments=out is not None or trace is not None,
        )
    result.seconds.update(read=reading, total=result.seconds.pop("total") + reading)
    if result.interrupted:
        say("note: interrupted; this is the best checked schedule so far")
    try:
        with showing("writing"):
            if out is not None:
                result.save(out, segments=not no_segments)
            if trace is not None:
                result.write_trace(trace)
    finally:  # A full disk should not cost the answer too.
        print(json_text(result.to_dict()).rstrip() if json else result.summary())


def _searches(*methods: Method | Literal[False] | None) -> bool:
    return any(method and method.kind is Kind.SEARCH for method in methods)


@with_instance()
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
        o.option(
            "--seed",
            "N",
            "Seed of a random placement. With ecmp, also check each route against its hash.",
        ),
    ] = None,
) -> None:
    """Check a schedule from any tool. The exit status is 1 if it breaks a rule."""
    from pycoflow.formats.safe_files import json_text
    from pycoflow.model.objectives import OBJECTIVES
    from pycoflow.model.units import format_number

    given.warn_if_seed_is_idle(given.may_hash(), seed)
    with showing("checking"):
        instance = given.read(seed)
        verdict = pycoflow.verify(
            instance, segments, **given.arguments(), tolerance=tolerance, seed=seed
        )
    if json:
        found = {
            "value": verdict.value if verdict.ok else None,
            "violations": [v._asdict() for v in verdict.violations],
        }
        print(json_text({"format": 1, "verified": verdict.ok, **found}), end="")
    elif verdict.ok:
        objective = OBJECTIVES[given.values["objective"]]
        value = format_number(verdict.value, objective.unit(instance))
        print(f"The schedule is valid. Its {objective.title} is {value}.")
    else:
        print("The schedule is not valid. The first violations of each kind:")
        for kind, message in verdict.violations:
            print(f"  {kind}: {printable(message)}")
    if not verdict.ok:
        raise typer.Exit(1)


@with_instance(*SOLVING, several=True)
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
    against: Against = None,
    aalo: Queues = None,
    json: o.Json = False,
    out: o.Out = None,
    short: Annotated[
        float, o.option("--short", "MB", "A coflow is short if its longest flow is under this.")
    ] = 5.0,
    narrow: Annotated[
        int, o.option("--narrow", "FLOWS", "A coflow is narrow if it has at most this many flows.")
    ] = 50,
) -> None:
    """Compare several methods and networks on one instance.

    An option whose value ends in ,... takes a list, and every combination is run.
    """
    from pycoflow.experiments.warmup import second_compiler
    from pycoflow.formats import out_folder
    from pycoflow.formats.safe_files import json_text
    from pycoflow.model.objectives import COMPLETION

    if aalo is not None and methods is None:
        methods = ",".join(COMPLETION.compared)
    names = METHODS if methods == "all" else o.listed(methods or "", str, "--methods")
    listed, baseline = methods_named(list(dict.fromkeys(names)), against, aalo)
    given.warn_of_idle_options(not listed or _searches(*listed, baseline), shows_dscp=False)
    slowest = "auto" if not listed or _searches(*listed) else "fair"
    compiling = second_compiler(slowest, Options(threads=given.values["threads"]).thread_count())
    with showing("reading") as progress, compiling:
        instance = given.read()
        given.claim(out, out_folder.COMPARED, instance)
        comparison = pycoflow.compare(
            instance,
            None if methods is None else listed,
            **given.arguments(),
            against=baseline,
            short_mb=short,
            narrow=narrow,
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
