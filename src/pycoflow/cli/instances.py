"""The commands that only read and write instances."""

from __future__ import annotations

from typing import Annotated

import typer

import pycoflow
from pycoflow.cli import options as o
from pycoflow.cli.instance_options import InstanceOptions, with_instance
from pycoflow.cli.terminal import showing
from pycoflow.errors import warn
from pycoflow.options import NETWORK, PROBLEM


@with_instance("seed")
def info(
    given: InstanceOptions,
    json: o.Json = False,
) -> None:
    """Describe an instance, and list the names in its network."""
    from pycoflow.formats.safe_files import json_text
    from pycoflow.report.network_text import node_names, node_rows
    from pycoflow.report.wording import aligned, info_text

    with showing("reading"):
        instance = given.read()
        problem = given.problem(instance)
    has_network = any(given.values[name] is not None for name in NETWORK)
    if json:
        names = {"network": node_names(problem)} if has_network else {}
        print(json_text(instance.info() | names).rstrip())
    else:
        print(info_text(instance))
        if has_network:
            print(f"\n{aligned(node_rows(problem), left=2)}")


@with_instance("seed")
def convert(
    given: InstanceOptions,
    output: Annotated[
        str,
        typer.Argument(
            metavar="OUTPUT",
            help="File to write: .json, .csv, .tsv, .parquet or .txt (a Sincronia trace).",
        ),
    ],
) -> None:
    """Write an instance in another format."""
    from pycoflow.formats.export import writer_for

    writer_for(output)
    given.warn_if_seed_is_idle(used=False)
    with showing("converting"):
        instance = given.read()
        given.problem(instance)  # It refuses wrong options.
        pycoflow.write(instance, output)
    for name, option in (PROBLEM | NETWORK).items():
        if given.values[name] != option.default and name not in ("cores", "core_speeds"):
            warn(f"{option.flag} has no effect on convert, since an instance does not store it.")
