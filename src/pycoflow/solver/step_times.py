"""What each training job's step would take with the network to itself."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pycoflow.methods.method import method_of
from pycoflow.methods.options import Options
from pycoflow.model.arrays import Floats, offsets
from pycoflow.model.instance import Instance
from pycoflow.progress import Clock
from pycoflow.solver.result import Result
from pycoflow.solver.single_run import prepare, run

_ORDERS = ("critical-path", "fifo")


def times_alone(result: Result, clock: Clock) -> Floats:
    """Each is the best checked schedule known for the job. The result's own is one of them."""
    problem, alone = result.details.problem, result.job_duration
    if result.against is not None:
        alone = np.minimum(alone, result.against.job_duration)
    for job in np.flatnonzero(problem.instance.steps).tolist() if len(alone) > 1 else ():
        if clock.interrupted or (own := _only(problem.instance, job)) is None:
            continue
        flows = problem.instance.job[problem.instance.flow_coflow] == job
        spine = None if problem.spine is None else problem.spine[flows]
        single = replace(problem, instance=own, spine=spine, objective_name="makespan")
        demand = prepare(single)
        for name in _ORDERS:
            options = Options(method=method_of(name), quick_bound=True, keep_segments=False)
            alone[job] = min(
                alone[job], run(single, demand, options, Clock(), None).job_duration[0]
            )
    return alone


def _only(instance: Instance, job: int) -> Instance | None:
    """One job on the same hosts; or None if it waits for another."""
    kept, (earlier, later) = instance.job == job, instance.arcs()
    if not kept[earlier[kept[later]]].all():
        return None
    number, flows = np.cumsum(kept) - 1, kept[instance.flow_coflow]
    return replace(
        instance,
        coflow_ids=tuple(instance.coflow_ids[k] for k in np.flatnonzero(kept)),
        job_ids=(instance.job_ids[job],),
        flow_coflow=number[instance.flow_coflow[flows]].astype(np.int32),
        flow_src=instance.flow_src[flows],
        flow_dst=instance.flow_dst[flows],
        flow_size=instance.flow_size[flows],
        release=instance.release[kept],
        weight=instance.weight[kept],
        delay=instance.delay[kept],
        deadline=instance.deadline[kept],
        marker=instance.marker[kept],
        round_trips=instance.round_trips[kept],
        depth=instance.depth[kept],
        job=np.zeros(kept.sum(), np.int64),
        job_weight=instance.job_weight[job : job + 1],
        pred_start=offsets(np.diff(instance.pred_start)[kept]),
        pred=number[earlier[kept[later]]],
    )
