"""A program written against release 0.3.0. It uses what that release added to the interface.

It never changes: every later release must run it. It writes into the current folder.
"""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import pycoflow

HERE = Path(__file__).parent
SPINES = {"rack_size": 2, "oversubscription": 2, "spines": 2}
FABRIC = "core_speeds rate racks oversubscription spines routing rtt"
PLAN = "job class dscp nccl_ib_tc slowdown fair_slowdown"


def command(*arguments):
    line = [sys.executable, "-m", "pycoflow", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, check=True).stdout


def spines(instance):
    for routing in ("spray", "ecmp", "planned"):
        options = {**SPINES, "routing": routing, "rtt": "10us"}
        result = pycoflow.solve(instance, method="sebf", against=False, seed=3, **options)
        assert result.to_dict()["fabric"].keys() >= set(FABRIC.split())
        assert (result.fabric.spines, result.fabric.routing) == (2, routing)
        segments = result.segment_frame()
        assert ("spine" in segments.columns) == (result.schedule.spine is not None)
        assert ("spine" in segments.columns) == (routing != "spray")
        assert pycoflow.verify(instance, segments, seed=3, **options).ok
    fabric = pycoflow.Fabric(**SPINES, routing="ecmp", draws=3, rtt=0.01)
    drawn = pycoflow.solve(instance, fabric=fabric, method="matching", quick_bound=True)
    assert len(drawn.draws.value) == len(drawn.draws.mean_cct) == 3
    assert drawn.to_dict()["draws"].keys() == {"count", "mean", "min", "max"}
    assert dataclasses.replace(fabric, draws=None, routing="spray").rtt == 0.01
    compared = pycoflow.compare(
        instance, ["fair"], rack_size=2, spines=[1, 2], routing=["spray", "ecmp"], rtt=["0", "5us"]
    )
    assert len(compared.results) == 8 and not compared.failures


def training():
    jobs = pycoflow.generate_training(
        jobs=2, data=4, layers=1, layer_mb=10, compute=1, ranks_per_host=2, local_rate="80Gbps"
    )
    assert jobs.local_rate.max() == 1e7 and jobs.on_network.sum() == 4
    assert jobs.round_trips.max() == 3 and len(jobs.marker) == jobs.num_coflows
    planned = pycoflow.solve(jobs, classes=2, per_job=True)
    assert all(row.keys() >= set(PLAN.split()) for row in planned.job_classes())
    assert [step["recorded"] for step in planned.steps()] == [None, None]
    assert len(pycoflow.compare(jobs, classes=2, per_job=True).results) == 2
    builder = pycoflow.Builder().add_coflow("a", [(0, 1, 1)], round_trips=2)
    assert pycoflow.solve(builder.build(), rtt=0.5).value == 2


def calibration():
    fit = pycoflow.calibrate(HERE / "all_reduce.log", nics_per_host=1)
    assert isinstance(fit, pycoflow.Calibration) and fit.error < 0.01
    assert fit.rate_gbps > 0 and fit.rtt_us > 0 and fit.ranks_per_host == fit.nics_per_host == 1
    assert fit.to_dict()["options"] in fit.summary()


def commands():
    path = HERE / "training.json"
    network = ["--rack-size", 2, "--spines", 2, "--routing", "ecmp", "--rtt", "10us"]
    plan = ["--classes", 2, "--per-job", "--draws", 2]
    solved = json.loads(command("solve", path, *network, *plan, "--json", "--out", "out"))
    assert solved["draws"]["count"] == 2 and len(solved["job_classes"]) == 2
    assert Path("out", "job_classes.csv").exists()
    command("verify", path, "out/segments.csv", *network, "--seed", 0)
    command("compare", path, "--rack-size", 2, "--spines", "1,2", "--methods", "fair")
    command("generate", "local.json", "--data", 2, "--ranks-per-host", 2, "--local-rate", "1Tbps")
    fit = json.loads(command("calibrate", HERE / "all_reduce.log", "--nics-per-host", 1, "--json"))
    assert fit.keys() >= {"rate_gbps", "rtt_us", "error", "options"}
    assert "--per-job" in command("replay", "--help")


if __name__ == "__main__":
    spines(pycoflow.read(HERE / "training.json"))
    training()
    calibration()
    commands()
