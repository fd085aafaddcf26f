"""Programs and files from release 0.1.0. Everything in `released/` was written by or for it."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import cases
import pycoflow

RELEASED = Path(__file__).parent / "released" / "0.1.0"


def test_its_program_still_runs(tmp_path):
    done = subprocess.run(
        [sys.executable, RELEASED / "program.py"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize("path", sorted(RELEASED.glob("instance.*")), ids=lambda path: path.name)
def test_its_instances_open_whole_and_are_written_alike(path, tmp_path):
    instance = pycoflow.read(path)
    assert cases.content(instance) == cases.content(pycoflow.read(RELEASED / "instance.json"))
    assert (instance.num_flows, instance.flow_size.sum(), instance.mu) == (21, 3840, 3)
    assert (instance.weight.sum(), instance.delay.sum(), instance.release.sum()) == (17, 1400, 4000)
    if path.suffix in (".json", ".csv", ".tsv"):
        pycoflow.write(pycoflow.read(RELEASED / "instance.json"), tmp_path / path.name)
        assert (tmp_path / path.name).read_bytes() == path.read_bytes()


def test_its_schedule_verifies_to_its_value():
    instance, folder = pycoflow.read(RELEASED / "instance.json"), RELEASED / "solved"
    verdict = pycoflow.verify(instance, folder / "segments.csv", cores=2)
    assert (
        verdict.ok and verdict.value == json.loads((folder / "summary.json").read_text())["value"]
    )


@pytest.mark.parametrize("folder", ["solved", "compared"])
def test_we_write_all_its_keys_and_columns(folder, tmp_path):
    instance = pycoflow.read(RELEASED / "instance.json")
    if folder == "solved":
        pycoflow.solve(instance, cores=2).save(tmp_path)
    else:
        pycoflow.compare(instance, ["paper", "fair"]).save(tmp_path)
    for old in (RELEASED / folder).iterdir():
        then, now = (path.read_text() for path in (old, tmp_path / old.name))
        if old.suffix == ".csv":
            assert now.startswith(then.partition("\n")[0])
        else:
            then, now = (d[0] if folder == "compared" else d for d in map(json.loads, (then, now)))
            assert now.keys() >= then.keys()


def test_its_sweep_is_plotted_and_goes_on(tmp_path):
    out = shutil.copytree(RELEASED / "swept", tmp_path / "swept")
    then = pl.read_parquet(out / "results.parquet")
    assert all(pycoflow.plots.trend(then, "cores", measure).data for measure in ("gap", "ratio"))
    now = pycoflow.sweep(RELEASED / "plan.toml", out, workers=0)
    assert set(now.columns) >= set(then.columns)
    assert now["value"].to_list() == pytest.approx(then["value"].to_list())
    for run in (RELEASED / "swept" / "runs").iterdir():
        assert (out / "runs" / run.name).read_bytes() == run.read_bytes()
