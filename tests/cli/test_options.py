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
    assert {*FabricOptions.__annotations__} == {*NETWORK, "fabric"} - {"cores"}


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
        ("solve --method sebf --mode indivisible", "--mode"),
        ("solve --method sebf --classes 2 --dscp 26,24", "--dscp"),
        ("compare --methods sebf --mode indivisible --cores 1,2", None),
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


RACKS = ("--rack-size", 2, "--spines", 2, "--oversubscription", 2)
FAIR = ("--quick-bound", "--json", "--against", "none")


@pytest.fixture
def crossing(save):
    """Each of eight hosts sends to the host four places on."""
    rows = [f"c{n % 2},h{n},h{(n + 4) % 8},{n + 1}" for n in range(8)]
    return save("flows.csv", "\n".join(["coflow,src,dst,size", *rows]))


def cables(uplink):
    rows = [f"h{n},leaf{n // 4},2" for n in range(8)]
    rows += [f"leaf{leaf},top{top},{uplink}" for leaf in (0, 1) for top in (0, 1)]
    return "\n".join(["a,b,rate", *rows])


def test_what_solve_writes_with_all_options_together_verifies(command, crossing, save, tmp_path):
    own = save("own.py", "order = lambda instance: instance.coflow_ids")
    network = (*RACKS, "--pod-size", 2, "--pod-oversubscription", 2, "--rails", 2, "--cores", 2)
    network += ("--degrade", "rail1=50%", "--degrade", "h3=0.5", "--routing", "ecmp", "--seed", 4)
    method = ("--method", f"{own}:order", "--classes", 2, "--dscp", "26,24", "--interval", 0)
    status, out, error = command(
        "solve", crossing, *network, *method, *FAIR, "--out", tmp_path / "o"
    )
    assert status == 0 and "warning" not in error
    assert json.loads(out)["fabric"]["degrade"] == {"rail1": 0.5, "h3": 0.5}
    checked = ("verify", crossing, tmp_path / "o" / "segments.csv", *network, "--json")
    assert json.loads(command(*checked)[1])["value"] == pytest.approx(json.loads(out)["value"])
    assert command(*checked, "--degrade", "rail0=10%")[0] == 1


def test_compare_lists_failures_and_a_repeated_flag_applies_to_each(command, crossing):
    listed = ("--degrade", "none,spine1=50%,0", "--degrade", "h0=50%")
    rows = json.loads(command("compare", crossing, *RACKS, *listed, "--methods", "fair", *FAIR)[1])
    instance = pycoflow.read(crossing)
    network = {"rack_size": 2, "spines": 2, "oversubscription": 2, "quick_bound": True}
    expected = [
        pycoflow.solve(
            instance, method="fair", degrade={"h0": 0.5, "spine1": share}, **network
        ).value
        for share in (1, 0.5, 0)
    ]
    assert [row["value"] for row in rows] == expected == sorted(set(expected))
    status, _, error = command("solve", crossing, *RACKS, "--degrade", "h0=0.5,h1=0.5")
    assert status == 2 and "repeat the option" in error


def test_a_sweep_varies_cables_and_failures_and_follows_their_content(crossing, save, tmp_path):
    save("cables.csv", cables(uplink=1))
    keys = 'network = "cables.csv"\nrails = [1, 2]\ndegrade = [{}, { top1 = 0 }]\nmethods = "fair"'
    plan = save("plan.toml", f'{keys}\nquick_bound = true\ninputs = "flows.csv"')
    for uplink in (1, 2):
        table = save("cables.csv", cables(uplink))
        runs = pycoflow.sweep(plan, tmp_path / "out", workers=0)
        lists = {"rails": [1, 2], "degrade": [None, {"top1": 0}], "quick_bound": True}
        compared = pycoflow.compare(pycoflow.read(crossing), "fair", network=table, **lists)
        assert runs["value"].to_list() == [result.value for result in compared.results]
    assert runs["degrade"].to_list() == ["none", "top1=0"] * 2 and runs["value"].n_unique() > 2


def test_info_lists_the_names_in_the_network(command, crossing):
    names = json.loads(command("info", crossing, *RACKS, "--rails", 2, "--json")[1])["network"]
    assert names["switches"] == ["rack0", "rack1", "rack2", "rack3", "spine0", "spine1"]
    assert names["rails"] == ["rail0", "rail1"]
    assert "spine1" in command("info", crossing, *RACKS)[1]
