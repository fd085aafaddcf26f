"""The first run, with nothing compiled."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from measure import Bench, Row, command, process, ratio

EXAMPLE = Path(__file__).parent.parent / "examples" / "pipeline.json"


def _cold(*line: object) -> Callable[[], float]:
    def run() -> float:
        with tempfile.TemporaryDirectory() as cache:
            return process(*line, env=os.environ | {"NUMBA_CACHE_DIR": cache}).seconds

    return run


def first_run(bench: Bench) -> Iterator[Row]:
    ours = (sys.executable, "-m", "pycoflow")
    imports = (sys.executable, "-c", "import numpy, polars, highspy, typer, rich.console")
    example, bare = bench.best(_cold(*ours, "solve", EXAMPLE, "--cores", 2), _cold(*imports))
    yield ratio("the example, empty cache / importing the libraries", example, bare, most=10)
    for name, most in (("solve", 4), ("compare", 2.5)):
        cold, warm = bench.best(_cold(*ours, name, bench.facebook), command(name, bench.facebook))
        yield ratio(f"`{name}` on Facebook, empty cache / warm", cold, warm.seconds, most=most)
