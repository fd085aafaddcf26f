"""A program written against release 0.1.0. It uses all of that release's public interface.

It never changes: every later release must run it. It writes into the current folder.
"""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import pycoflow
from pycoflow import plots

HERE = Path(__file__).parent
SUMMARY = """format method mode objective cores ports coflows flows mu total_size size_unit
time_unit value lower_bound gap lp_bound lp_gap guarantee mean_cct p95_cct makespan mean_slowdown
verified segments interrupted seconds"""
METHODS = """auto paper fifo scf ncf lcf sebf bssi critical-path varys aalo fair srpt
sincronia-online"""
ARRAYS = """coflow_ids port_names job_ids flow_coflow flow_src flow_dst flow_size release weight
delay job job_weight pred_start pred depth"""


class EvenShares:
    name = "even"

    def allocate(self, flows: pycoflow.ActiveFlows):
        assert flows.now >= 0 and flows.instance.num_flows > flows.flow.max()
        assert len(flows.coflow) == len(flows.remaining)
        users = np.bincount(np.concatenate([flows.sender, flows.receiver]), minlength=flows.lanes)
        return 1 / np.maximum(users[flows.sender], users[flows.receiver])


def instances():
    builder = pycoflow.Builder(size_unit="MB")
    builder.add_coflow("map", [("a", "c", 40), ("b", "c", 25)], release=0, weight=2, job="etl")
    builder.add_coflow("join", [("c", "a", 10)], after="map", delay=50, job="etl")
    built = builder.add_job("etl", weight=3).build(rate="1Gbps")
    matrices = pycoflow.from_matrices(
        [[[0, 4], [2, 0]], [[1, 0], [0, 3]]],
        releases=[0, 0],
        weights=[1, 2],
        precedence=[(0, 1)],
        coflows=None,
        size_unit=None,
        rate=1,
    )
    columns = {"coflow": ["x"], "src": ["a"], "dst": ["b"], "size": [5]}
    framed = pycoflow.from_frame(columns, coflows=None, rate=1, zero_release=True)
    assert [pycoflow.solve(i).makespan for i in (built, matrices, framed)] == [650, 7, 5]
    assert isinstance(built, pycoflow.Instance) and all(hasattr(built, a) for a in ARRAYS.split())
    assert (built.num_coflows, built.num_flows, built.num_ports, built.mu) == (2, 3, 3, 2)
    assert (built.origin, built.rate, built.size_unit, built.time_unit) == (0, 0.125, "MB", "ms")
    assert built.predecessors(1).tolist() == built.arcs()[0].tolist() == [0]
    assert built.info()["jobs"] == 1
    same = pycoflow.Instance(*(getattr(built, a) for a in ARRAYS.split()), 0.125, "MB", "ms")
    assert pycoflow.solve(same, method="fifo").makespan == 650

    made = pycoflow.generate(
        6, 4, seed=1, load=0.5, mix=(1, 1, 0, 0), resample=None, max_weight=3, shape="chain",
        depth=2, width=2, delay=5, pattern="shuffle", workers=None, rate="1Gbps",
    )  # fmt: skip
    assert (made.num_flows, round(float(made.flow_size.sum()), 3)) == (14, 102.34)
    jobs = pycoflow.generate_jobs(
        framed, seed=1, shape="chain", depth=1, width=1, max_weight=2, delay=0
    )
    assert jobs.columns == ["coflow", "weight", "after", "delay", "job", "job_weight"]
    pycoflow.write(built, "built.csv")
    again = pycoflow.read(
        "built.csv", coflows=None, rate=None, zero_release=False, format="table", encoding="utf-8"
    )
    assert again.coflow_ids == built.coflow_ids


def results(instance):
    settings = {"cores": 2, "mode": "divisible", "objective": "completion"}
    result = pycoflow.solve(
        instance, **settings, method="paper", time_limit=None, seed=0, interval=None,
        quick_bound=False, threads=1, progress=len,
    )  # fmt: skip
    assert isinstance(result, pycoflow.Result) and result.to_dict().keys() >= set(SUMMARY.split())
    assert result.lp_bound <= result.lower_bound <= result.value and result.guarantee == 15
    assert result.gap >= 0 and result.lp_gap < 1e-5 and result.verified and not result.interrupted
    assert result.mean_cct <= result.p95_cct <= result.makespan and result.mean_slowdown >= 1
    assert (result.instance, result.method, result.cores) == (instance, "paper", 2)
    assert (result.mode, result.objective) == ("divisible", "completion")
    for name in ("ready", "start", "completion", "cct", "alone", "priority"):
        assert len(getattr(result, name)) == instance.num_coflows
    assert "Lower bound" in result.summary() and result.seconds["total"] > 0
    assert ",".join(result.coflow_frame().columns).startswith(
        "coflow,job,weight,release,ready,start,completion,cct,priority"
    )
    assert ",".join(result.segment_frame().columns) == "coflow,flow,src,dst,core,start,end,share"
    why = result.explain(count=3)
    assert isinstance(why, pycoflow.Explanation) and why.critical_path
    assert set(why.ports.columns) >= {"port", "direction", "busy", "utilisation"}
    assert set(why.coflows.columns) >= {"coflow", "weighted_wait", "predecessor", "port", "blocker"}
    result.save("saved")
    result.write_trace("trace.json")

    own = result.schedule
    copy = pycoflow.Schedule(own.flow, own.core, own.start, own.end, own.share, own.origin).copy()
    assert len(pycoflow.Schedule.join([copy], own.origin)) == result.num_segments
    verdict = pycoflow.verify(instance, copy, **settings, tolerance=1e-6)
    assert isinstance(verdict, pycoflow.Verdict) and (verdict.ok, verdict.value) == (
        True,
        result.value,
    )
    kind, message = pycoflow.verify(instance, "saved/segments.csv", cores=1).violations[0]
    assert pycoflow.Violation(kind, message).kind == "segment"
    for draw in (plots.timeline, plots.gantt, plots.core_utilisation, plots.port_utilisation):
        assert draw(result).data
    assert plots.precedence(result, job="etl").data


