"""Sweeps: in this process, on a cluster of their own, and on a real scheduler on loopback."""

import importlib
import json
import os
import subprocess
import sys
import time

import polars as pl
import pytest

import pycoflow
from pycoflow.experiments import cluster
from pycoflow.report.means import student_95

pytestmark = pytest.mark.slow

PLAN = """
seeds = [1, 2, 3]
cores = [1, 2]
methods = ["paper", "auto", "fair"]

[[inputs]]
path = "flows.csv"

[[inputs]]
generate = {count = 8, ports = 4, depth = [1, 3]}
"""
RUNS = 3 * 2 * 3 * 3
FLOWS = "coflow,src,dst,size\na,x,y,3\nb,x,z,1\n"

# Every Python process that starts with this on its path refuses, and records, other hosts.
GUARD = """
import os, sys

def guard(event, arguments):
    if event in ("socket.bind", "socket.connect", "socket.sendto"):
        host = arguments[1][0] if isinstance(arguments[1], tuple) else None
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    with open(os.environ["SOCKET_LOG"], "a") as log:
        print(host, file=log)
    if host not in ("127.0.0.1", "::1", None):
        raise OSError("only loopback is allowed")

sys.addaudithook(guard)
"""


@pytest.fixture
def plan(save):
    save("flows.csv", FLOWS)
    return save("plan.toml", PLAN)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    (folder / "flows.csv").write_text(FLOWS)
    (folder / "plan.toml").write_text(PLAN)
    return timeless(pycoflow.sweep(folder / "plan.toml", folder, workers=0))


@pytest.fixture
def guarded(save, tmp_path):
    """An environment in which nothing but loopback may be named."""
    folder, log = save("guard/sitecustomize.py", GUARD).parent, save("sockets", "")
    path = os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])])
    yield os.environ | {"PYTHONPATH": path, "SOCKET_LOG": str(log)}
    assert set(log.read_text().split()) - {"None", "::1"} == {"127.0.0.1"}


def timeless(runs):
    return runs.drop("seconds", "bound_seconds").rows()


def stored(out):
    return {path: path.stat().st_mtime_ns for path in (out / "runs").glob("*.json")}


def until(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_the_table(plan, tmp_path, monkeypatch):
    proofs, prove = [], cluster.make_proof
    monkeypatch.setattr(cluster, "make_proof", lambda *given: proofs.append(1) or prove(*given))
    runs = pycoflow.sweep(plan, tmp_path, workers=0)
    assert len(runs) == runs["key"].n_unique() == RUNS and runs["error"].is_null().all()
    assert len(proofs) == (1 + 2 * 3) * 2
    assert pl.read_parquet(tmp_path / "results.parquet").equals(runs)
    assert pl.read_csv(tmp_path / "results.csv")["value"].to_list() == runs["value"].to_list()
    assert set(runs["pycoflow_version"]) == {pycoflow.__version__}

    chosen = {"depth": 3, "cores": 2, "method": "auto"}
    values = runs.filter(**chosen)["value"]
    assert (
        values[1] == pycoflow.solve(pycoflow.generate(8, 4, seed=2, depth=3), cores=2, seed=2).value
    )
    mean = pl.read_csv(tmp_path / "summary.csv").filter(**chosen).row(0, named=True)
    assert mean["value"] == pytest.approx(values.mean())
    assert mean["value_ci95"] == pytest.approx(4.303 * values.std() / 3**0.5)


@pytest.mark.parametrize(("freedom", "quantile"), [(6, 2.447), (10, 2.228), (100, 1.984)])
def test_students_quantiles(freedom, quantile):
    assert student_95(freedom) == pytest.approx(quantile, abs=1e-3)


def test_only_what_changed_runs_again(plan, save, tmp_path):
    plan.write_text(PLAN.replace('"auto", ', ""))
    pycoflow.sweep(plan, tmp_path, workers=0)
    before = stored(tmp_path)
    save("flows.csv", FLOWS.replace("3", "4"))
    runs = pycoflow.sweep(plan, tmp_path, workers=0)
    assert stored(tmp_path).items() > before.items() and len(stored(tmp_path)) == len(before) + 12
    assert runs["total_size"][0] == 5


def test_a_failed_run_is_a_row_and_is_tried_again(plan, save, tmp_path, monkeypatch):
    plan.write_text('methods = "fifo"\ninputs = ["flows.csv", "missing.csv"]')
    with monkeypatch.context() as patch, pytest.warns(pycoflow.InputWarning, match="missing.csv"):
        patch.setattr("pycoflow.experiments.tasks.answers", lambda *_: 1 / 0)
        errors = pycoflow.sweep(plan, tmp_path, workers=0)["error"]
    assert "ZeroDivisionError" in errors[0] and "cannot read the file" in errors[1]
    save("missing.csv", FLOWS)
    assert pycoflow.sweep(plan, tmp_path, workers=0)["value"].to_list() == [7, 7]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seeds", "seed", 'unknown key "seed". Did you mean "seeds"'),
        ("path", "pth", 'input 1 has the unknown key "pth"'),
        ("ports", "prots", 'Did you mean "ports"'),
        ('"fair"', '"fiar"', 'Did you mean "fair"'),
        ("[1, 3]", "[1, 30]", "input 2: a depth of 30"),
        ("[1, 2]", "[1, 2", "line 4"),
    ],
)
def test_a_wrong_plan_is_refused_before_anything_runs(plan, tmp_path, command, old, new, message):
    plan.write_text(PLAN.replace(old, new))
    status, _, error = command("sweep", plan, "--out", tmp_path / "out")
    assert status == 2 and "plan.toml" in error and message in error
    assert not (tmp_path / "out").exists()


