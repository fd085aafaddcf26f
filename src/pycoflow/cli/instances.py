"""The commands that only read and write instances."""

from __future__ import annotations

from typing import Annotated

import typer

import pycoflow
from pycoflow.cli import options as o
from pycoflow.cli.terminal import showing


def info(
    context: typer.Context,
    inputs: o.Inputs,
    json: o.Json = False,
    cores: o.Cores = 1,
    mode: o.Mode = "divisible",
    objective: o.Objective = "completion",
    coflows: o.Coflows = None,
    zero_release: o.ZeroRelease = False,
    rate: o.Rate = None,
    format: o.Format = None,
    encoding: o.Encoding = None,
) -> None:
    """Describe an instance."""
    from pycoflow.formats.output import json_text
    from pycoflow.report.wording import info_text

    with showing("reading"):
        instance = o.load(context)
    print(json_text(instance.info()).rstrip() if json else info_text(instance))


def convert(
    context: typer.Context,
    inputs: o.Inputs,
    output: Annotated[
        str,
        typer.Argument(
            metavar="OUTPUT",
            help="Ends in .json, .csv, .tsv, .parquet or .txt (a Sincronia trace).",
        ),
    ],
    cores: o.Cores = 1,
    mode: o.Mode = "divisible",
    objective: o.Objective = "completion",
    coflows: o.Coflows = None,
    zero_release: o.ZeroRelease = False,
    rate: o.Rate = None,
    format: o.Format = None,
    encoding: o.Encoding = None,
) -> None:
    """Write an instance in another format."""
    from pycoflow.formats.writing import writer_for

    writer_for(output)
    with showing("converting"):
        pycoflow.write(o.load(context), output)
