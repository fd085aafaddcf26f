"""Plans with the user's own methods, plans as dictionaries, and what stored runs depend on."""

import sys

import polars as pl
import pytest

import pycoflow
from cases import build

PAIR = build(big=[(0, 1, 5)], small=[(0, 1, 1)])
OWN = """
from direction import REVERSE

def by_name(instance):
    return sorted(instance.coflow_ids, reverse=REVERSE)

def broken(instance):
    return {}["order"]
"""


@pytest.fixture(autouse=True)
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def sweep(tmp_path):
    """Runs a plan in this process. Returns the runs, and how many of them were not stored yet."""

    def run(plan):
        before = len(list(tmp_path.glob("out/runs/*")))
        runs = pycoflow.sweep(plan, tmp_path / "out", workers=0)
        return runs, len(list(tmp_path.glob("out/runs/*"))) - before

    return run


def test_stored_runs_depend_on_the_users_files(save, sweep, caplog):
    save("lab/own.py", OWN)
    save("lab/direction.py", "REVERSE = False")
    save("lab/flows.csv", "coflow,src,dst,size\nbig,x,y,5\nsmall,x,y,1\n")
    methods = '["own.py:by_name", "own.py:broken", "sebf"]'
    plan = save("lab/plan.toml", f'methods = {methods}\ninputs = "flows.csv"')
    runs, made = sweep(plan)
    assert (runs["value"].to_list(), made) == ([11, None, 7], 3)
    assert runs["error"][1] == "KeyError: 'order' (own.py, line 8)"
    assert caplog.messages == [runs["traceback"][1]] and 'return {}["order"]' in caplog.text
    assert sweep(plan)[1] == 0
    save("lab/direction.py", "REVERSE = True")
    runs, made = sweep(plan)
    assert (runs["value"].to_list(), made) == ([7, None, 7], 2)


def defined(source):
    """As in a notebook, where a function has no file."""
    names = {"__name__": "__main__"}
    exec(source, names)
    return names["Order"]()


def test_stored_runs_depend_on_the_code_of_an_object(sweep):
    source = (
        "def key(name): return len(name)\n"
        "class Order:\n"
        "    def __call__(self, instance): return sorted(instance.coflow_ids, key=key)\n"
    )
    for text, value, expected in (
        (source, 11, 1),
        (source, 11, 0),
        (source.replace(" len", " -len"), 7, 1),
    ):
        runs, made = sweep(
            {"inputs": [{"name": "pair", "instance": PAIR}], "methods": {"mine": defined(text)}}
        )
        assert (runs.select("method", "value").rows(), made) == ([("mine", value)], expected)


def test_no_run_sees_the_state_of_another(sweep):
    class Alternating:
        calls = 0

        def __call__(self, instance):
            self.calls += 1
            return sorted(instance.coflow_ids, reverse=self.calls % 2 == 0)

    runs, _ = sweep({"inputs": PAIR, "methods": Alternating(), "seeds": range(2)})
    assert runs["value"].to_list() == [11, 11]


def test_speedups_are_paired_by_seed_and_the_baseline_runs_once(sweep, tmp_path):
    plan = {
        "seeds": (1, 2, 3),
        "methods": ["sebf", "fifo"],
        "against": "fair",
        "quick_bound": True,
        "inputs": [{"name": "50%_load", "generate": {"count": 5, "ports": 3, "load": 0.5}}],
    }
    runs, made = sweep(plan)
    assert (len(runs), made) == (6, 9)
    instances = [pycoflow.generate(5, 3, load=0.5, seed=seed) for seed in (1, 2, 3)]
    speedups = pl.Series([pycoflow.solve(i, method="sebf").against.speedup for i in instances])
    assert runs.filter(method="sebf")["speedup"].to_list() == pytest.approx(speedups.to_list())
    row = pl.read_csv(tmp_path / "out" / "summary.csv").row(0, named=True)
    assert row["speedup"] == pytest.approx(speedups.mean())
    assert row["speedup_ci95"] == pytest.approx(4.303 * speedups.std() / 3**0.5)
    table = (tmp_path / "out" / "summary.tex").read_text()
    assert rf"{row['speedup']:.2f} $\pm$ {row['speedup_ci95']:.2f}" in table
    assert (
        sweep(plan | {"against": "fifo"})[0].filter(method="fifo")["speedup"].to_list() == [1] * 3
    )


def test_a_methods_seconds_include_its_own_linear_program(sweep, monkeypatch):
    from pycoflow.experiments import cluster

    prove = cluster.make_proof
    monkeypatch.setattr(cluster, "make_proof", lambda *given: prove(*given)._replace(seconds=1000))
    paper, bssi = sweep({"inputs": PAIR, "methods": ["paper", "bssi"]})[0]["seconds"]
    assert bssi < 1000 < paper


def test_a_run_that_compiled_is_timed_again(sweep):
    from pycoflow import jit

    calls = []

    def order(instance):
        if not calls:
            jit.compile_listeners[-1]()
        calls.append(instance)
        return instance.coflow_ids

    sweep({"inputs": PAIR, "methods": order, "seeds": [1, 2], "quick_bound": True})
    assert len(calls) == 3


def test_placements_are_an_axis_and_a_random_one_follows_the_seed(save, sweep):
    jobs = '[[jobs]]\nname = "{}"\ngenerate = {{ data = 4, layers = 1 }}\n'
    cluster = save("cluster.toml", 'hosts = "n[1-8]"\n' + jobs.format("a") + jobs.format("b"))
    network = {"rack_size": 4, "oversubscription": 4}
    plan = {
        "inputs": cluster,
        "placement": ["packed", "random"],
        "seeds": [1, 2],
        "methods": "fair",
    }
    runs, _ = sweep(plan | network | {"quick_bound": True})
    for placement, seed, value in runs.select("placement", "seed", "value").rows():
        instance = pycoflow.read(cluster, placement=placement, seed=seed)
        assert value == pycoflow.solve(instance, method="fair", quick_bound=True, **network).value
    assert (
        runs.filter(placement="packed")["value"].max()
        < runs.filter(placement="random")["value"].min()
    )


def test_a_plan_generates_training_jobs(sweep):
    table = {"data": 2, "layers": 1, "sharded": [False, True]}
    runs, _ = sweep(
        {"inputs": [{"generate": table, "repeat": 2}], "methods": "fair", "rate": "10Gbps"}
    )
    for sharded, size in runs.select("sharded", "total_size").rows():
        instance = pycoflow.generate_training(**table | {"sharded": sharded}, repeat=2)
        assert size == instance.flow_size.sum()
    assert runs["rate"].to_list() == ["10Gbps"] * 2
