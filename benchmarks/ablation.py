"""What each step of the search and each bound gains, by leaving it out.

A step pays if, on some workload, the value or the lower bound is at least 0.2% worse without it.
For each step, the workloads on which it ran are tried in the order of what it gained there, until
one shows that it pays. Work is counted and not timed, so the figures are the same on any machine.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import pycoflow
from measure import Bench, Row
from pycoflow.formats.hosts import fabric_of
from pycoflow.methods.options import Options
from pycoflow.methods.search.candidates import Routed
from pycoflow.methods.search.parameters import SearchParameters
from pycoflow.methods.search.table import stages_for
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock
from pycoflow.solver.single_run import Run

_PAYS = 0.2
"""In percent of the value or the bound, net of releases."""
_ROUNDS = 2
"""Of the runs with `gap=0`, which reach the steps that the default effort leaves out."""


class Workload(NamedTuple):
    read: Callable[[], pycoflow.Instance]
    network: dict[str, Any] = {}  # noqa: RUF012
    options: Options = Options()
    mode: str = "divisible"
    objective: str = "completion"

    def problem(self) -> Problem:
        network = dict(self.network)
        fabric = fabric_of(network.pop("cores", None), network)
        return Problem(self.read(), 1, self.mode, self.objective, fabric)


def workloads(bench: Bench) -> dict[str, Workload]:
    def file(pattern: str, **options: Any) -> Callable[[], pycoflow.Instance]:
        return partial(pycoflow.read, min(bench.data.glob(pattern)), **options)

    facebook = file("facebook/FB*")
    jobs = file("facebook/FB*", coflows=bench.data / "facebook" / "jobs.csv", zero_release=True)
    small, sincronia = file("precedence/90-a*"), file("sincronia/200-*.txt")
    alike = partial(pycoflow.generate, 200, pattern="all-to-all")
    tiny = partial(pycoflow.generate, 6, 2, seed=1, load=0, mix=(0, 1, 0, 0), depth=2)
    slack = partial(pycoflow.generate, 120, 12, mix=(1, 1, 0, 0), load=3, depth=2, slack=(1, 3))
    spines = {"rack_size": 8, "oversubscription": 4, "spines": 2}
    rings = file("packet/rings-4MB-1.json", rate="100Gbps")
    longer = Options(gap=0)
    return {
        "Sincronia 200": Workload(sincronia),
        "Sincronia 200 at zero": Workload(file("sincronia/200-*.txt", zero_release=True)),
        "Sincronia 526": Workload(file("sincronia/526-*.txt")),
        "Sincronia 200 in 4 classes": Workload(sincronia, options=Options(classes=4)),
        "90 coflows": Workload(small),
        "90 coflows on 2 cores": Workload(small, {"cores": 2}),
        "90 coflows on 3 indivisible cores": Workload(small, {"cores": 3}, mode="indivisible"),
        "1,500 coflows on 2 cores": Workload(file("precedence/1500.*"), {"cores": 2}),
        "6 coflows on 2 cores": Workload(tiny, {"cores": 2}),
        "all-to-alls on 4 cores": Workload(alike, {"cores": 4}),
        "Facebook on 4 cores": Workload(facebook, {"cores": 4}),
        "Facebook in racks": Workload(facebook, {"rack_size": 10, "oversubscription": 2}),
        "Facebook with jobs": Workload(jobs),
        "Facebook with jobs, 4 indivisible cores": Workload(jobs, {"cores": 4}, mode="indivisible"),
        "rings with planned routes": Workload(rings, spines | {"routing": "planned"}),
        "deadlines with precedence": Workload(slack, {"cores": 2}, objective="late"),
        "deadlines with precedence, longer": Workload(slack, {}, longer, objective="late"),
        **{
            f"CoflowLib, {path.stem}": Workload(partial(pycoflow.read, path), objective="late")
            for path in sorted(bench.data.glob("coflowlib/off_*"))
        },
        "Sincronia 200, longer": Workload(sincronia, options=longer),
        "90 coflows, longer": Workload(small, options=longer),
        "all-to-alls on 4 cores, longer": Workload(alike, {"cores": 4}, longer),
        "Facebook on 4 cores, longer": Workload(facebook, {"cores": 4}, longer),
    }


def _run(workload: Workload, *left_out: str) -> Run:
    parameters = SearchParameters(left_out=frozenset(left_out), most_rounds=_ROUNDS)
    run = Run(Routed(workload.problem()), workload.options, Clock(), parameters=parameters)
    run.improve()
    return run


def _net(run: Run) -> tuple[float, float]:
    base = run.state.problem.base
    return run.state.value - base, run.state.proof.bound - base


def ablation(bench: Bench) -> Iterator[Row]:
    cases = workloads(bench)
    whole: dict[str, tuple[float, float]] = {}
    gains: dict[str, Counter[str]] = defaultdict(Counter)
    optional: dict[str, None] = {}
    for label, workload in cases.items():
        run = _run(workload)
        whole[label] = _net(run)
        for step in run.scheduler.history:
            gains[step.name][label] += step.gain / (whole[label][0] or 1)
        for stage in stages_for(run.state.relaxed.problem, workload.options):
            optional |= {step.name: None for step in stage if not step.required}
    del optional["hashed routes"]  # It is a guarantee, whatever it gains.
    for name in optional:
        most, where = -math.inf, "it never ran"
        for label, _ in gains[name].most_common():
            (value, bound), (without, weaker) = whole[label], _net(_run(cases[label], name))
            loss = 100 * max(without - value, bound - weaker) / (value or 1)
            most, where = max((most, where), (loss, label))
            if most >= _PAYS:
                break
        yield Row(f"without `{name}`", {"Loss (%)": most, "On": where}, least=_PAYS)
