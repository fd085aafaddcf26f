"""A program written against release 0.2.0. It uses what that release added to the interface.

It never changes: every later release must run it. It writes into the current folder.
"""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import pycoflow
from pycoflow import plots

HERE = Path(__file__).parent
SUMMARY = """base bound_by mean_job_time network_share on_time on_time_bound classes fabric
against"""
METHODS = """weaver edf cs-mha dcoflow varys-deadline fifo-online scf-online ncf-online
lcf-online"""
RACKS = {"a": "left", "b": "left", "c": "right"}


class OneAtATime:
    def allocate(self, flows):
        assert flows.uplinks.shape == (len(flows.flow), 2) and len(flows.capacity) == flows.lanes
        lanes = np.array([flows.sender[0], flows.receiver[0], *flows.uplinks[0]])
        shares = np.zeros(len(flows.flow))
        shares[0] = flows.capacity[lanes[lanes >= 0]].min()
        return shares


def command(*arguments):
    line = [sys.executable, "-m", "pycoflow", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, check=True).stdout


def fabrics(instance):
    fabric = pycoflow.Fabric(
        core_speeds=[1, 0.5],
        host_rates={"a": "2Gbps", "b": None, "c": 0.125},
        racks=RACKS,
        oversubscription=2,
        uplinks={"right": "500Mbps"},
    )
    assert fabric.cores == 2 and fabric.has_racks and fabric.count_racks(3) == 2
    for given in ({"fabric": fabric}, {"cores": dataclasses.replace(fabric, uplinks={})}):
        result = pycoflow.solve(instance.split(2), **given, method="sebf", quick_bound=True)
        assert result.fabric.cores == 2 and result.guarantee is None
        assert pycoflow.verify(instance.split(2), result.segment_frame(), **given).ok
    options = {"hosts": HERE / "hosts.csv", "oversubscription": 4, "core_speeds": [1]}
    assert pycoflow.solve(instance, method=OneAtATime(), **options).verified
    planned = pycoflow.compare(
        instance, rate=["1Gbps", "2Gbps"], rack_size=2, oversubscription=[1, 2], against="fair"
    )
    assert len(planned.results) == 8 and plots.job_times(planned).data
    assert {"fabric", "speedup", "rate", "oversubscription"} <= set(planned.frame().columns)


def deadlines(instance):
    result = pycoflow.solve(instance, objective="late", gap="1%", against="varys-deadline")
    assert result.to_dict().keys() >= set(SUMMARY.split())
    assert result.value == result.lower_bound == 1 and result.late.sum() == 1
    assert result.on_time == result.on_time_bound and result.against.speedup >= 1
    assert result.explain().late["coflow"].to_list() == ["copy"]
    assert result.job_frame().columns == ["job", "weight", "release", "completion", "duration"]
    for method in METHODS.split():
        assert pycoflow.solve(instance, method=method, against=False).verified
    classed = pycoflow.solve(instance, classes=2, keep_segments=False)
    assert classed.classes == 2
    assert classed.class_frame().columns == ["time", "coflow", "class", "dscp"]
    drawn = pycoflow.generate(4, 4, slack=(1, 2))
    assert drawn.has_deadlines and len(pycoflow.generate_deadlines(drawn, (1, 3), seed=1)) == 4


def training():
    jobs = pycoflow.generate_training(
        jobs=2, data=2, tensor=1, pipeline=1, expert=1, layers=2, microbatches=1, layer_mb=10,
        activation_mb=1, compute=1, repeat=2, ranks_per_host=1, rate="8Gbps",
    )  # fmt: skip
    assert jobs.steps.tolist() == [2, 2] and jobs.markers.sum() >= 4
    step = pycoflow.solve(jobs, method="fifo").to_dict()["steps"][0]
    assert step.keys() >= {"job", "alone", "baseline", "scheduled", "communication"}
    assert step["scheduled"] == 24
    # A marker is an empty coflow of weight 0 whose id ends in ":done".
    builder = pycoflow.Builder().add_coflow("a", [(0, 1, 1)], deadline=2)
    builder.add_coflow("a:done", after="a", delay=1, weight=0)
    assert builder.build().markers.tolist() == [False, True]


def commands():
    path, fabric = HERE / "deadlines.json", ["--hosts", HERE / "hosts.csv", "--core-speeds", "1,1"]
    options = [*fabric, "--oversubscription", "4:1", "--split", 2, "--objective", "late"]
    effort = ["--gap", "5%", "--time-limit", 5, "--against", "none", "--classes", 2]
    solved = json.loads(command("solve", path, *options, *effort, "--json", "--out", "out"))
    assert solved["verified"] and solved["fabric"]["racks"] == 2
    assert {"late.csv", "classes.csv", "job_times.csv"} <= {p.name for p in Path("out").iterdir()}
    command("verify", path, "out/segments.csv", *options)
    command("compare", path, "--rack-size", 2, "--oversubscription", "1,2", "--quick-bound")
    command("generate", "jobs.json", "--pattern", "training", "--data", 2, "--repeat", 2)
    command("generate", "due.csv", "--over", path, "--slack", "1,2")
    assert all(flag in command("replay", "--help") for flag in ("--classes", "--seconds"))


if __name__ == "__main__":
    with_deadlines = pycoflow.read(HERE / "deadlines.json")
    fabrics(with_deadlines)
    deadlines(with_deadlines)
    training()
    commands()
    assert callable(pycoflow.replay) and hasattr(pycoflow.Replay, "measured")
