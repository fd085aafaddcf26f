"""The commands that run sweeps, and that compile ahead of them."""

from __future__ import annotations

from typing import Annotated

import typer

import pycoflow
from pycoflow.cli import options as o
from pycoflow.cli.terminal import say, showing


def sweep(
    plan: Annotated[
        str,
        typer.Argument(
            metavar="PLAN.toml", help="Plan that lists the inputs and settings to combine."
        ),
    ],
    out: Annotated[
        str, o.option("--out", "DIR", "Folder for the results. Running again resumes the sweep.")
    ],
    scheduler: Annotated[
        str | None,
        o.option(
            "--scheduler", "ADDRESS", "Address of your Dask scheduler. [default: a local cluster]"
        ),
    ] = None,
    workers: Annotated[
        int | None,
        o.option(
            "--workers",
            "N",
            "Number of local workers. 0 runs without Dask. [default: one for each processor]",
        ),
    ] = None,
    gap: o.Gap = None,
    quick_bound: o.QuickBound = False,
) -> None:
    """Run every combination of the inputs and settings in a plan."""
    from pycoflow.report.wording import counted

    try:
        with showing("starting") as progress:
            runs = pycoflow.sweep(
                plan,
                out,
                scheduler=scheduler,
                workers=workers,
                progress=progress,
                gap=gap,
                quick_bound=quick_bound,
            )
    except KeyboardInterrupt:
        say("note: interrupted. Finished runs are stored: run the sweep again to resume.")
        raise typer.Exit(130) from None
    errors = runs["error"].drop_nulls()
    if len(errors):
        say(f"warning: {counted(len(errors), 'run')} failed, the first with: {errors[0]}")
    print(f"{counted(len(runs), 'run')}, {len(errors):,} failed. The results are in {out}")


def compile() -> None:
    """Compile all kernels in advance, for example for a container image."""
    from pycoflow.experiments.warmup import compile_ahead
    from pycoflow.jit.store import writable_folder
    from pycoflow.progress import processors

    folder = writable_folder()
    with showing("compiling") as progress:
        count = compile_ahead(processors(), progress)
    print(f"{count} kernels are compiled for this machine, in {folder}")
