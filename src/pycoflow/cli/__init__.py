"""The command: argument parsing and printing only. Nothing heavy loads before it is needed."""

from __future__ import annotations

import gc
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

import pycoflow
from pycoflow.cli import experiments, instances, replays, schedules, sweeps
from pycoflow.cli.terminal import messages, say, say_lines
from pycoflow.errors import InputError, ScheduleError


class _PlainHelp:
    def get_help_option(self, context: Any) -> Any:
        option = super().get_help_option(context)  # type: ignore[misc]
        option.metavar = " "  # A flag takes no value, so no type should follow it.
        return option


class _Group(_PlainHelp, TyperGroup):
    pass


class _Command(_PlainHelp, TyperCommand):
    """Shows arguments by their plain names, where Typer would add braces and Python types."""

    def collect_usage_pieces(self, context: Any) -> list[str]:
        return [
            piece.replace("{", "").replace("}", "")
            for piece in super().collect_usage_pieces(context)
        ]

    def format_help(self, context: Any, formatter: Any) -> None:
        for parameter in self.params:
            if parameter.param_type_name == "argument":
                parameter.__dict__["display_type_rich"] = lambda ctx: None
        super().format_help(context, formatter)


app = typer.Typer(
    help="Checked coflow schedules with proven lower bounds, on parallel network cores.",
    cls=_Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    *(schedules.solve, schedules.verify, schedules.compare, replays.replay),
    *(instances.info, instances.convert, experiments.generate, sweeps.sweep),
    *(experiments.calibrate, sweeps.compile),
):
    app.command(cls=_Command)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"pycoflow {pycoflow.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            metavar=" ",
            callback=_show_version,
            is_eager=True,
            help="Show the version.",
        ),
    ] = False,
) -> None:
    """Only the version is asked for before a command."""


def run() -> None:
    """The command as a process. Python's last collections would search every module for garbage."""
    gc.set_threshold(100_000)  # Imports make many objects and little garbage.
    try:
        main()
    finally:
        gc.freeze()


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with messages():
            try:
                app(prog_name="pycoflow")
            finally:
                sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except MemoryError:
        say("error: there is not enough memory for this input.")
        sys.exit(2)
    except (InputError, ScheduleError, OSError) as error:
        for traceback in getattr(error, "__notes__", ()):
            say_lines(traceback)
        say(f"error: {error}")
        sys.exit(1 if isinstance(error, ScheduleError) else 2)
