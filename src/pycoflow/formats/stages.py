"""Steps that fetch and then compute, as Spark stages and workflow tasks do, turned into coflows."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass, field

from pycoflow.model.draft import Coflow, Draft
from pycoflow.model.instance import Marker


@dataclass
class Step:
    place: str
    job: str
    release: float = 0.0
    compute: float = 0.0
    parents: list[str] = field(default_factory=list)
    flows: list[tuple[str, str, float]] = field(default_factory=list)


def add_steps(draft: Draft, steps: Mapping[str, Step], waiting: Container[str] = ()) -> None:
    """One coflow for each step, whose delay is its parents' compute time.

    A coflow has one delay for all its predecessors. Where parents compute for different times,
    and after the last steps, an empty coflow "STEP:done" marks when a step's compute ends.
    Coflows that send nothing weigh nothing. The first steps of the `waiting` jobs get no delay,
    since the caller gives them a further predecessor.
    """
    marks: dict[str, str] = {}

    def done(step_id: str) -> str:
        if step_id not in marks:
            marks[step_id] = f"{step_id}:done"
            while marks[step_id] in steps:
                marks[step_id] += "'"
        return marks[step_id]

    def computes_elsewhere(step: Step) -> bool:
        return all(steps[parent].job != step.job for parent in step.parents)

    continued: set[str] = set()
    for step_id, step in steps.items():
        computes = {steps[parent].compute for parent in step.parents}
        coflow = Coflow(step_id, step.place, step.release, float(bool(step.flows)), job=step.job)
        coflow.marker = Marker.NONE
        if len(computes) == 1 and (step.job not in waiting or not computes_elsewhere(step)):
            coflow.after, coflow.delay = step.parents, computes.pop()
        else:
            coflow.after = [done(parent) for parent in step.parents]
        continued.update(parent for parent in step.parents if steps[parent].job == step.job)
        draft.add_named_flows(draft.add(coflow), step.flows)
    for step_id, step in steps.items():
        if step_id in marks or step_id not in continued:
            end = Coflow(done(step_id), step.place, step.release, 0, step.compute, [step_id])
            end.job = step.job
            end.marker = Marker.COMPUTE_END
            draft.add(end)
