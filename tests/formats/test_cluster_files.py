"""Cluster files and placements. A port sends 1 MB in 1 ms."""

import json
import pickle
import re

import numpy as np
import pytest

import pycoflow
from pycoflow.formats.training.placing import place
from training import chakra, node

TOP = 'hosts = "n[01-08]"\nranks_per_host = 2\nrate = "8Gbps"\n'


def job(name, ranks, more=""):
    settings = f"data = {ranks}, layers = 1, layer_mb = 8, compute = 1"
    return f'[[jobs]]\nname = "{name}"\ngenerate = {{ {settings} }}\n{more}\n'


@pytest.fixture
def cluster(save):
    return lambda *jobs, top=TOP: save("site/cluster.toml", top + "".join(jobs))


def hosts(instance):
    """Each job's hosts, as its flows show them."""
    owner = instance.job[instance.flow_coflow]
    return {
        name: sorted({instance.port_names[port] for port in instance.flow_src[owner == j]})
        for j, name in enumerate(instance.job_ids)
    }


def steps(instance, **fabric):
    return [row["scheduled"] for row in pycoflow.solve(instance, method="fair", **fabric).steps()]


def test_jobs_are_packed_around_those_with_their_own_hosts(cluster, save):
    for rank in range(3):
        save(f"site/traces/t.{rank}.et", chakra(node(1, "all-reduce", comm_size=3_000_000)))
    traced = '[[jobs]]\npath = "traces"\nrepeat = 3\nweight = 7\n'
    path = cluster(job("big", 6), job("fixed", 4, 'hosts = "n[02,08]"'), traced)
    instance = pycoflow.read(path)
    assert hosts(instance) == {
        "big": ["n01", "n03", "n04"], "fixed": ["n02", "n08"], "traces": ["n05", "n06"]
    }  # fmt: skip
    assert instance.num_ports == 8 and instance.ranks_per_host == 2
    assert instance.job_weight.tolist() == [6, 4, 7] and instance.steps.tolist() == [1, 1, 3]
    assert steps(instance) == pytest.approx([3 + 8 * 10 / 6, 3 + 8 * 6 / 4, 4])
    assert str(path.parent / "traces" / "t.2.et") in instance.provenance.files


def test_a_job_is_the_same_as_the_generator_makes_it(cluster):
    settings = {"data": 4, "tensor": 2, "pipeline": 2, "layers": 4, "microbatches": 3}
    table = ", ".join(f"{key} = {value}" for key, value in settings.items())
    entry = f'[[jobs]]\ngenerate = {{ {table}, sharded = true, pipeline_schedule = "1f1b" }}'
    read = pycoflow.read(cluster(entry), local_rate="80Gbps")
    made = pycoflow.generate_training(
        **settings, sharded=True, pipeline_schedule="1f1b", ranks_per_host=2, local_rate="80Gbps"
    )
    assert read.coflow_ids == made.coflow_ids
    for column in ("flow_src", "flow_dst", "flow_size", "local_rate", "delay", "pred"):
        assert np.array_equal(getattr(read, column), getattr(made, column))


def test_a_jobs_key_comes_before_the_option_and_that_before_the_top(cluster):
    path = cluster(job("a", 4), job("b", 4, "repeat = 5"), top=TOP + "repeat = 2\n")
    assert pycoflow.read(path).steps.tolist() == [2, 5]
    changed = pycoflow.read(path, repeat=3, ranks_per_host=1, rate="16Gbps")
    assert changed.steps.tolist() == [3, 5] and changed.rate == 2e6
    assert [len(names) for names in hosts(changed).values()] == [4, 4]


def test_a_random_placement_follows_its_seed_and_costs_uplinks(cluster):
    path = cluster(job("a", 8), job("b", 4), job("fixed", 4, 'hosts = "n[07-08]"'))
    draws = [pycoflow.read(path, placement="random", seed=seed) for seed in (0, 0, 1, 2, 3)]
    assert hosts(draws[0]) == hosts(draws[1]) and len({str(hosts(d)) for d in draws}) > 2
    for placed in map(hosts, draws):
        assert placed["fixed"] == ["n07", "n08"] and len(placed["a"]) == 4
        assert sorted(placed["a"] + placed["b"]) == [f"n0{n}" for n in range(1, 7)]
    fabric = {"rack_size": 4, "oversubscription": 8}
    packed = steps(pycoflow.read(path), **fabric)
    assert packed[0] == 3 + 14 and max(steps(draw, **fabric)[0] for draw in draws[1:3]) >= 3 + 28


def test_tables_place_ranks_or_whole_hosts(cluster, save):
    path = cluster(job("a", 4), job("b", 4))
    rows = "".join(f"{j},{r},n0{1 + r}\n" for j in "ab" for r in range(4))
    shared = pycoflow.read(path, placement=save("ranks.csv", "job,rank,host\n" + rows))
    assert steps(shared) == [3 + 24] * 2 and shared.provenance.placement.name == "ranks.csv"
    save("site/whole.csv", "job,host\na,n[07-08]\nb,n05\nb,n01\n")
    own = cluster(job("a", 4), job("b", 4), top=TOP + 'placement = "whole.csv"\n')
    assert hosts(pycoflow.read(own)) == {"a": ["n07", "n08"], "b": ["n01", "n05"]}
    for text, message in (
        ("a,n[01-02]\nb,n09", 'line 3: host "n09" is not among the cluster'),
        ("a,n[01-02]\nb,n03", 'job "b" has too few hosts: 1'),
    ):
        with pytest.raises(pycoflow.InputError, match=message):
            pycoflow.read(path, placement=save("wrong.csv", f"job,host\n{text}\n"))
    with pytest.raises(pycoflow.InputError, match='Did you mean "random"'):
        pycoflow.read(path, placement="randon")


