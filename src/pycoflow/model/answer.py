"""The numbers of an answer, and of several on one instance. Reports are made from these alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pycoflow.errors import InputError
from pycoflow.model.arrays import Flags, Floats, Ints
from pycoflow.model.dscp import coflow_dscp, job_dscp
from pycoflow.model.fabric import Fabric
from pycoflow.model.instance import Instance
from pycoflow.model.job_times import job_durations, job_times, most_saving, per_step, ratios
from pycoflow.model.objectives import Objective
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule
from pycoflow.model.usage import Usage

_REPORTED = (
    *("value", "lower_bound", "gap", "lp_bound", "lp_gap", "guarantee"),
    *("mean_cct", "p95_cct", "makespan", "mean_slowdown", "verified", "interrupted"),
    *("base", "bound_by", "mean_job_time", "network_share", "on_time", "on_time_bound", "classes"),
    *("exact", "p50_cct", "p99_cct", "local_share"),
)
_SPEEDUP_PERCENTILES = (10, 50, 90)


class ClassChange(NamedTuple):
    """From this time since the origin, the coflow is in this class; 0 is the first."""

    time: float
    coflow: int
    level: int


class FlowTimes(NamedTuple):
    """Each flow's first start, last end and core, as the checker found them."""

    start: Floats
    end: Floats
    core: Ints


class Draws(NamedTuple):
    """The results of several ECMP hash seeds, one number for each."""

    value: Floats
    mean_cct: Floats
    mean_job_time: Floats
    job_time: Floats
    """Each job's `job_times`, as a mean over the draws."""

    @staticmethod
    def of(answers: Sequence[Answer]) -> Draws:
        return Draws(
            np.array([answer.value for answer in answers]),
            np.array([answer.mean_cct for answer in answers]),
            np.array([answer.mean_job_time for answer in answers]),
            np.mean([answer.details.job_time for answer in answers], axis=0),
        )

    def to_dict(self) -> dict[str, Any]:
        low, high = float(self.value.min()), float(self.value.max())
        mean = min(max(float(self.value.mean()), low), high)
        return {"count": len(self.value), "mean": mean, "min": low, "max": high}


class JobPlan(NamedTuple):
    """One priority class for each job. The arrays follow `instance.job_ids`."""

    job_class: Ints
    alone: Floats
    """Each job's duration when it has the network to itself, and its flows share it fairly."""
    fair: Floats
    """The `job_times` when all jobs share the network fairly."""
    exact: bool
    """Whether every plan was tried."""


class ResultDetails:
    """What reports need besides an answer's public numbers. It is no part of the interface."""

    def __init__(
        self,
        problem: Problem,
        streamed: Usage | None,
        done: Floats,
        bound: float,
        instant: Floats,
        compute: Floats,
    ) -> None:
        """Times are from the instance's origin. `instant` is `done` if no flow took any time."""
        self.done = done
        self.bound = bound
        self.job_compute = job_durations(problem.instance, instant)
        """Each job's duration if no flow took any time."""
        self.job_local = self.job_compute
        """Each job's duration if only the flows inside hosts took time."""
        self.job_alone = np.full(len(self.job_compute), np.nan)
        """Each job's duration with the network to itself, or NaN where that was not simulated."""
        self.job_plan: JobPlan | None = None
        self.asked = problem
        """The problem before its routes were planned."""
        self.flow_times: FlowTimes | None = None
        """Kept only where flows have spines, or are about to get them."""
        release = problem.instance.release - problem.instance.origin
        self.compute = np.minimum(compute, instant - release)
        """The part of each coflow's wait for its predecessors that is delays."""
        self.class_changes: list[ClassChange] = []
        self.dscp: tuple[int, ...] | None = None
        """The user's own DSCP value for each class."""
        self.inputs = problem.instance.provenance.files
        self.problem = problem
        self._usage = streamed

    @property
    def objective(self) -> Objective:
        return self.problem.objective

    @property
    def net_value(self) -> float:
        return max(self.problem.value(self.done) - self.problem.base, 0.0)

    @property
    def net_bound(self) -> float:
        return max(self.bound - self.problem.base, 0.0)

    @cached_property
    def job_time(self) -> Floats:
        """The `job_times`: a training job's step while all jobs run, or a job's duration."""
        return job_times(self.problem.instance, self.done)

    @property
    def job_without_network(self) -> Floats:
        """As `job_local`, but no job saves more than the wait that the input records for it."""
        duration = job_durations(self.problem.instance, self.done)
        return np.maximum(self.job_local, duration - most_saving(self.problem.instance, duration))

    def dscp_values(self, classes: int) -> tuple[int, ...]:
        """The DSCP value of each class that is in use, class 0 first."""
        if self.dscp is not None:
            return self.dscp
        if self.job_plan is None:
            return coflow_dscp(classes)
        return job_dscp(classes, int(self.job_plan.job_class.max(initial=0)) + 1)

    def usage(self, schedule: Schedule | None) -> Usage:
        if self._usage is None:
            self._usage = Usage(self.problem)
            if schedule is not None:
                self._usage.add(schedule)
        return self._usage


