"""Seeded random workloads. Sizes in MB, times in ms."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pycoflow.errors import InputError
from pycoflow.experiments.jobs import assign_jobs
from pycoflow.experiments.settings import Workload, check_slack
from pycoflow.jit import sized
from pycoflow.model.arrays import Floats, Ints, group
from pycoflow.model.demand import demand_of, heads
from pycoflow.model.draft import Coflow, Draft
from pycoflow.model.instance import Instance
from pycoflow.model.limits import whole_number
from pycoflow.model.problem import Problem
from pycoflow.model.units import SIZE_UNITS, port_rate

if TYPE_CHECKING:
    import polars as pl

_Flows = tuple[Ints, Ints, Floats]
_SHORT_MB, _NARROW, _LONGEST_MB, _TAIL, _MOST_SIDE = 5.0, 50, 2000.0, 1.1, 150


def generate(
    count: int = 100,
    ports: int = 50,
    *,
    seed: int = 0,
    load: float = 0.7,
    mix: Sequence[float] = (52, 16, 15, 17),
    resample: Instance | None = None,
    max_weight: int = 1,
    shape: str | None = None,
    depth: int | None = None,
    width: int = 4,
    delay: float = 0.0,
    pattern: str = "shuffle",
    workers: int | None = None,
    rate: float | str | None = None,
    slack: Sequence[float] | None = None,
) -> Instance:
    """Generate a random workload, with sizes in MB and times in ms.

    Args:
        count: The number of coflows.
        ports: The number of ports.
        seed: The random seed. The same seed gives the same result.
        load: The total size divided by what one core can send by the last release. Jobs arrive as a
            Poisson process. With 0, all arrive at once.
        mix: The shares of short narrow, long narrow, short wide and long wide shuffles.
        resample: Draw the coflows from this instance instead, and move them to random ports.
        max_weight: Coflows and jobs get whole weights from 1 to this.
        shape: The shape of a job: "chain", "tree", "fork-join" or "layers". The default is "layers"
            if `depth` is given, and otherwise no precedence.
        depth: The number of coflows on a job's longest path. With a `shape`, the default is 3.
        width: The maximum number of parallel coflows in a job.
        delay: The mean compute time before a coflow that has predecessors.
        pattern: "shuffle", "all-to-all", or "ring-all-reduce", which makes each job a chain of 2 ×
            (workers − 1) coflows.
        workers: The number of ports in one job's collectives. The default is 8.
        rate: The port rate, such as "100Gbps". A bare number is a size per unit of time. The
            default is 1 Gbit/s, or 1 if sizes have no unit.
        slack: Give each coflow a deadline: its time alone times a random factor from this range.

    Returns:
        The instance.

    Raises:
        InputError: A setting is wrong, or the instance would exceed the size limits.

    Example:
        ```python
        instance = pycoflow.generate(20, 8, load=0.5, depth=3, seed=1)
        ```
    """
    workload = Workload(
        count=count, ports=ports, load=load, mix=mix, max_weight=max_weight, shape=shape,
        depth=depth, width=width, delay=delay, pattern=pattern, workers=workers, rate=rate,
        slack=slack,
    )  # fmt: skip
    return instantiate(workload, seed, resample)


def instantiate(workload: Workload, seed: int, resample: Instance | None = None) -> Instance:
    # Separate streams, so that changing the jobs or the load leaves the traffic as it was.
    traffic, jobs, arrivals = np.random.default_rng(whole_number("the seed", seed, 0)).spawn(3)
    draft = Draft("the generator", "MB", "ms")
    for port in range(workload.ports):
        draft.port(str(port))
    for k in range(workload.count):
        draft.add(Coflow(str(k + 1), draft.source))
    job = assign_jobs(draft.coflows, workload, jobs)
    draft.job_weights = {c.job: c.job_weight for c in draft.coflows if c.job and c.job_weight}
    if resample is not None:
        if workload.pattern != "shuffle" or not resample.num_flows:
            raise InputError(
                "resampling needs a trace with flows, and cannot be combined with a pattern."
            )
        flows = _resampled(resample, workload, draft, traffic)
    elif workload.pattern == "shuffle":
        flows = _shuffles(workload, draft, traffic)
    else:
        flows = _collectives(workload, job, draft, traffic)
    total = 0.0
    for k, (src, dst, size) in enumerate(flows):
        draft.add_flows(k, src, dst, size)
        total += float(size.sum())

    if workload.load and job and job[-1]:
        # Scaling a Poisson process to end on time leaves it one, and makes the load exact.
        times = np.concatenate([[0], np.cumsum(arrivals.exponential(1, job[-1]))])
        span = total / (workload.load * workload.ports * port_rate(workload.rate, "MB"))
        if not span < 1e18:
            raise InputError(
                f"a load of {workload.load:g} is too low: release times would exceed 1e18."
            )
        for coflow, release in zip(draft.coflows, (times * (span / times[-1]))[job], strict=True):
            coflow.release = float(release)
    instance = draft.build(workload.rate)
    if workload.slack is None:
        return instance
    return replace(instance, deadline=_deadlines(instance, workload.slack, seed))


def _deadlines(instance: Instance, slack: Sequence[float], seed: int) -> Floats:
    """The time alone is from the release, on one core, and includes that of predecessors."""
    problem = Problem(instance)
    with sized(problem.size):
        demand = demand_of(problem)
        alone = (
            heads(demand.graph, demand.min_duration) - demand.graph.release + demand.min_duration
        )
    factor = np.random.default_rng(seed).spawn(4)[3].uniform(slack[0], slack[1], len(alone))
    return instance.release + alone * factor


def generate_deadlines(
    instance: Instance, slack: Sequence[float] = (1, 2), *, seed: int = 0
) -> pl.DataFrame:
    """Draw a random deadline for each coflow.

    Args:
        instance: The coflows that get deadlines.
        slack: A range of factors. A coflow is allowed its time alone times a factor from this
            range.
        seed: The random seed. The same seed gives the same result.

    Returns:
        A coflow table, to pass to `read` as `coflows`.

    Raises:
        InputError: The range is wrong.
    """
    import polars as pl

    check_slack(slack)
    deadline = _deadlines(instance, slack, whole_number("the seed", seed, 0))
    name = "deadline_ms" if instance.time_unit else "deadline"
    return pl.DataFrame({"coflow": pl.Series(instance.coflow_ids, dtype=pl.String), name: deadline})


def _long_sizes(count: int, random: np.random.Generator) -> Floats:
    """A Pareto distribution from the least long flow up, cut off at the longest."""
    kept = 1 - (_SHORT_MB / _LONGEST_MB) ** _TAIL
    sizes: Floats = _SHORT_MB * (1 - kept * random.random(count)) ** (-1 / _TAIL)
    return sizes


def _log_uniform(
    low: Floats | float, high: Floats | float, count: int, random: np.random.Generator
) -> Floats:
    return np.exp(random.uniform(np.log(low), np.log(high), count))


def _some_ports(ports: int, count: int, random: np.random.Generator) -> Ints:
    """Distinct ports, as far as there are enough."""
    return np.resize(random.choice(ports, min(count, ports), replace=False), count)


def _shuffles(workload: Workload, draft: Draft, random: np.random.Generator) -> Iterator[_Flows]:
    count, ports = workload.count, workload.ports
    kind = random.choice(4, count, p=np.array(workload.mix) / sum(workload.mix))
    long, wide, side = kind % 2 == 1, kind >= 2, min(ports, _MOST_SIDE)
    reach = max(side, 8)  # A wide coflow on fewer ports repeats pairs.
    fewest, most = (
        np.where(wide, _NARROW // reach + 1, 1),
        np.where(wide, reach, min(side, _NARROW)),
    )
    mappers = _log_uniform(fewest, most + 1, count, random).astype(np.int64)
    fewest, most = (
        np.where(wide, _NARROW // mappers + 1, 1),
        np.where(wide, reach, np.minimum(_NARROW // mappers, side)),
    )
    reducers = _log_uniform(fewest, most + 1, count, random).astype(np.int64)
    longest = np.where(
        long, _long_sizes(count, random), _log_uniform(0.1, 0.99 * _SHORT_MB, count, random)
    )
    draft.reserve(int((mappers * reducers).sum()), draft.source)
    for m, r, top in zip(mappers.tolist(), reducers.tolist(), longest.tolist(), strict=True):
        skew = random.uniform(0.2, 1, r)
        size = np.round(top * skew / skew.max(), 3)
        yield (
            np.tile(_some_ports(ports, m, random), r),
            _some_ports(ports, r, random).repeat(m),
            size.repeat(m),
        )


def _collectives(
    workload: Workload, job: list[int], draft: Draft, random: np.random.Generator
) -> Iterator[_Flows]:
    """A job keeps its workers and its tensor, of which each flow carries one worker's part."""
    workers, ring = workload.group, workload.pattern == "ring-all-reduce"
    draft.reserve(len(job) * workers * (1 if ring else workers - 1), draft.source)
    src = np.arange(workers).repeat(1 if ring else workers - 1)
    dst = (src + 1 + (0 if ring else np.arange(len(src)) % (workers - 1))) % workers
    for steps in np.bincount(np.array(job, np.int64)):
        hosts = _some_ports(workload.ports, workers, random)
        size = np.full(len(src), np.round(_long_sizes(1, random)[0], 3))
        for _ in range(steps):
            yield hosts[src], hosts[dst], size