def plug_ins(instance):
    def shallowest_first(given):
        return [given.coflow_ids[k] for k in given.depth.argsort(kind="stable")]

    order: pycoflow.OrderRule = shallowest_first
    rule: pycoflow.CoreRule = lambda given, _, cores: given.flow_src % cores  # noqa: E731
    assert pycoflow.solve(instance, cores=2, order=order, core_rule=rule).guarantee is None
    assert isinstance(EvenShares(), pycoflow.Policy)
    assert set(pycoflow.METHODS) >= set(METHODS.split())
    methods = ["sebf", pycoflow.Aalo(queues=4, first_mb=5, factor=2), EvenShares()]
    compared = pycoflow.compare(
        instance, methods, cores=[1, 2], mode="divisible", objective="completion", time_limit=None,
        seed=0, interval=0, short_mb=5, narrow=50, threads=1, progress=len,
    )  # fmt: skip
    assert isinstance(compared, pycoflow.Comparison) and not compared.failures
    assert [r.method for r in compared.results] == ["sebf", "aalo", "even"] * 2
    assert (compared.instance, compared.mode, compared.objective, compared.narrow) == (
        instance,
        "divisible",
        "completion",
        50,
    )
    assert len(compared.frame()) == len(compared.to_dicts()) == 6 and compared.short_mb == 5
    assert "short-narrow" in compared.bins() and "slowdown" in compared.summary()
    compared.save("compared")
    assert plots.cct_distributions(compared, cores=2).data and plots.against_cores(compared).data
    assert plots.against_bound(compared, cores=1).data
    runs = pycoflow.sweep(HERE / "plan.toml", "swept", scheduler=None, workers=0, progress=len)
    assert len(runs) == 8 and plots.trend(runs, "cores", measure="ratio").data


def errors(instance):
    class Idle:
        def allocate(self, flows):
            return np.zeros(len(flows.flow))

    for error, settings in (
        (pycoflow.InputError, {"cores": 0}),
        (pycoflow.ScheduleError, {"method": Idle()}),
    ):
        try:
            pycoflow.solve(instance, **settings)
        except error:
            continue
        raise AssertionError(settings)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        pycoflow.from_frame({"coflow": ["x"], "src": [1], "dst": [2], "size": [5], "colour": [1]})
    assert [warning.category for warning in seen] == [pycoflow.InputWarning]


def commands(instance):
    def run(line):
        words = [word.replace("INPUT", str(HERE / "instance.json")) for word in line.split()]
        words = [word.replace("PLAN", str(HERE / "plan.toml")) for word in words]
        done = subprocess.run([sys.executable, "-m", "pycoflow", *words], capture_output=True)
        assert done.returncode == 0, (line, done.stderr)
        return done.stdout

    Path("order.txt").write_text("\n".join(instance.coflow_ids))
    Path("weights.csv").write_text("coflow,weight\njoin,2\n")
    shared = (
        "INPUT --cores 2 --mode indivisible --objective makespan --coflows weights.csv "
        "--zero-release --rate 10Gbps --format json --encoding utf-8"
    )
    effort = "--time-limit 0.2 --seed 1 --interval 0 --aalo 4,5,2 --threads 1 --json"
    solved = run(f"solve {shared} {effort} --method aalo --quick-bound --out o --trace o.json")
    assert json.loads(solved).keys() >= set(SUMMARY.split())
    assert json.loads(run(f"verify {shared} o/segments.csv --tolerance 1e-6 --json"))["verified"]
    assert json.loads(run("solve INPUT --order order.txt --json"))["method"] == "order"
    rows = run(f"compare {shared} {effort} --methods fifo,fair --short 4 --narrow 9 --out c")
    assert all("bins" in row for row in json.loads(rows))
    assert json.loads(run(f"info {shared} --json"))["coflows"] == 8
    run(f"convert {shared} converted.parquet")
    run("generate g.csv --seed 1 --count 8 --ports 4 --load 1 --mix 1,1,0,0 --rate 1Gbps")
    run("generate h.csv --count 8 --pattern all-to-all --workers 3")
    run("generate r.csv --count 4 --resample g.csv")
    run("generate j.csv --over g.csv --shape tree --depth 2 --width 2 --max-weight 3 --delay 1")
    run("sweep PLAN --out swept --workers 0")
    assert run("--version").startswith(b"pycoflow ") and b"--scheduler" in run("sweep --help")


if __name__ == "__main__":
    example = pycoflow.read(HERE / "instance.json")
    instances()
    for part in (results, plug_ins, errors, commands):
        part(example)
