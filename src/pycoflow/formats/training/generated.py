"""One step of a training job, made from a few numbers.

Ranks are numbered by the tensor dimension first, then data, then pipeline. The like groups of a
pipeline stage move together, so their collectives are one transfer.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pycoflow.errors import InputError, check_choice, quote
from pycoflow.formats.training.collectives import NOTHING, Collective, in_each
from pycoflow.formats.training.jobs import Job, Transfer
from pycoflow.formats.training.ranks import START, After, merge
from pycoflow.model.draft import amount
from pycoflow.model.limits import check_limit, whole_number
from pycoflow.model.units import port_rate

SOURCE = "the generator"
SCHEDULES = ("gpipe", "1f1b")
_BACKWARD = 2
"""A backward pass computes this many times as long as a forward one."""
_MOST_WAITS = 2
"""Compute that depends on more transfers than this gets a join, so that no list of waits grows."""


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
    sharded: bool = False
    pipeline_schedule: str = "gpipe"
    repeat: int = 1
    ranks_per_host: int | None = None
    rate: float | str | None = None

    def __post_init__(self) -> None:
        degrees = ("data", "tensor", "pipeline", "expert")
        for key in ("jobs", *degrees, "layers", "microbatches", "repeat"):
            whole_number(key, getattr(self, key), 1)
        if self.ranks_per_host is not None:
            whole_number("ranks_per_host", self.ranks_per_host, 1)
        for key in ("layer_mb", "activation_mb", "compute"):
            amount(getattr(self, key), key, SOURCE)
        if not isinstance(self.sharded, bool):
            raise InputError(f"sharded must be true or false, not {quote(self.sharded)}.")
        check_choice("pipeline schedule", self.pipeline_schedule, SCHEDULES)
        port_rate(self.rate, "B")
        if self.data % self.expert:
            raise InputError(
                f"experts are spread over data ranks, so {self.expert} must divide {self.data}."
            )
        if self.layers < self.pipeline:
            raise InputError(
                f"a pipeline of {self.pipeline} needs as many layers, not {self.layers}."
            )
        check_limit("ports", self.jobs * self.ranks, SOURCE)
        check_limit(
            "coflows", 4 * self.jobs * self.repeat * self.layers * self.microbatches, SOURCE
        )
        check_limit("flows", self.ranks * self.expert, SOURCE)

    @property
    def ranks(self) -> int:
        return self.data * self.tensor * self.pipeline


class _Pass(NamedTuple):
    """One microbatch through the layers of one stage, in one direction."""

    stage: int
    batch: int
    forward: bool

    @property
    def direction(self) -> int:
        return 1 if self.forward else -1

    @property
    def label(self) -> str:
        return f"{'forward' if self.forward else 'backward'} {self.batch}"


def generated_job(plan: Training, name: str, source: str = SOURCE) -> Job:
    job = Job(name, source, plan.ranks)
    stages = [_Stage(plan, job, number) for number in range(plan.pipeline)]
    inputs: dict[_Pass, After] = {}
    for each in _all_passes(plan):
        stage = stages[each.stage]
        stage.run(each, inputs.pop(each, {}))
        if 0 <= (following := each.stage + each.direction) < plan.pipeline:
            inputs[each._replace(stage=following)] = stage.send(each)
    for stage in stages:
        merge(job.end, stage.now)
        merge(job.end, stage.reduced)
    return job


def _passes_of(plan: Training, stage: int) -> deque[_Pass]:
    """After some forward passes, a stage alternates. GPipe runs all the forward passes first."""
    count = plan.microbatches
    ahead = count if plan.pipeline_schedule == "gpipe" else min(plan.pipeline - 1 - stage, count)
    passes: deque[_Pass] = deque()
    for batch in range(1, count + ahead + 1):
        if batch <= count:
            passes.append(_Pass(stage, batch, True))
        if batch > ahead:
            passes.append(_Pass(stage, batch - ahead, False))
    return passes


def _all_passes(plan: Training) -> Iterator[_Pass]:
    """The passes of all stages, each after the one that gives it its input."""
    queues = [_passes_of(plan, stage) for stage in range(plan.pipeline)]
    done: set[_Pass] = set()
    while any(queues):
        for forward in (True, False):
            for queue in queues if forward else reversed(queues):
                if not queue or queue[0].forward != forward:
                    continue
                feeder = queue[0]._replace(stage=queue[0].stage - queue[0].direction)
                if feeder in done or not 0 <= feeder.stage < plan.pipeline:
                    done.add(queue[0])
                    yield queue.popleft()


class _Stage:
    """Adds one pipeline stage's transfers to the job, and follows its compute through the step."""

    def __init__(self, plan: Training, job: Job, number: int) -> None:
        self.plan = plan
        self.job = job
        self.now: After = {START: 0.0}
        """When the stage's compute so far has ended."""
        self.reduced: After = {}
        """When its gradients so far have been reduced."""
        self.layers = np.array_split(np.arange(1, plan.layers + 1), plan.pipeline)[number].tolist()
        self.width = plan.data * plan.tensor
        self.first_rank = number * self.width
        activation = plan.activation_mb * 1e6
        self.activation_shard = activation / plan.tensor
        weights = plan.layer_mb * 1e6 / plan.tensor
        reduction = "reduce-scatter" if plan.sharded else "all-reduce"
        # A layer has two all-reduces each way, and with experts two all-to-alls.
        self.tensors = self._collective("all-reduce", plan.tensor, 1, activation, count=2)
        self.tokens = self._collective(
            "all-to-all", plan.expert, plan.tensor, self.activation_shard, count=2
        )
        self.gradients = self._collective(reduction, plan.data, plan.tensor, weights)
        self.parameters = self._collective(
            "all-gather", plan.data if plan.sharded else 1, plan.tensor, weights / plan.data
        )

    def run(self, each: _Pass, received: After) -> None:
        """Compute the stage's layers, once the neighbouring stage's output is `received`."""
        time = self.plan.compute * (1 if each.forward else _BACKWARD)
        layers = self.layers[:: each.direction]
        gathered = self._gather(layers[0], each)
        self._wait_for(received)
        for position, layer in enumerate(layers, 1):
            self._wait_for(gathered)
            if position < len(layers):  # FSDP fetches one layer ahead.
                gathered = self._gather(layers[position], each)
            self.now = {earlier: delay + time for earlier, delay in self.now.items()}
            where = f"layer {layer} {each.label}"
            self.now = self._add(f"{where} tensor all-reduce", self.tensors, self.now)
            self.now = self._add(f"{where} expert all-to-all", self.tokens, self.now)
            if not each.forward and each.batch == self.plan.microbatches:
                merge(self.reduced, self.now)  # The reduction overlaps the compute that follows.
                self.reduced = self._add(f"layer {layer} gradients", self.gradients, self.reduced)

    def send(self, each: _Pass) -> After:
        """Pass the output on to the next stage. Compute does not wait for that."""
        ranks = np.arange(self.width)
        onward = ranks + each.direction * self.width
        flows = in_each(
            (ranks, onward, np.full(self.width, self.activation_shard)), [self.first_rank]
        )
        return self._add(f"stage {each.stage + 1} {each.label} send", Transfer("", flows), self.now)

    def _gather(self, layer: int, each: _Pass) -> After:
        if not len(self.parameters.flows[2]):
            return {}
        return self._add(f"layer {layer} {each.label} parameters", self.parameters, self.now)

    def _wait_for(self, after: After) -> None:
        merge(self.now, after)
        if len(self.now) > _MOST_WAITS:
            self.job.transfers.append(Transfer("", NOTHING, self.now))
            self.now = {len(self.job.transfers) - 1: 0.0}

    def _collective(
        self, kind: str, size: int, stride: int, data: float, count: int = 1
    ) -> Transfer:
        """`count` collectives in a row, in each of the stage's groups of `size` ranks."""
        span = size * stride
        blocks = range(self.first_rank, self.first_rank + self.width, span)
        shifts = [block + first for block in blocks for first in range(stride)]
        collective = Collective(kind, range(0, span, stride), [count * data] * size, shifts=shifts)
        return Transfer("", collective.flows(), collective=collective, count=count)

    def _add(self, name: str, like: Transfer, after: After) -> After:
        """Returns when it ends. A collective of one rank is left out."""
        if not len(like.flows[2]):
            return dict(after)
        self.job.transfers.append(
            Transfer(name, like.flows, dict(after), like.collective, like.count)
        )
        return {len(self.job.transfers) - 1: 0.0}
