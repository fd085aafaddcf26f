"""What a Spark log records of whole jobs: which ran one after another, and how long they took."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pycoflow.formats.spark.events import Application, Stage
from pycoflow.model.draft import Coflow, Draft
from pycoflow.model.instance import Marker
from pycoflow.model.provenance import Recording

_PROMPT_MS = 1000
"""A job that is submitted within this time of another's end is taken to have waited for it."""


class Wait(NamedTuple):
    """The driver submitted a job `gap` ms after the last of these jobs had ended."""

    jobs: list[int]
    gap: float


def waits_of(app: Application, kept: set[int]) -> dict[int, Wait]:
    """For each of the `kept` jobs, the kept jobs that the driver waited for before submitting it.

    The log has no dependencies between jobs, but an action blocks until its job ends. So a job that
    finds the application idle waited for all earlier ones. One that is submitted beside running
    jobs waited for what they waited for, and for a job that had only just ended.
    """
    timed = sorted((time, job) for job, time in app.submitted.items())
    waits: dict[int, Wait] = {}
    barrier: list[int] = []
    since_barrier: list[int] = []
    busy_until = 0.0
    for time, job in timed:
        if time >= busy_until and since_barrier:
            barrier, since_barrier = since_barrier, []
        just_ended = [j for j in since_barrier if 0 <= time - app.completed[j] <= _PROMPT_MS]
        awaited = [max(just_ended, key=app.completed.__getitem__)] if just_ended else barrier
        if job in kept and awaited:
            waits[job] = Wait(awaited, max(time - max(app.completed[j] for j in awaited), 0.0))
        busy_until = max(busy_until, app.completed.get(job, time))
        if job in kept and job in app.completed:
            since_barrier.append(job)
    return waits


def add_waits(draft: Draft, waits: Mapping[str, tuple[list[str], float]]) -> None:
    """Start each of these jobs with a marker, which follows the jobs that it waited for."""
    members: dict[str | None, list[Coflow]] = {}
    for coflow in draft.coflows:
        members.setdefault(coflow.job, []).append(coflow)
    for job, (awaited, gap) in waits.items():
        own = members[job]
        ends = [c.id for earlier in awaited for c in members[earlier] if c.marker]
        start = Coflow(f"{job} submission:done", own[0].place, own[0].release, 0, gap, ends, job)
        start.marker = Marker.JOB_START
        ids = {coflow.id for coflow in own}
        for coflow in own:
            if ids.isdisjoint(coflow.after):
                coflow.after = [*coflow.after, start.id]
        draft.add(start)


def recording_of(apps: Sequence[tuple[str, Application]], jobs: set[str]) -> Recording:
    """Each application comes with the prefix of its names. The instance has the `jobs`."""
    times: dict[str, float] = {}
    fetch_wait = dict.fromkeys(jobs, 0.0)
    stages: list[Stage] = []
    left_out = 0
    for prefix, app in apps:
        for job, end in app.completed.items():
            if job in app.submitted and f"{prefix}job-{job}" in jobs:
                times[f"{prefix}job-{job}"] = max(end - app.submitted[job], 0.0)
        started = set(app.submitted).union(*app.listed_by.values())
        left_out += sum(f"{prefix}job-{job}" not in jobs for job in started)
        for number, stage in app.stages.items():
            if (name := prefix + stage.job_name(number)) in jobs:
                stages.append(stage)
                fetch_wait[name] += stage.fetch_wait
    working = sum(stage.task_time for stage in stages)
    rates = [
        max(stage.read.values()) / stage.running_time
        for stage in stages
        if stage.read and stage.running_time
    ]
    return Recording(
        times,
        wait_share=sum(fetch_wait.values()) / working if working else None,
        least_rate=max(rates, default=0.0) or None,
        fetch_wait=fetch_wait,
        jobs_left_out=left_out,
        input_bytes=sum(app.input_bytes for _, app in apps),
    )
