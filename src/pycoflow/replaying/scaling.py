"""A predicted run as a script for the wire, scaled to what one machine can carry."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.errors import InputError
from pycoflow.model.answer import Answer, kept_schedule
from pycoflow.model.arrays import Floats, distinct, ranks, sum_by
from pycoflow.model.limits import check_limit
from pycoflow.model.problem import Problem
from pycoflow.model.units import SIZE_UNITS
from pycoflow.replaying.script import Coflow, Flow, Host, Script

MOST_CLASSES = 8
"""HTB has so many priorities."""
_FASTEST, _SLOWEST, _ALL_HOSTS = 100e6, 1e6, 1.2e9
"""Bits a second: for one link, and for all hosts together. One processor carries that with ease."""
_PATIENCE, _OVERRUN = 15.0, 4
"""Seconds of silence, and how many times its predicted length a run may take beyond that."""


class Scale(NamedTuple):
    rate: float
    """Bits a second on the wire for the instance's rate."""
    seconds: float
    """On the wire, for one time unit of the instance."""
    size: float | None
    """Bytes on the wire for a byte of the instance; None if its sizes have no unit."""


def check_size(problem: Problem) -> None:
    """Refuse what no one machine could replay, before any work."""
    instance, place = problem.instance, "the replay"
    check_limit("hosts in a replay", instance.num_ports, place)
    check_limit("cores in a replay", problem.cores, place)
    check_limit("flows in a replay", instance.num_flows, place)
    if not instance.flow_size.any():
        raise InputError("the instance sends nothing, so there is nothing to replay.")
    _rate(problem)


def _rate(problem: Problem) -> float:
    instance, links = problem.instance, problem.links
    ports = links.capacity[: instance.num_ports]
    rate = min(
        _FASTEST / (ports.max() * links.speed.max()), _ALL_HOSTS / (ports.sum() * links.speed.sum())
    )
    slowest = links.capacity.min() * links.speed.min()
    if instance.size_unit is not None:
        rate = min(
            rate, max(8000 * instance.rate * SIZE_UNITS[instance.size_unit], _SLOWEST / slowest)
        )
    if rate * slowest < _SLOWEST * (1 - 1e-9):
        raise InputError(
            "the replay: the fabric's rates are too far apart for one machine, since its slowest "
            f"link would get under {_SLOWEST / 1e6:g} Mbit/s. Bring them closer, or use fewer "
            "hosts."
        )
    return float(rate)


def scale_of(problem: Problem, makespan: float, seconds: float) -> Scale:
    """Sizes stay as they are if the run then takes no more than `seconds`."""
    instance, rate = problem.instance, _rate(problem)
    if instance.size_unit is None:
        return Scale(rate, seconds / makespan, None)
    whole = 8 * instance.rate * SIZE_UNITS[instance.size_unit] / rate
    size = min(seconds / (makespan * whole), 1.0)
    return Scale(rate, whole * size, size)


def _racks(problem: Problem) -> tuple[list[int | None], Floats]:
    """Each port's rack, and each rack's uplink; or no racks, if no uplink can be a bottleneck."""
    topology, network = problem.topology, problem.topology.network
    if not len(topology.inner.capacity):
        return [None] * problem.instance.num_ports, np.empty(0)
    uplink = sum_by(network.tail, network.capacity * network.is_inner, network.size)
    leaves, rack = distinct(network.edge[np.maximum(topology.port_host, 0)])
    # A rack that a failure has cut off has no traffic on its uplink, so any rate will do.
    return rack.tolist(), np.where(uplink[leaves] > 0, uplink[leaves], 1.0)


def script_of(predicted: Answer, scale: Scale) -> Script:
    problem, instance, schedule = (
        predicted.details.problem,
        predicted.instance,
        kept_schedule(predicted),
    )
    links, count = problem.links, instance.num_ports
    core = np.zeros(instance.num_flows, int)
    core[schedule.flow] = schedule.core
    size = np.maximum(
        np.round(instance.flow_size / instance.rate * scale.seconds * scale.rate / 8), 1
    )
    columns = (instance.flow_coflow, instance.flow_src, instance.flow_dst, core, size)
    flows = [Flow(*map(int, row)) for row in np.stack(columns, axis=1)[instance.flow_size > 0]]
    looped = {flow.src for flow in flows if flow.src == flow.dst}
    racks, uplinks = _racks(problem)
    rates, classes = (links.capacity * scale.rate).tolist(), predicted.classes or 1
    rank = (
        ranks(np.argsort(predicted.completion))
        if predicted.priority is None
        else predicted.priority
    )
    release, delay = (
        (times * scale.seconds).tolist()
        for times in (instance.release - instance.origin, instance.delay)
    )
    plan = predicted.details.job_plan
    level = [None] * len(rank) if plan is None else plan.job_class[instance.job].tolist()
    return Script(
        links.speed.tolist(),
        [Host(rates[host], racks[host], host in looped) for host in range(count)],
        (uplinks * scale.rate).tolist(),
        [
            Coflow(release[k], delay[k], instance.predecessors(k).tolist(), int(rank[k]), level[k])
            for k in range(len(rank))
        ],
        flows,
        list(predicted.details.dscp_values(classes)),
        _PATIENCE,
        _PATIENCE + _OVERRUN * scale.seconds * float(predicted.details.done.max()),
    )
