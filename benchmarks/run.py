"""Run benchmarks, and print each figure beside its limit. The status is 1 if one is missed."""

from __future__ import annotations

import argparse
import os
import sys
import tempfile
import warnings
from pathlib import Path

import ablation
import accuracy
import clusters
import deadlines
import fabrics
import pictures
import policies
import precedence
import pycoflow
import quality
import scale
import small
import speed
import startup
import wire
from measure import Bench, command
from tables import generated_parts, markdown, rewrite

BENCHMARKS = {
    function.__name__: function
    for function in (
        *(quality.gaps, quality.long_gaps, ablation.ablation, small.exact, small.many_coflows),
        *(precedence.precedence, precedence.one_minute, precedence.weak_side),
        *(
            startup.first_run,
            speed.coflowsim,
            speed.coflowsim_aalo,
            speed.sincronia,
            speed.placement,
            speed.auto,
        ),
        *(speed.facebook, speed.time_limit, policies.intervals, policies.plug_in),
        *(scale.coflows, scale.flows, scale.reading, scale.generator, scale.sweep),
        *(fabrics.fabrics, fabrics.capacity, fabrics.weaver),
        *(fabrics.planned_routes, fabrics.large_fat_tree),
        *(clusters.cluster, clusters.training, clusters.job_classes),
        *(deadlines.coflowlib, deadlines.deadlines, wire.classes, wire.replay),
        *(accuracy.accuracy, pictures.concepts, pictures.ratios, pictures.report, pictures.answer),
    )
}
"""Each yields rows, or returns the Markdown that shows its picture."""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all of: {', '.join(BENCHMARKS)}")
    parser.add_argument("--data", default=os.environ.get("PYCOFLOW_DATA"), help="the real traces")
    parser.add_argument("--coflowsim", help="an executable that passes its arguments to CoflowSim")
    parser.add_argument("--sincronia", help="the executable of Sincronia's offline simulator")
    parser.add_argument("--repeats", type=int, default=3, help="the best of so many runs counts")
    parser.add_argument(
        "--write", action="store_true", help="rewrite the manual; by default, all that it shows"
    )
    given = parser.parse_args()
    if not given.data or not Path(given.data).is_dir():
        parser.error("name the folder of real traces with --data or PYCOFLOW_DATA")
    if unknown := set(given.names) - BENCHMARKS.keys():
        parser.error(f"there is no benchmark {min(unknown)}")

    warnings.simplefilter("ignore", pycoflow.InputWarning)
    command("compile")()
    met = True
    for name in given.names or (generated_parts() if given.write else BENCHMARKS):
        if not getattr(given, name, True):
            print(f"skipping {name}, which needs --{name}", file=sys.stderr)
            continue
        with tempfile.TemporaryDirectory() as scratch:
            peers = given.coflowsim, given.sincronia
            found = BENCHMARKS[name](Bench(Path(given.data), Path(scratch), given.repeats, *peers))
            rows = [] if isinstance(found, str) else list(found)
        text = found if isinstance(found, str) else markdown(rows)
        print(f"## {name}\n\n{text}", flush=True)
        if given.write:
            rewrite(name, text)
        met &= all(row.met() for row in rows)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