def test_without_dask(plan, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(pycoflow.InputError, match="pip install"):
        pycoflow.sweep(plan, tmp_path)


def test_the_local_cluster_stays_on_loopback(plan, tmp_path, process, serial, guarded):
    done = process("sweep", plan, "--out", tmp_path, "--workers", 2, env=guarded)
    assert (done.returncode, done.stderr) == (0, "")
    assert timeless(pl.read_parquet(tmp_path / "results.parquet")) == serial


def test_workers_get_the_users_code(save, tmp_path, monkeypatch):
    import distributed

    save("lab/flows.csv", FLOWS)
    save("lab/direction.py", "REVERSE = True")
    source = "from direction import *\norder = lambda i: sorted(i.coflow_ids, reverse=REVERSE)"
    own = save("lab/own.py", source)
    scripted = save("lab/scripted.py", "order = lambda instance: sorted(instance.coflow_ids)")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 1}
    with distributed.LocalCluster(**loopback, scheduler_kwargs={"dashboard": False}) as theirs:
        monkeypatch.syspath_prepend(own.parent)
        methods = {"file": f"{own}:order", "object": importlib.import_module("scripted").order}
        instance = pycoflow.read(tmp_path / "lab" / "flows.csv")
        connect = cluster._refuse_other_versions

        def without_the_files(client):
            for path in (own, scripted, own.with_name("direction.py")):
                path.unlink()
            connect(client)

        monkeypatch.setattr(cluster, "_refuse_other_versions", without_the_files)
        plan = {"inputs": instance, "methods": methods, "quick_bound": True}
        runs = pycoflow.sweep(plan, tmp_path, scheduler=theirs.scheduler_address)
    assert runs.select("method", "value").rows() == [("file", 5), ("object", 7)]


def test_killing_a_worker_and_then_the_sweep(plan, tmp_path, serial, guarded):
    children, out, note = [], tmp_path / "out", tmp_path / "scheduler.json"
    (elsewhere := tmp_path / "elsewhere").mkdir()

    def start(*arguments, cwd=elsewhere):
        line = [sys.executable, "-m", *map(str, arguments)]
        children.append(subprocess.Popen(line, env=guarded, cwd=cwd))
        return children[-1]

    try:
        loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        start("distributed.cli.dask_scheduler", *loopback, "--port", 0, "--scheduler-file", note)
        until(lambda: note.exists() and note.read_text().endswith("}"))
        address = json.loads(note.read_text())["address"]
        alone = ("--no-nanny", "--nthreads", 1)
        workers = [start("distributed.cli.dask_worker", address, *loopback, *alone) for _ in "ab"]
        # The plan's path is relative, so the workers, which stand elsewhere, cannot see its files.
        line = ("pycoflow", "sweep", plan.name, "--out", out, "--scheduler", address)
        first = start(*line, cwd=tmp_path)
        until(lambda: len(stored(out)) >= 20)
        workers[0].kill()
        until(lambda: len(stored(out)) >= 30)
        first.kill()
        first.wait()
        kept = stored(out)
        assert len(kept) < RUNS
        assert start(*line, cwd=tmp_path).wait(200) == 0
    finally:
        for child in children:
            child.kill()
            child.wait()
    assert stored(out).items() > kept.items() and len(stored(out)) == RUNS
    assert timeless(pl.read_parquet(out / "results.parquet")) == serial


def test_a_worker_of_another_version_is_refused(plan, tmp_path, monkeypatch):
    import distributed

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 1}
    with distributed.LocalCluster(**loopback, scheduler_kwargs={"dashboard": False}) as theirs:
        monkeypatch.setattr(pycoflow, "__version__", "99.0")
        with pytest.raises(pycoflow.InputError, match=r"a worker has pycoflow 0\..* has 99\.0"):
            pycoflow.sweep(plan, tmp_path, scheduler=theirs.scheduler_address)
        assert not stored(tmp_path)
        monkeypatch.setattr(cluster, "_refuse_other_versions", id)  # As if it had joined later.
        plan.write_text('methods = "fifo"\ninputs = ["flows.csv"]')
        (row,) = pycoflow.sweep(plan, tmp_path, scheduler=theirs.scheduler_address).rows(named=True)
    assert row["value"] is None and "same version" in row["error"]
