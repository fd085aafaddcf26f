"""Programs and files from each release. Everything in `released/` was written by or for one."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import cases
import pycoflow

pytestmark = pytest.mark.slow

RELEASES = sorted((Path(__file__).parent / "released").iterdir())
FIRST, SECOND, THIRD = RELEASES
SPINES = {"rack_size": 2, "oversubscription": 2, "spines": 2, "routing": "ecmp", "rtt": "10us"}
SOLVED = {
    FIRST: ("instance.json", {}, {"cores": 2}),
    SECOND: ("deadlines.json", {}, {"cores": 2, "classes": 2}),
    THIRD: ("training.json", SPINES, {"classes": 2, "per_job": True}),
}
"""For each release's result folders: the input, its network, and the other options of `solve`."""
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@each_release
def test_its_program_still_runs(release, tmp_path):
    done = subprocess.run(
        [sys.executable, release / "program.py"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize("path", sorted(FIRST.glob("instance.*")), ids=lambda path: path.name)
def test_its_instances_open_whole_and_are_written_alike(path, tmp_path):
    instance = pycoflow.read(path)
    assert cases.content(instance) == cases.content(pycoflow.read(FIRST / "instance.json"))
    assert (instance.num_flows, instance.flow_size.sum(), instance.mu) == (21, 3840, 3)
    assert (instance.weight.sum(), instance.delay.sum(), instance.release.sum()) == (17, 1400, 4000)
    if path.suffix in (".json", ".csv", ".tsv"):
        pycoflow.write(pycoflow.read(FIRST / "instance.json"), tmp_path / path.name)
        assert (tmp_path / path.name).read_bytes() == path.read_bytes()


def test_its_schedule_verifies_to_its_value():
    instance, folder = pycoflow.read(FIRST / "instance.json"), FIRST / "solved"
    verdict = pycoflow.verify(instance, folder / "segments.csv", cores=2)
    assert (
        verdict.ok and verdict.value == json.loads((folder / "summary.json").read_text())["value"]
    )


@pytest.mark.parametrize("suffix", ["json", "csv", "parquet"])
def test_its_deadlines_open_whole(suffix):
    instance = pycoflow.read(SECOND / f"deadlines.{suffix}")
    assert instance.deadline.tolist() == [900, 1500, 400]
    segments, hosts = SECOND / "solved" / "segments.csv", SECOND / "hosts.csv"
    verdict = pycoflow.verify(instance, segments, hosts=hosts, oversubscription=4)
    summary = json.loads((SECOND / "solved" / "summary.json").read_text())
    assert verdict.ok and verdict.value == summary["value"]


@pytest.mark.parametrize("suffix", ["json", "csv"])
def test_its_training_jobs_keep_their_markers_and_steps(suffix):
    instance = pycoflow.read(SECOND / f"training.{suffix}")
    assert instance.markers.tolist() == [name.endswith(":done") for name in instance.coflow_ids]
    assert [job["scheduled"] for job in pycoflow.solve(instance, method="fifo").steps()] == [24, 24]


def test_its_spark_markers_and_port_speeds_keep_their_meaning():
    assert pycoflow.read(SECOND / "spark.json").markers.tolist() == [False, False, True]
    speeds = pycoflow.read(SECOND / "port-speeds.json")
    assert pycoflow.solve(speeds, objective="late").completion.tolist() == [4, 3]


@pytest.mark.parametrize("suffix", ["json", "csv", "parquet"])
def test_its_routed_schedule_verifies_to_its_value(suffix):
    instance, folder = pycoflow.read(THIRD / f"training.{suffix}"), THIRD / "solved"
    assert instance.steps.tolist() == [1, 1] and instance.round_trips.max() == 2
    verdict = pycoflow.verify(instance, folder / "segments.csv", seed=0, **SPINES)
    summary = json.loads((folder / "summary.json").read_text())
    assert verdict.ok and verdict.value == pytest.approx(summary["value"], rel=1e-12)


def test_its_schedule_inside_hosts_verifies_to_its_value():
    instance = pycoflow.read(THIRD / "local.json", split=2)
    verdict = pycoflow.verify(instance, THIRD / "local-segments.csv", cores=2)
    assert verdict.ok and verdict.value == 10.5


@each_release
@pytest.mark.parametrize("folder", ["solved", "compared"])
def test_we_write_all_its_keys_and_columns(release, folder, tmp_path):
    name, network, options = SOLVED[release]
    instance = pycoflow.read(release / name)
    if folder == "solved":
        pycoflow.solve(instance, **network, **options).save(tmp_path)
    else:
        pycoflow.compare(instance, ["paper", "fair"], **network).save(tmp_path)
    for old in (release / folder).iterdir():
        then, now = (path.read_text() for path in (old, tmp_path / old.name))
        if old.suffix == ".csv":
            assert now.startswith(then.partition("\n")[0])
        else:
            then, now = (d[0] if folder == "compared" else d for d in map(json.loads, (then, now)))
            assert now.keys() >= then.keys()


@each_release
def test_its_sweep_is_plotted_and_goes_on(release, tmp_path):
    out = shutil.copytree(release / "swept", tmp_path / "swept")
    then = pl.read_parquet(out / "results.parquet")
    assert pycoflow.plots.trend(then, "cores", "gap").data
    assert release != FIRST or pycoflow.plots.trend(then, "cores", "ratio").data
    now = pycoflow.sweep(release / "plan.toml", out, workers=0)
    assert set(now.columns) >= set(then.columns)
    assert now["value"].to_list() == pytest.approx(then["value"].to_list())
    for run in (release / "swept" / "runs").iterdir():
        assert (out / "runs" / run.name).read_bytes() == run.read_bytes()
