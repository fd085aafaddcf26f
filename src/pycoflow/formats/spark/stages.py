"""Spark event logs as coflows. Sizes in bytes, times in ms since the first job's submission."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from pycoflow.errors import InputError, quote, warn
from pycoflow.formats.settings import Settings
from pycoflow.formats.source import Source
from pycoflow.formats.spark.events import Application, Stage, read_applications
from pycoflow.formats.spark.jobs import add_waits, recording_of, waits_of
from pycoflow.formats.spark.logs import in_order, logs_in
from pycoflow.formats.stages import Step, add_steps
from pycoflow.model.draft import Draft
from pycoflow.model.limits import OverLimit
from pycoflow.model.provenance import Recording
from pycoflow.model.units import SIZE_UNITS


def read_spark(sources: Sequence[Source], settings: Settings) -> Draft:
    draft = Draft(", ".join(source.name for source in sources), "B", "ms")
    draft.unused_options.add("encoding")
    draft.estimates.append(
        "A Spark log does not say who sent to whom, so the senders are estimated."
    )
    applications = _applications(sources, draft)
    several = (
        sum(bool(app.submitted or any(map(_reads, app.stages.values()))) for app in applications)
        > 1
    )
    steps: dict[str, Step] = {}
    uses = Counter[str]()
    prefixed: list[tuple[str, Application]] = []
    waits: dict[str, tuple[list[str], float]] = {}
    for app in applications:
        label = app.id or "app"
        uses[label] += 1
        if uses[label] > 1:
            warn(f"{app.source}: application {quote(label)} is given twice, so it counts twice.")
            label += f"#{uses[label]}"
        prefix = f"{label}/" if several else ""
        prefixed.append((prefix, app))
        if own := _steps(app, prefix, draft):
            steps |= own
            waits |= _waits(app, prefix, own)
    if not steps:
        raise InputError(
            f"{draft.source}: no successful task read remote shuffle data, so there is no traffic "
            "to schedule. Use the log of a job that shuffles between several executors."
        )
    first = min(step.release for step in steps.values())
    for step in steps.values():
        step.release -= first
    if all(src == dst for step in steps.values() for src, dst, _ in step.flows):
        warn(
            f"{draft.source}: nothing crosses between hosts. These reads are between executors of "
            "one host, so the answer says nothing about a network."
        )
    add_steps(draft, steps, waits)
    add_waits(draft, waits)
    draft.recording = recording_of(prefixed, {step.job for step in steps.values()})
    draft.estimates += _left_out(draft.recording, len({step.job for step in steps.values()}))
    return draft


def _left_out(recording: Recording, kept_jobs: int) -> list[str]:
    sentences = []
    if count := recording.jobs_left_out:
        sentences.append(
            f"{count:,} of the {count + kept_jobs:,} recorded jobs read no remote shuffle data, "
            f"and {'is' if count == 1 else 'are'} left out."
        )
    if size := recording.input_bytes:
        unit = next(unit for unit in ("TB", "GB", "MB", "KB", "B") if size >= SIZE_UNITS[unit])
        sentences.append(
            f"The {size / SIZE_UNITS[unit]:,.1f} {unit} of input that tasks read from storage is "
            "not modelled as traffic."
        )
    return sentences


def _waits(
    app: Application, prefix: str, steps: dict[str, Step]
) -> dict[str, tuple[list[str], float]]:
    """By name, each job's awaited jobs and its gap. Waits that could close a cycle are dropped."""
    names = {step.job for step in steps.values()}
    number = {name: job for job in app.submitted if (name := f"{prefix}job-{job}") in names}
    rank = {name: (app.submitted[job], job) for name, job in number.items()}
    for step in steps.values():
        for parent in (steps[parent].job for parent in step.parents):
            if parent in rank and (step.job not in rank or rank[parent] > rank[step.job]):
                return {}
    return {
        f"{prefix}job-{job}": ([f"{prefix}job-{j}" for j in wait.jobs], wait.gap)
        for job, wait in waits_of(app, set(number.values())).items()
    }


def _reads(stage: Stage) -> bool:
    return bool(+stage.read)


