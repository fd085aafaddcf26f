"""Executed workflows in WfFormat 1.4 to 1.6 (WfCommons). Sizes in bytes, times in ms."""

from __future__ import annotations

from typing import Any

from pycoflow.errors import InputError, quote, suggest, warn
from pycoflow.formats.documents import expect, maybe, read_json_document, take
from pycoflow.formats.settings import Settings
from pycoflow.formats.source import Source
from pycoflow.formats.stages import Step, add_steps
from pycoflow.model.draft import Draft, amount, name
from pycoflow.model.provenance import Recording

_Records = dict[str, tuple[dict[str, Any], str]]
"""Objects by id, each with its place."""


def read_wfformat(source: Source, settings: Settings) -> Draft:
    return workflow_draft(read_json_document(source, settings.encoding), source.name, settings)


def workflow_draft(document: Any, source: str, settings: Settings) -> Draft:
    workflow = take(expect(document, dict, source), "workflow", source, dict)
    if "specification" not in workflow:
        if not isinstance(workflow.get("tasks"), list):
            raise InputError(
                f"{source}: workflow.specification is missing, so this is not WfFormat 1.5 or 1.6, "
                f"nor 1.4 (it says {quote(document.get('schemaVersion'))}). "
                "WfCommons has its public instances in the present format."
            )
        workflow = _from_1_4(workflow, source)
    if workflow.get("execution") is None:
        raise InputError(
            f"{source}: workflow.execution is missing, so no task has a machine or a run time. "
            "Use the trace of a workflow that was run."
        )
    tasks = _records(workflow, "specification", "tasks", source)
    files = _records(workflow, "specification", "files", source)
    runs = _records(workflow, "execution", "tasks", source)
    title = document.get("name")
    job = name(title, "name", source) if isinstance(title, str) and title else "workflow"

    steps, machine, producers = {}, {}, dict[str, list[str]]()
    for task, (fields, place) in tasks.items():
        if task not in runs:
            raise InputError(f"{place}: task {quote(task)} is not in workflow.execution.tasks.")
        run, run_place = runs[task]
        seconds = amount(take(run, "runtimeInSeconds", run_place), "runtimeInSeconds", run_place)
        if settings.machines is None:
            machine[task] = _machine(run, run_place, workflow["execution"])
        else:
            machine[task] = f"machine-{len(machine) % settings.machines}"
        steps[task] = Step(place, job, 0.0, 1000 * seconds, _ids(fields, "parents", place, tasks))
        for file in _ids(fields, "outputFiles", place, files):
            producers.setdefault(file, []).append(task)
    for task, (fields, place) in tasks.items():
        for child in _ids(fields, "children", place, tasks):
            steps[child].parents.append(task)

    draft = Draft(source, "B", "ms")
    draft.unused_options.discard("machines")
    for host in machine.values():
        draft.port(host)
    for task, (fields, place) in tasks.items():
        step, parents = steps[task], dict.fromkeys(steps[task].parents)
        for file in _ids(fields, "inputFiles", place, files):
            writers = [writer for writer in producers.get(file, ()) if writer != task]
            # Of several tasks that write one file, only a parent is known to come first.
            for writer in ([w for w in writers if w in parents] or writers * (len(writers) == 1))[
                :1
            ]:
                parents[writer] = None
                size = amount(
                    take(files[file][0], "sizeInBytes", files[file][1]),
                    "sizeInBytes",
                    files[file][1],
                )
                if machine[writer] != machine[task]:
                    step.flows.append((machine[writer], machine[task], size))
        step.parents = list(parents)
    add_steps(draft, steps)
    makespan = workflow["execution"].get("makespanInSeconds")
    if type(makespan) in (int, float) and 0 < makespan < 1e18 and settings.machines is None:
        draft.recording = Recording({job: 1000.0 * makespan})
    if not draft.num_flows:
        warn(f"{source}: no file moves between machines, so only compute times remain.")
    return draft


def _from_1_4(workflow: dict[str, Any], source: str) -> dict[str, Any]:
    """The older layout, where a task holds its files and its run, as the present one."""
    tasks, files, runs = [], dict[str, Any](), []
    listed = [expect(task, dict, f"{source}, workflow.tasks") for task in workflow["tasks"]]
    # Parents are given by name, and in some files by id.
    named = {str(task["id"]): task.get("name") for task in listed if "id" in task}
    named |= {str(task.get("name")): task.get("name") for task in listed}
    for position, task in enumerate(listed):
        place = f"{source}, workflow.tasks[{position}]"
        fields = {"id": take(task, "name", place), "inputFiles": [], "outputFiles": []}
        for key in ("parents", "children"):
            fields[key] = [named.get(str(other), other) for other in maybe(task, key, place, list)]
        for file in maybe(task, "files", place, list):
            label = name(take(expect(file, dict, place), "name", place), "a file's name", place)
            label = f"{str(file['path']).rstrip('/')}/{label}" if file.get("path") else label
            written = file.get("link") == "output"
            if written or label not in files:
                files[label] = {"id": label, "sizeInBytes": take(file, "sizeInBytes", place)}
            fields["outputFiles" if written else "inputFiles"].append(label)
        machines = [] if task.get("machine") is None else [task["machine"]]
        seconds = take(task, "runtimeInSeconds", place)
        runs.append({"id": fields["id"], "runtimeInSeconds": seconds, "machines": machines})
        tasks.append(fields)
    return {
        "specification": {"tasks": tasks, "files": list(files.values())},
        "execution": {
            "tasks": runs,
            "machines": workflow.get("machines"),
            "makespanInSeconds": workflow.get("makespanInSeconds"),
        },
    }


def _records(workflow: dict[str, Any], part: str, key: str, source: str) -> _Records:
    section, records = take(workflow, part, f"{source}, workflow", dict), _Records()
    fetch = maybe if key == "files" else take
    for position, fields in enumerate(fetch(section, key, f"{source}, workflow.{part}", list)):
        place = f"{source}, workflow.{part}.{key}[{position}]"
        record = name(take(expect(fields, dict, place), "id", place), "id", place)
        if records.setdefault(record, (fields, place))[0] != fields:
            raise InputError(f"{place}: the id {quote(record)} is used twice.")
    return records


def _ids(fields: dict[str, Any], key: str, place: str, known: _Records) -> list[str]:
    ids = dict.fromkeys(name(item, key, place) for item in maybe(fields, key, place, list))
    for item in ids:
        if item not in known:
            raise InputError(
                f"{place}: {key} names {quote(item)}, which does not exist.{suggest(item, known)}"
            )
    return list(ids)


def _machine(run: dict[str, Any], place: str, execution: dict[str, Any]) -> str:
    """A task's first machine. It may name none if the workflow has only one."""
    if machines := maybe(run, "machines", place, list):
        return name(machines[0], "a machine", place)
    listed = maybe(execution, "machines", place, list)
    if len(listed) == 1 and isinstance(listed[0], dict):
        return name(listed[0].get("nodeName", "machine"), "nodeName", place)
    raise InputError(
        f"{place}: the task names no machine, so its transfers have no port. "
        "To spread the tasks over N machines, give --machines N."
    )
