"""Training jobs from a few numbers, for those who have no trace."""

from __future__ import annotations

import functools
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pycoflow.errors import InputError
from pycoflow.formats.read_in_subprocess import fork_safe
from pycoflow.formats.settings import Settings
from pycoflow.formats.training.collectives import Collective, Flows, in_each
from pycoflow.formats.training.jobs import Job, Transfer, build_draft
from pycoflow.formats.training.ranks import START, After, merge
from pycoflow.model.draft import amount
from pycoflow.model.instance import Instance
from pycoflow.model.limits import check_limit, whole_number
from pycoflow.model.units import port_rate

_SOURCE = "the generator"
_BACKWARD = 2
"""A backward pass computes this many times as long as a forward one."""


@dataclass(frozen=True, kw_only=True)
class Training:
    """`generate_training` documents the fields."""

    jobs: int = 1
    data: int = 8
    tensor: int = 1
    pipeline: int = 1
    expert: int = 1
    layers: int = 8
    microbatches: int = 1
    layer_mb: float = 400.0
    activation_mb: float = 64.0
    compute: float = 5.0
    repeat: int = 1
    ranks_per_host: int | None = None
    rate: float | str | None = None

    def __post_init__(self) -> None:
        for field in fields(self)[:-1]:
            if (value := getattr(self, field.name)) is not None and field.type != "float":
                whole_number(field.name, value, 1)
            elif field.type == "float":
                amount(value, field.name, _SOURCE)
        port_rate(self.rate, "B")
        if self.data % self.expert:
            raise InputError(
                f"experts are spread over data ranks, so {self.expert} must divide {self.data}."
            )
        if self.layers < self.pipeline:
            raise InputError(
                f"a pipeline of {self.pipeline} needs as many layers, not {self.layers}."
            )
        ranks, passes = self.data * self.tensor * self.pipeline, self.layers * self.microbatches
        check_limit("ports", self.jobs * ranks, _SOURCE)
        check_limit("coflows", 4 * self.jobs * self.repeat * passes, _SOURCE)
        check_limit("flows", ranks * self.expert, _SOURCE)


@fork_safe
def generate_training(
    *, placement: Any = None, local_rate: float | str | None = None, **numbers: Any
) -> Instance:
    """Generate identical training jobs, with sizes in bytes and times in ms.

    Ranks are numbered by the tensor dimension first, then data, then pipeline.

    Args:
        placement: A table that maps each job's ranks to hosts (columns: job, rank, host), as a path
            or a data frame.
        local_rate: The rate of each rank to others on its host. The default is unlimited.
        **numbers: The settings, with these defaults: `jobs` (1); the degrees of parallelism `data`
            (8), `tensor` (1), `pipeline` (1) and `expert` (1); `layers` (8); `microbatches` (1); a
            layer's gradients, `layer_mb` (400); a microbatch's activations, `activation_mb` (64);
            and its forward time in one layer, `compute` (5 ms; backward takes twice as long).
            `repeat`, `ranks_per_host` and `rate` are as in `read`.

    Returns:
        The instance. Its jobs are named "job-1", "job-2" and so on.

    Raises:
        InputError: A setting is wrong, or the instance would exceed the size limits.

    Example:
        ```python
        instance = pycoflow.generate_training(jobs=2, data=4, layers=2, rate="100Gbps")
        ```
    """
    return instantiate(Training(**numbers), placement, local_rate)


def instantiate(plan: Training, placement: Any, local_rate: float | str | None) -> Instance:
    step = _step(plan)
    jobs = [
        Job(f"job-{n + 1}", _SOURCE, step.ranks, step.transfers, step.end) for n in range(plan.jobs)
    ]
    settings = Settings(
        repeat=plan.repeat,
        ranks_per_host=plan.ranks_per_host,
        placement=placement,
        local_rate=local_rate,
    )
    return build_draft(jobs, _SOURCE, settings).build(plan.rate)


def _step(plan: Training) -> Job:
    """The like groups of a stage move together, so their collectives are one coflow."""
    width, activation = plan.data * plan.tensor, plan.activation_mb * 1e6
    job = Job("", _SOURCE, width * plan.pipeline)

    def among(kind: str, count: int, stride: int, size: float) -> Collective:
        span = count * stride
        shifts = [block + first for block in range(0, width, span) for first in range(stride)]
        return Collective(kind, range(0, span, stride), [size] * count, shifts=shifts)

    @functools.cache
    def on_stage(kind: int, stage: int) -> tuple[Collective, Flows]:
        collective = collectives[kind]
        moved = collective._replace(shifts=[shift + stage * width for shift in collective.shifts])
        return moved, moved.flows()

    def add(name: str, kind: int, stage: int, after: After) -> After:
        collective, flows = on_stage(kind, stage)
        if not len(flows[2]):
            return after
        count = 1 if kind == gradients else 2
        job.transfers.append(Transfer(name, flows, dict(after), collective, count))
        return {len(job.transfers) - 1: 0.0}

    # A layer has two all-reduces each way, and with experts two all-to-alls.
    tensors, tokens, gradients = range(3)
    collectives = (
        among("all-reduce", plan.tensor, 1, 2 * activation),
        among("all-to-all", plan.expert, plan.tensor, 2 * activation / plan.tensor),
        among("all-reduce", plan.data, plan.tensor, plan.layer_mb * 1e6 / plan.tensor),
    )
    layers = np.array_split(np.arange(plan.layers), plan.pipeline)
    now: list[After] = [{START: 0.0} for _ in layers]
    for way, step, time in (
        ("forward", 1, plan.compute),
        ("backward", -1, _BACKWARD * plan.compute),
    ):
        ranks = np.arange(width)
        onward = ranks, ranks + step * width, np.full(width, activation / plan.tensor)
        for batch in range(1, plan.microbatches + 1):
            for stage in range(plan.pipeline)[::step]:
                reduced: After = {}
                for layer in layers[stage][::step]:
                    where = f"layer {layer + 1} {way} {batch}"
                    waits = {earlier: delay + time for earlier, delay in now[stage].items()}
                    waits = add(f"{where} tensor all-reduce", tensors, stage, waits)
                    now[stage] = add(f"{where} expert all-to-all", tokens, stage, waits)
                    if step < 0 and batch == plan.microbatches:  # These overlap what follows.
                        merge(reduced, now[stage])
                        reduced = dict(
                            add(f"layer {layer + 1} gradients", gradients, stage, reduced)
                        )
                merge(job.end, reduced)
                if 0 <= stage + step < plan.pipeline:
                    name, flows = (
                        f"stage {stage + 1} {way} {batch} send",
                        in_each(onward, [stage * width]),
                    )
                    job.transfers.append(Transfer(name, flows, dict(now[stage])))
                    now[stage + step] = now[stage + step] | {len(job.transfers) - 1: 0.0}
    return job
