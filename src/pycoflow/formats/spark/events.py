"""Streams Spark event logs, and keeps what each stage read, wrote and took."""

from __future__ import annotations

import codecs
import json
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pycoflow.errors import InputError, warn
from pycoflow.formats.compression import CutShort
from pycoflow.formats.documents import expect, maybe, take
from pycoflow.formats.source import Source, lines_of
from pycoflow.formats.text import marked_encoding, unix_lines
from pycoflow.model.draft import amount, name
from pycoflow.model.limits import check_limit, in_range

_EVENT = re.compile(rb'\s*\{\s*"Event"\s*:\s*"([^"]*)"')


@dataclass
class Stage:
    place: str
    parents: list[int] = field(default_factory=list)
    signature: str = ""
    """What a stage has in common with a later one that Spark skips in its favour."""
    job: int | None = None
    read: Counter[str] = field(default_factory=Counter)
    outputs: dict[int, tuple[str, int]] = field(default_factory=dict)
    """The host and the size of each partition's shuffle output. Unknown ones count down from -1."""
    attempts: dict[int, tuple[float, float]] = field(default_factory=dict)
    """For each attempt, from the first launch to the last finish of a successful task."""
    task_time: float = 0.0
    fetch_wait: float = 0.0

    @property
    def running_time(self) -> float:
        return sum(last - first for first, last in self.attempts.values())

    def job_name(self, number: int) -> str:
        """A stage that no job lists is a job of its own, named after the stage's number."""
        return f"job-of-stage-{number}" if self.job is None else f"job-{self.job}"

    def written(self) -> Counter[str]:
        sizes = Counter[str]()
        for host, size in self.outputs.values():
            sizes[host] += size
        return +sizes


@dataclass
class Application:
    source: str
    id: str | None = None
    stages: dict[int, Stage] = field(default_factory=dict)
    submitted: dict[int, float] = field(default_factory=dict)
    """When each job was."""
    listed_by: dict[int, list[int]] = field(default_factory=dict)
    """For each stage, the jobs so far that list it."""
    ended: set[int] = field(default_factory=set)
    completed: dict[int, float] = field(default_factory=dict)
    """When each job ended, where the log says."""
    input_bytes: float = 0.0
    """What its successful tasks read from storage."""

    def job_of(self, stage: int) -> int | None:
        """Spark runs a stage for the earliest active job that needs it."""
        jobs = self.listed_by.get(stage, [])
        return min((job for job in jobs if job not in self.ended), default=max(jobs, default=None))

    def stage(self, number: int, place: str) -> Stage:
        if number not in self.stages:
            check_limit("coflows", len(self.stages) + 1, place)
            self.stages[number] = Stage(place)
        return self.stages[number]


def read_applications(parts: list[Source]) -> list[Application]:
    applications = [Application(parts[0].name)]
    for part in parts:
        for event, place in _events(part, part is parts[-1]):
            app, kind = applications[-1], event["Event"]
            if kind == "SparkListenerApplicationStart":
                if app.id is not None:
                    applications.append(app := Application(part.name))
                app.id = name(event.get("App ID") or "app", "App ID", place)
            else:
                _HANDLERS[kind](app, event, place)
    return applications


def _events(source: Source, last_part: bool) -> Iterator[tuple[dict[str, Any], str]]:
    """The events that matter. Only the very last line may be broken."""
    chunks, broken = source.chunks(), None
    if encoding := marked_encoding(source.head(400)):
        chunks = (text.encode() for text in codecs.iterdecode(chunks, encoding, "replace"))
    try:
        for number, line in enumerate(lines_of(map(unix_lines, chunks), source.name), 1):
            if not (line := line.strip()):
                continue
            if broken:
                raise InputError(f"{broken}: not a Spark event, which is one JSON object a line.")
            kind = _EVENT.match(line)
            if kind and kind[1] not in _WANTED and line.endswith(b"}"):
                continue
            place = f"{source.name}, line {number}"
            try:
                event = json.loads(line.decode(errors="replace"))
                if event["Event"].encode() in _WANTED:
                    yield event, place
            except (ValueError, RecursionError, LookupError, TypeError, AttributeError):
                broken = place
    except CutShort:
        broken = broken or source.name
    if broken and not last_part:
        raise InputError(f"{broken}: this part of the log is cut short. Copy it again.")
    if broken:
        warn(f"{broken}: the log is unfinished and its last line is cut; the rest is used.")