@dataclass(frozen=True, eq=False, repr=False)
class Baseline:
    """Another method's checked run on the same problem. Each speedup is its figure over ours."""

    method: str
    value: float
    speedup: float | None
    """Of the value, net of its base. None if ours is zero, as with the next two."""
    cct_speedup: float | None
    """Of the mean CCT."""
    job_speedup: float | None
    """Of the jobs' mean duration."""
    job_duration: Floats
    step_time: Floats = field(default_factory=lambda: np.empty(0))
    """Each training job's mean step while all of them run, and any other job's duration."""
    cct: Floats = field(default_factory=lambda: np.empty(0))
    """Each coflow's CCT."""
    exact: bool = True
    """False if its rates were held past the end of a flow."""

    def to_dict(self) -> dict[str, Any]:
        keys = ("method", "value", "speedup", "cct_speedup", "job_speedup")
        return {key: getattr(self, key) for key in keys}


def baseline_of(other: Answer, ours: Answer) -> Baseline:
    def over(theirs: float, mine: float) -> float | None:
        return min(theirs / mine, 1e300) if mine > 0 else 1.0 if theirs <= 0 else None

    return Baseline(
        other.method,
        other.value,
        over(other.details.net_value, ours.details.net_value),
        over(other.mean_cct, ours.mean_cct),
        over(other.mean_job_time, ours.mean_job_time),
        other.job_duration,
        other.details.job_time,
        other.cct,
        other.exact,
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answer:
    """The arrays follow `instance.coflow_ids`, on the input's own clock."""

    instance: Instance
    method: str
    mode: str
    objective: str
    cores: int
    value: float
    """The objective, as the checker computed it from the segments."""
    lower_bound: float
    """A value that is proven not to exceed the optimum."""
    gap: float | None
    """How far the value may be above the optimum, net of releases. None if the bound is void."""
    base: float
    """What `gap` is net of: the part of the value that releases alone explain."""
    bound_by: str
    """The name of the bound that gave `lower_bound`."""
    lp_bound: float | None
    """A lower bound from the paper's linear program, or None if it was not solved."""
    lp_gap: float | None
    """The relative accuracy to which that program was solved."""
    guarantee: float | None
    """The paper's worst-case factor, or None where it does not apply."""
    verified: bool
    """Whether the checker accepted the schedule."""
    interrupted: bool
    """Whether Ctrl-C cut the bounds or the search short."""
    seconds: dict[str, float]
    """The run time of each phase."""
    ready: Floats
    """The time from which each coflow could send."""
    start: Floats
    """The time at which each coflow first sent."""
    completion: Floats
    """The time at which each coflow completed."""
    cct: Floats
    """Each coflow's time from release to completion."""
    alone: Floats
    """A time that each coflow needs at least, even on an idle fabric."""
    priority: Ints | None
    """Each coflow's place in the order, from 0. None if the schedule follows no fixed order."""
    schedule: Schedule | None
    """None if the segments were too many to hold, or not asked for."""
    num_segments: int
    """The number of segments in the schedule."""
    details: ResultDetails
    against: Baseline | None = None
    """The baseline's figures, or None if no baseline was run."""
    classes: int | None = None
    """How many priority classes enforce the order, if only they do."""
    draws: Draws | None = None
    """With `ecmp`, the figures of every hash seed. All other fields are of the first."""
    on_time_bound: float | None = None
    """The most that `on_time` can be, in any schedule."""
    notes: tuple[str, ...] = ()
    """Sentences about the run itself, such as what a time limit cut short."""
    exact: bool = True
    """False if a policy's rates were held past the end of a flow, so its times are approximate."""

    @property
    def on_time(self) -> float | None:
        """The share of the weight with deadlines that meets them; None if there is none."""
        problem = self.details.problem
        return problem.on_time(problem.late_weight(self.details.done))

    @property
    def late(self) -> Flags:
        """Whether each coflow completes after its deadline."""
        return self.details.done > self.details.problem.due

    @property
    def fabric(self) -> Fabric:
        """The network that was used."""
        return self.details.problem.fabric

    @property
    def mean_cct(self) -> float:
        """Over the coflows that send."""
        return _mean(self.cct[self.alone > 0])

    @property
    def p50_cct(self) -> float:
        """The median CCT, over the coflows that send."""
        return self._cct_percentile(50)

    @property
    def p95_cct(self) -> float:
        """The 95th percentile of CCT, over the coflows that send."""
        return self._cct_percentile(95)

    @property
    def p99_cct(self) -> float:
        """The 99th percentile of CCT, over the coflows that send."""
        return self._cct_percentile(99)

    def _cct_percentile(self, percent: int) -> float:
        sending = self.cct[self.alone > 0]
        return float(np.percentile(sending, percent)) if len(sending) else 0.0

    @property
    def job_duration(self) -> Floats:
        """From each job's start to its last completion, following `instance.job_ids`."""
        return job_durations(self.instance, self.details.done)

    @property
    def mean_job_time(self) -> float:
        """The mean time from a job's release to its completion."""
        return _mean(self.job_duration)

    @property
    def network_share(self) -> float:
        """The part of the jobs' time that an infinitely fast network would save."""
        return _share_saved(self.mean_job_time, _mean(self.details.job_without_network))

    @property
    def local_share(self) -> float:
        """The part of the jobs' time that infinitely fast links inside hosts would then save."""
        local = _mean(np.minimum(self.details.job_local, self.job_duration))
        waiting = max(local - _mean(self.details.job_compute), 0.0)
        return _share_saved(self.mean_job_time, self.mean_job_time - waiting)

    def job_classes(self) -> list[dict[str, Any]]:
        """The plan of one class for each job.

        Returns:
            Each job's class, DSCP value, NCCL setting and slowdown. It is empty without `per_job`.
        """
        if (plan := self.details.job_plan) is None:
            return []
        alone = per_step(self.instance, plan.alone)
        ours = ratios(self.details.job_time, alone).tolist()
        fair = ratios(plan.fair, alone).tolist()
        values = self.details.dscp_values(self.classes or 1)
        marks = [values[level] for level in plan.job_class]
        return [
            {"job": job, "class": int(plan.job_class[j]), "dscp": marks[j]}
            # The traffic class is a byte whose upper six bits are the DSCP value.
            | {"nccl_ib_tc": 4 * marks[j], "slowdown": ours[j], "fair_slowdown": fair[j]}
            for j, job in enumerate(self.instance.job_ids)
        ]

    def steps(self) -> list[dict[str, Any]]:
        """The step times of training jobs.

        Returns:
            For each job, the time of one step as recorded, alone, under the baseline, and in this
                schedule.
        """
        instance, details = self.instance, self.details
        alone = per_step(instance, details.job_alone)
        without_network = per_step(instance, details.job_without_network)
        recording = instance.provenance.recording
        recorded = {} if recording is None else recording.job_time
        return [
            {
                "job": instance.job_ids[j],
                "recorded": recorded.get(instance.job_ids[j]),
                "alone": None if np.isnan(alone[j]) else float(alone[j]),
                "baseline": None if self.against is None else float(self.against.step_time[j]),
                "scheduled": float(details.job_time[j]),
                "communication": _share_saved(details.job_time[j], without_network[j]),
            }
            for j in np.flatnonzero(instance.steps)
        ]

    @property
    def makespan(self) -> float:
        """The last completion time."""
        return float(self.completion.max(initial=0))

    @property
    def mean_slowdown(self) -> float:
        """Time from ready to completion over time alone, averaged over the coflows that send."""
        return _mean(slowdowns(self)[self.alone > 0]) or 1.0

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data.

        Returns:
            What `pycoflow solve --json` prints.
        """
        info = self.instance.info()
        asked = {key: getattr(self, key) for key in ("method", "mode", "objective", "cores")}
        facts = ("ports", "coflows", "flows", "mu", "total_size", "size_unit", "time_unit")
        return (
            {"format": 1, **asked}
            | {key: info[key] for key in facts}
            | {key: getattr(self, key) for key in _REPORTED}
            | {"fabric": self.details.problem.describe()}
            | {"draws": None if self.draws is None else self.draws.to_dict()}
            | {"against": None if self.against is None else self.against.to_dict()}
            | {"coflow_speedup": speedup_percentiles(self), "notes": list(self.notes)}
            | ({"steps": self.steps()} if self.instance.steps.any() else {})
            | ({"job_classes": self.job_classes()} if self.details.job_plan else {})
            | {"segments": self.num_segments, "seconds": dict(self.seconds)}
        )


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else 0.0


def _share_saved(time: float, shorter: float) -> float:
    """The part of a time that a shorter one saves. A difference by rounding alone is none."""
    return float(1 - shorter / time) if shorter < time * (1 - 1e-12) else 0.0


def slowdowns(answer: Answer) -> Floats:
    """Each coflow's time from ready to completion over its time alone; NaN if it sends nothing."""
    slowdown = ratios(answer.completion - answer.ready, answer.alone)
    return np.where(answer.alone > 0, np.maximum(slowdown, 1), np.nan)


def coflow_speedups(answer: Answer) -> Floats:
    """For each coflow that sends, its CCT under the baseline over its own. Empty without one."""
    if answer.against is None:
        return np.empty(0)
    return ratios(answer.against.cct, answer.cct)[answer.alone > 0]


def speedup_percentiles(answer: Answer) -> dict[str, float] | None:
    if not len(speedups := coflow_speedups(answer)):
        return None
    return {
        f"p{percent}": float(np.percentile(speedups, percent)) for percent in _SPEEDUP_PERCENTILES
    }


def kept_schedule(answer: Answer) -> Schedule:
    if answer.schedule is None:
        raise InputError(
            f"the {answer.num_segments:,} segments of this schedule were checked but not kept."
        )
    return answer.schedule