def _applications(sources: Sequence[Source], draft: Draft) -> list[Application]:
    """Of several logs, one that cannot be read is named and passed over."""
    logs, found, errors = logs_in(sources), list[Application](), []
    if not logs:
        raise InputError(f"{draft.source}: there is no Spark event log in it.")
    draft.files += (str(part.path.absolute()) for parts in logs for part in parts)
    for parts in logs:
        try:
            found += read_applications(in_order(parts, picked=parts[0] in sources))
        except InputError as error:
            errors.append(error)
            if isinstance(error, OverLimit) or len(errors) == len(logs):
                raise
    for fault in errors:
        warn(f"{fault} This log is left out.")
    return found


def _steps(app: Application, prefix: str, draft: Draft) -> dict[str, Step]:
    parents = _real_parents(app)
    hosts = list(dict.fromkeys(host for number in parents for host in app.stages[number].read))
    steps, flows, blind = {}, 0, []
    for number in _relevant(app, parents):
        stage = app.stages[number]
        written = sum((app.stages[parent].written() for parent in parents[number]), Counter[str]())
        if +stage.read and not written:
            blind.append(number)
            written = Counter(hosts)
        flows += len(+stage.read) * len(written)
        draft.reserve(flows, stage.place)
        began = min(first for first, _ in stage.attempts.values())
        steps[f"{prefix}stage-{number}"] = Step(
            stage.place,
            prefix + stage.job_name(number),
            began if stage.job is None else app.submitted.get(stage.job, began),
            _compute_time(stage),
            [f"{prefix}stage-{parent}" for parent in parents[number]],
            _estimate_flows(+stage.read, written),
        )
    if blind:
        warn(
            f"{app.source}: the log lacks the stages that fed stage {blind[0]}"
            + (f" and {len(blind) - 1:,} more" if len(blind) > 1 else "")
            + ", so those reads are divided evenly over the other hosts."
        )
    return steps


def _real_parents(app: Application) -> dict[int, list[int]]:
    """For each stage that ran, the stages that ran whose output it read.

    Spark lists a shuffle that an earlier job wrote under a new stage number, and skips that stage.
    It stands for the latest earlier stage with the same RDDs; failing those, the same name, number
    of tasks and parents.
    """
    real: dict[int, int] = {}
    exact: dict[tuple[str, tuple[int, ...]], int] = {}
    alike: dict[str, int] = {}
    parents = {}
    for number, stage in sorted(app.stages.items()):
        fed_by = tuple(sorted({real[parent] for parent in stage.parents if parent in real}))
        if stage.attempts:
            real[number], parents[number] = number, list(fed_by)
            if stage.outputs and stage.signature:
                if (earlier := exact.get((stage.signature, fed_by))) is not None:
                    _take_over(stage, app.stages[earlier])
                exact[stage.signature, fed_by] = alike[stage.signature] = number
        elif stage.signature in alike:
            real[number] = exact.get((stage.signature, fed_by), alike[stage.signature])
    return parents


def _take_over(stage: Stage, earlier: Stage) -> None:
    """A stage that recomputes some lost partitions of a shuffle stands for the others too."""
    if len(stage.outputs) < len(earlier.outputs):
        stage.outputs = earlier.outputs | stage.outputs


def _relevant(app: Application, parents: dict[int, list[int]]) -> list[int]:
    """The stages of the jobs that read remote data, and the stages that those depend on."""
    kept = {number for number in parents if +app.stages[number].read}
    jobs = {app.stages[number].job for number in kept} - {None}
    kept |= {number for number in parents if app.stages[number].job in jobs}
    for number in sorted(parents, reverse=True):
        if number in kept:
            kept.update(parents[number])
    return sorted(kept)


def _compute_time(stage: Stage) -> float:
    """The time its tasks were running, less the part of it that they spent waiting for data."""
    running = stage.running_time
    return running * (1 - stage.fetch_wait / stage.task_time) if stage.task_time else running


def _estimate_flows(read: Counter[str], written: Counter[str]) -> list[tuple[str, str, float]]:
    """Divide each host's remote bytes over the other hosts by what they wrote, in whole bytes."""
    flows: list[tuple[str, str, float]] = []
    for reader, size in read.items():
        # Executors of one host are remote to each other.
        writers = {host: wrote for host, wrote in written.items() if host != reader} or {reader: 1}
        total, passed, given = sum(writers.values()), 0, 0
        for writer, wrote in writers.items():
            passed += wrote
            if part := size * passed // total - given:
                flows.append((writer, reader, part))
                given += part
    return flows
