"""Run the benchmarks, and print each figure beside its target. The status is 1 if one is missed."""

from __future__ import annotations

import argparse
import os
import sys
import tempfile
import warnings
from pathlib import Path

import ablation
import clusters
import deadlines
import fabrics
import jobs
import link_rates
import networks
import packets
import precedence
import pycoflow
import quality
import scale
import small
import speed
import startup
import wire
from measure import Bench, command

BENCHMARKS = {
    function.__name__: function
    for function in (
        startup.first_run,
        fabrics.fabrics,
        *(packets.htsim, packets.planned_routes, packets.spines),
        *(networks.htsim_networks, networks.large_fat_tree),
        *(wire.classes, wire.replay),
        *(deadlines.coflowlib, deadlines.deadlines),
        *(jobs.training, link_rates.link_rates, ablation.ablation),
        *(precedence.precedence, precedence.dense_traces, precedence.one_minute),
        precedence.weak_side,
        *(clusters.nccl, clusters.job_classes),
        *(speed.coflowsim, speed.sincronia, speed.placement, speed.auto, speed.policies),
        speed.baseline,
        *(speed.report, speed.time_limit, scale.coflows, scale.flows, scale.reading),
        *(scale.generator, scale.sweep, quality.gaps, quality.intervals),
        *(quality.long_gaps, speed.release, small.exact, small.all_to_all, small.many_coflows),
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all of: {', '.join(BENCHMARKS)}")
    parser.add_argument("--data", default=os.environ.get("PYCOFLOW_DATA"), help="the real traces")
    parser.add_argument("--coflowsim", help="an executable that passes its arguments to CoflowSim")
    parser.add_argument("--sincronia", help="the executable of Sincronia's offline simulator")
    parser.add_argument("--released", help="the command of release 0.1.0")
    parser.add_argument("--repeats", type=int, default=3, help="the best of so many runs counts")
    given = parser.parse_args()
    if not given.data or not Path(given.data).is_dir():
        parser.error("name the folder of real traces with --data or PYCOFLOW_DATA")
    if unknown := set(given.names) - BENCHMARKS.keys():
        parser.error(f"there is no benchmark {min(unknown)}")

    warnings.simplefilter("ignore", pycoflow.InputWarning)
    command("compile")()
    met = True
    print("| what | figure | from | target |\n|---|--:|---|---|")
    for name in given.names or BENCHMARKS:
        if not getattr(given, name, True):
            print(f"skipping {name}, which needs --{name}", file=sys.stderr)
            continue
        with tempfile.TemporaryDirectory() as scratch:
            peers = given.coflowsim, given.sincronia, given.released
            bench = Bench(Path(given.data), Path(scratch), given.repeats, *peers)
            for row in BENCHMARKS[name](bench):
                limits = (row.least and f"≥ {row.least:g}", row.most and f"≤ {row.most:g}")
                target = ", ".join(filter(None, limits))
                target += " **missed**" * (not row.met())
                print(f"| {row.what} | {row.figure:.3g} | {row.detail} | {target} |", flush=True)
                met &= row.met()
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