def _integer(value: Any, what: str, place: str) -> int:
    return math.floor(amount(value, what, place))


def _number(fields: dict[str, Any], key: str, place: str) -> float:
    return amount(fields.get(key, 0), key, place)


def _describe(app: Application, info: Any, place: str) -> int:
    number = _integer(take(expect(info, dict, place), "Stage ID", place), "Stage ID", place)
    stage = app.stage(number, place)
    if not stage.signature:
        stage.parents = [
            _integer(p, "Parent IDs", place) for p in maybe(info, "Parent IDs", place, list)
        ]
        rdds = [
            expect(rdd, dict, place).get("RDD ID") for rdd in maybe(info, "RDD Info", place, list)
        ]
        stage.signature = str(
            sorted(map(str, rdds)) or [info.get("Stage Name"), info.get("Number of Tasks")]
        )
    return number


def _job_start(app: Application, event: dict[str, Any], place: str) -> None:
    job = _integer(take(event, "Job ID", place), "Job ID", place)
    if event.get("Submission Time") is not None:  # Before 1.3, Spark did not log it.
        app.submitted[job] = _number(event, "Submission Time", place)
    listed = [_describe(app, info, place) for info in maybe(event, "Stage Infos", place, list)]
    listed += [_integer(n, "Stage IDs", place) for n in maybe(event, "Stage IDs", place, list)]
    for number in dict.fromkeys(listed):
        app.listed_by.setdefault(number, []).append(job)


def _job_end(app: Application, event: dict[str, Any], place: str) -> None:
    if isinstance(job := event.get("Job ID"), int):
        app.ended.add(job)
        if isinstance(time := event.get("Completion Time"), int) and 0 <= time < 1e18:
            app.completed[job] = time


def _stage_event(app: Application, event: dict[str, Any], place: str) -> None:
    number = _describe(app, take(event, "Stage Info", place), place)
    if event["Event"] == "SparkListenerStageSubmitted" and not app.stages[number].attempts:
        app.stages[number].job = app.job_of(number)


def _task_end(app: Application, event: dict[str, Any], place: str) -> None:
    if take(take(event, "Task End Reason", place, dict), "Reason", place) != "Success":
        return
    number = _integer(take(event, "Stage ID", place), "Stage ID", place)
    stage, info = app.stage(number, place), take(event, "Task Info", place, dict)
    if stage.job is None:
        stage.job = app.job_of(number)
    host = name(take(info, "Host", place), "Host", place)
    launch = _number(info, "Launch Time", place)
    finish = max(launch, _number(info, "Finish Time", place))
    attempt = int(_number(event, "Stage Attempt ID", place))
    first, last = stage.attempts.get(attempt, (launch, finish))
    stage.attempts[attempt] = (min(first, launch), max(last, finish))
    metrics = maybe(event, "Task Metrics", place, dict)
    read = maybe(metrics, "Shuffle Read Metrics", place, dict)
    written = maybe(metrics, "Shuffle Write Metrics", place, dict)
    stage.read[host] += int(_number(read, "Remote Bytes Read", place))
    app.input_bytes += _input_bytes(metrics)
    if size := int(_number(written, "Shuffle Bytes Written", place)):
        # Before 3.3 there is only the index, which a retry counts among the partitions it redoes.
        partition = info.get("Partition ID", None if attempt else info.get("Index"))
        known = isinstance(partition, int) and partition >= 0
        stage.outputs[partition if known else -1 - len(stage.outputs)] = host, size
    stage.task_time += finish - launch
    stage.fetch_wait += min(finish - launch, _number(read, "Fetch Wait Time", place))


def _input_bytes(metrics: dict[str, Any]) -> float:
    """Only a note depends on it, so a wrong value counts as none."""
    given = metrics.get("Input Metrics")
    size = given.get("Bytes Read") if isinstance(given, dict) else None
    return size if isinstance(size, int) and in_range(size) else 0


_HANDLERS = {
    "SparkListenerJobStart": _job_start,
    "SparkListenerJobEnd": _job_end,
    "SparkListenerStageSubmitted": _stage_event,
    "SparkListenerStageCompleted": _stage_event,
    "SparkListenerTaskEnd": _task_end,
}
_WANTED = {kind.encode() for kind in (*_HANDLERS, "SparkListenerApplicationStart")}