INTERLEAVED = {
    "job": list("aaaabb"),
    "rank": [0, 1, 2, 3, 0, 1],
    "host": [f"n0{n}" for n in (1, 2, 1, 2, 3, 4)],
}


@pytest.mark.parametrize("placement", ["random", INTERLEAVED])
def test_placing_again_equals_reading_again(cluster, placement):
    path = cluster(job("a", 4), job("b", 2))
    table = {"coflow": ["a/layer 1 gradients"], "weight": [9], "release": [5]}
    settings = {"rate": "4Gbps", "split": 2, "coflows": table}
    sent = pickle.loads(pickle.dumps(pycoflow.read(path, **settings)))
    again = place(sent, placement, seed=4)
    direct = pycoflow.read(path, placement=placement, seed=4, **settings)
    assert hosts(again) != hosts(sent) and again.rate == direct.rate
    for column in ("flow_src", "flow_dst", "flow_size", "weight", "release", "round_trips"):
        assert np.array_equal(getattr(again, column), getattr(direct, column))


def test_a_written_cluster_keeps_its_ranks_but_cannot_be_placed_again(cluster, command, tmp_path):
    path = cluster(job("a", 6), job("b", 4))
    assert json.loads(command("info", path, "--json")[1])["jobs"] == 2
    pycoflow.write(pycoflow.read(path), tmp_path / "cluster.json")
    written = pycoflow.read(tmp_path / "cluster.json")
    placement = written.provenance.placement
    assert (placement.gpus("a"), placement.hosts("b")) == (6, ("n04", "n05"))
    with pytest.raises(pycoflow.InputError, match="only to cluster files and training traces"):
        place(written, "random")
    pycoflow.write(written, tmp_path / "cluster.csv")
    assert pycoflow.read(tmp_path / "cluster.csv").ranks_per_host == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TOP + job("a", 12) + job("b", 6), 'too few hosts for job "b". Its 6 ranks need 3 hosts'),
        (TOP + job("a", 6, 'hosts = "n[01-02]"'), 'job "a" has too few hosts: 2'),
        (TOP + job("a", 4, 'hosts = "n[01-02"'), 'job "a", hosts: '),
        (TOP + job("a", 4, 'hosts = "n[1-2]"'), 'job "a": host "n1" is not among'),
        (TOP + job("a", 4, 'hosts = "n01,n01"'), 'job "a", hosts: host "n01" is listed twice'),
        (TOP + job("a", 4, "hosts = 2"), 'job "a", hosts must be a host list'),
        (TOP + job("a", 4, "repeats = 2"), 'job "a" has the unknown key "repeats". Did you'),
        (TOP + job("a", 4, "repeat = 0"), 'job "a": --repeat must be a whole number'),
        (TOP + job("a", 4, "weight = -1"), 'job "a": weight must be finite'),
        (TOP + job("a", 4, "tensor = 2"), 'job "a": tensor belongs inside generate'),
        (TOP + job("a", 4, 'rate = "1Gbps"'), 'job "a": rate cannot differ between jobs'),
        (TOP + job("a", 4, 'path = "x"'), 'job "a" is generated, so it cannot have "path"'),
        (TOP + job("a", "4, tensr = 2"), 'job "a": generate has the unknown key "tensr". Did'),
        (TOP + job("a", "4, expert = 3"), 'job "a": experts are spread over data ranks'),
        (TOP + job("a", 4) + job("a", 4), 'two jobs are named "a"'),
        (TOP + '[[jobs]]\npath = "gone"', "job 1: .*gone: cannot read the file"),
        (TOP + "[[jobs]]\n", 'job 1 needs a "path" or "generate"'),
        (TOP + "rank_per_host = 1\n" + job("a", 4), 'Did you mean "ranks_per_host"'),
        (TOP + "[[jobs", "line 4|end of document"),
        (TOP, "no jobs"),
        (job("a", 4), "no hosts"),
        ('inputs = ["a.csv"]', "Run pycoflow sweep"),
    ],
)
def test_what_is_wrong_is_named(cluster, text, message):
    with pytest.raises(pycoflow.InputError, match=message) as caught:
        pycoflow.read(cluster(top=text))
    assert re.match(r"\S*cluster\.toml: ", str(caught.value))


@pytest.mark.parametrize(
    ("jobs", "options", "message"),
    [
        ([job(name, 4, 'hosts = "n[01-02]"') for name in "ab"], {}, 'runs 4 ranks of "a" and "b"'),
        ([job("a", 4, 'hosts = "n[01-03]"')], {}, "the others stay idle"),
        ([job("a", 4, 'hosts = "n[01-02]"')], {"placement": "random"}, "--placement has no effect"),
        ([job("a", 4, "repeat = 2")], {"repeat": 3}, "--repeat has no effect"),
        ([job("a", 4, "ranks_per_host = 1")], {"local_rate": "1GB/s"}, "--local-rate has no eff"),
    ],
)
def test_doubts_get_a_warning(cluster, jobs, options, message):
    with pytest.warns(pycoflow.InputWarning, match=message):
        pycoflow.read(cluster(*jobs), **options)
