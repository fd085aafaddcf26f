"""Each option is declared once, reaches every command, and warns if it has no effect."""

import inspect
import json

import pytest

import pycoflow
from pycoflow.formats.hosts import FabricOptions
from pycoflow.methods.options import SOLVING
from pycoflow.options import NETWORK, PROBLEM, READING


def defaults(function):
    return {name: each.default for name, each in inspect.signature(function).parameters.items()}


def declared(*tables):
    return {name: option.default for table in tables for name, option in table.items()}


def test_the_signatures_have_the_declared_options_and_defaults():
    assert defaults(pycoflow.solve).items() >= declared(SOLVING, PROBLEM).items()
    assert defaults(pycoflow.compare).items() >= declared(SOLVING, PROBLEM, NETWORK).items()
    assert defaults(pycoflow.read).items() >= declared(READING).items()
    assert {name for name, option in READING.items() if option.varies} <= {
        *defaults(pycoflow.compare)
    }
    assert {*FabricOptions.__annotations__} >= {*NETWORK, "fabric"} - {"cores"}


@pytest.mark.parametrize(
    ("line", "idle"),
    [
        ("solve --method sebf --quick-bound --gap 1%", "--gap"),
        ("solve --method fair --quick-bound --time-limit 5", "--time-limit"),
        ("solve --method sebf --aalo 2,1,2", "--aalo"),
        ("solve --method sebf --interval 5", "--interval"),
        ("solve --method sebf --seed 3", "--seed"),
        ("solve --method fair --classes 4", "--classes"),
        ("solve --method sebf --no-segments", "--no-segments"),
        ("compare --methods sebf,fifo --interval coflows", "--interval"),
        ("compare --methods paper --quick-bound", "--quick-bound"),
        ("convert out.json --rack-size 2", "--rack-size"),
        ("solve --method sebf --against aalo --aalo 2,1,2 --interval 5", None),
        ("solve --method sebf --classes 2 --interval 5", None),
        ("solve --method sebf --seed 3 --rack-size 2 --spines 2 --routing ecmp", None),
        ("compare --methods sebf,fair --interval coflows --classes 2", None),
    ],
)
def test_an_option_without_effect_gets_a_warning(
    command, example, tmp_path, monkeypatch, line, idle
):
    monkeypatch.chdir(tmp_path)
    name, *options = line.split()
    status, _, error = command(name, example, *options)
    warnings = [each for each in error.splitlines() if each.startswith("warning")]
    assert status == 0
    assert [each.split(" has no effect")[0] for each in warnings] == [f"warning: {idle}"] * bool(
        idle
    )


def test_placements_are_compared_as_they_are_solved(command, example):
    shared = (example.parent / "cluster.toml", "--rack-size", 4, "--oversubscription", 4)
    shared += ("--quick-bound", "--json")
    listed = command(
        "compare", *shared, "--methods", "fair", "--placement", "packed,random", "--seed", 2
    )
    packed, scattered = (row["value"] for row in json.loads(listed[1]))
    alone = command("solve", *shared, "--method", "fair", "--placement", "random", "--seed", 2)
    assert packed < scattered == json.loads(alone[1])["value"]


def test_dscp_values_reach_the_files_and_segments_can_be_left_out(command, example, tmp_path):
    options = ("--method", "sebf", "--classes", 2, "--dscp", "26,24", "--no-segments")
    assert command("solve", example, *options, "--out", tmp_path)[0] == 0
    rows = (tmp_path / "classes.csv").read_text().split()[1:]
    assert {tuple(row.split(",")[2:4]) for row in rows} == {("0", "26"), ("1", "24")}
    assert not (tmp_path / "segments.csv").exists()