def _resampled(
    trace: Instance, workload: Workload, draft: Draft, random: np.random.Generator
) -> Iterator[_Flows]:
    start, flows = group(trace.flow_coflow, trace.num_coflows)
    drawn = random.choice(np.flatnonzero(np.diff(start)), workload.count)
    draft.reserve(int(np.diff(start)[drawn].sum()), draft.source)
    megabytes = SIZE_UNITS[trace.size_unit or "MB"] / 1e6
    for k in drawn:
        own = flows[start[k] : start[k + 1]]
        used, ends = np.unique(
            np.concatenate([trace.flow_src[own], trace.flow_dst[own]]), return_inverse=True
        )
        src, dst = _some_ports(workload.ports, len(used), random)[ends].reshape(2, -1)
        yield src, dst, trace.flow_size[own] * megabytes


def generate_jobs(
    instance: Instance,
    *,
    seed: int = 0,
    shape: str = "layers",
    depth: int = 3,
    width: int = 4,
    max_weight: int = 1,
    delay: float = 0.0,
) -> pl.DataFrame:
    """Group an instance's coflows into random jobs, in order of release.

    Args:
        instance: The coflows to group.
        seed: The random seed. The same seed gives the same result.
        shape: The shape of a job: "chain", "tree", "fork-join" or "layers".
        depth: The number of coflows on a job's longest path.
        width: The maximum number of parallel coflows in a job.
        max_weight: Coflows and jobs get whole weights from 1 to this.
        delay: The mean compute time before a coflow that has predecessors.

    Returns:
        A coflow table, to pass to `read` as `coflows`. It does not change the releases.

    Raises:
        InputError: A setting is wrong, or the instance already has precedence.
    """
    import polars as pl

    if len(instance.pred):
        raise InputError("the instance already has precedence, which a coflow table cannot remove.")
    workload = Workload(
        count=instance.num_coflows,
        shape=shape,
        depth=depth,
        width=width,
        max_weight=max_weight,
        delay=delay,
    )
    coflows = [
        Coflow(instance.coflow_ids[k], "") for k in np.argsort(instance.release, kind="stable")
    ]
    assign_jobs(coflows, workload, np.random.default_rng(whole_number("the seed", seed, 0)))
    rows = [
        (c.id, c.weight, "|".join(c.after) or None, c.delay, c.job, c.job_weight) for c in coflows
    ]
    text, number, timed = pl.String, pl.Float64, "delay_ms" if instance.time_unit else "delay"
    schema = {
        "coflow": text,
        "weight": number,
        "after": text,
        timed: number,
        "job": text,
        "job_weight": number,
    }
    return pl.DataFrame(rows, schema, orient="row")
