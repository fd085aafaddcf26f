"""Random and hand-made instances, and what it means for two to be the same."""

from hypothesis import strategies as st

import pycoflow
from pycoflow.model.problem import Problem

FABRICS = [(1, "divisible"), (2, "divisible"), (3, "divisible"), (2, "indivisible")]
OBJECTIVES = ["completion", "job-completion", "makespan"]

WHOLE = st.integers(0, 6)
ROUGH = st.one_of(WHOLE, st.floats(0.01, 50), st.sampled_from([1e-3, 1e6]))


@st.composite
def instances(draw, coflows=5, flows=3, ports=3, sizes=WHOLE, times=WHOLE, origin=0):
    """With empty coflows, zero sizes and weights, delays, jobs and repeated pairs."""
    builder, port = pycoflow.Builder(), st.integers(0, ports - 1)
    times = draw(st.sampled_from([st.just(0), times]))
    for k in range(draw(st.integers(1, coflows))):
        builder.add_coflow(
            f"c{k}",
            draw(st.lists(st.tuples(port, port, sizes), max_size=flows)),
            release=origin + draw(times),
            weight=draw(st.sampled_from([1, 1, 2, 5, 0])),
            after=[f"c{j}" for j in range(k) if draw(st.integers(0, 3)) == 3],
            delay=draw(times),
            job=draw(st.sampled_from([None, "x", "y"])),
        )
    return builder.add_job("x", weight=draw(st.integers(0, 4))).build()


@st.composite
def settings(draw):
    cores, mode = draw(st.sampled_from(FABRICS))
    return {"cores": cores, "mode": mode, "objective": draw(st.sampled_from(OBJECTIVES))}


def build(size_unit=None, **coflows):
    """Each coflow is its flows, or its flows and then a dict of its other values."""
    builder = pycoflow.Builder(size_unit=size_unit)
    for name, given in coflows.items():
        flows, more = given if isinstance(given, tuple) else (given, {})
        builder.add_coflow(name, flows, **more)
    return builder.build()


def problem(instance, cores=1, mode="divisible", objective="completion"):
    return Problem(instance, cores, mode, objective)


def content(instance):
    """Everything that a schedule depends on, by name."""
    ids, ports = instance.coflow_ids, instance.port_names
    return {
        name: {
            "flows": [
                (ports[instance.flow_src[f]], ports[instance.flow_dst[f]], size / instance.rate)
                for f, size in enumerate(instance.flow_size.tolist())
                if instance.flow_coflow[f] == k
            ],
            "release": instance.release[k],
            "weight": instance.weight[k],
            "delay": instance.delay[k],
            "after": sorted(ids[j] for j in instance.predecessors(k)),
            "job": instance.job_ids[instance.job[k]],
            "job_weight": instance.job_weight[instance.job[k]],
        }
        for k, name in enumerate(ids)
    }


@st.composite
def fabrics(draw, instance, cores=3):
    hosts, rates = instance.port_names, st.sampled_from([None, 1, 2, 0.5, 3])
    racks = (
        {host: draw(st.sampled_from("rrs" * 2 + "t")) for host in hosts}
        if draw(st.booleans())
        else {}
    )
    return pycoflow.Fabric(
        core_speeds=draw(st.lists(st.sampled_from([1, 1, 0.25, 2]), min_size=1, max_size=cores)),
        host_rates={host: draw(rates) for host in hosts} if draw(st.booleans()) else {},
        racks=racks,
        oversubscription=draw(st.sampled_from([1, 1.25, 2, 4])) if racks else 1,
    )
