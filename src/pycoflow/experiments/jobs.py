"""Random jobs: the precedence graphs that the generator lays over coflows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pycoflow.experiments.settings import Workload
from pycoflow.model.draft import Coflow


def assign_jobs(
    coflows: Sequence[Coflow], workload: Workload, random: np.random.Generator
) -> list[int]:
    """Give consecutive coflows their jobs, arcs, delays and weights. Returns each one's job."""
    job_of: list[int] = []
    for job, graph in enumerate(_graphs(len(coflows), workload, random)):
        members = coflows[len(job_of) : len(job_of) + len(graph)]
        job_weight, *weights = random.integers(1, workload.max_weight + 1, len(graph) + 1).tolist()
        for coflow, earlier, weight in zip(members, graph, weights, strict=True):
            coflow.weight, coflow.job_weight = weight, job_weight
            coflow.after = [members[j].id for j in earlier]
            if workload.steps > 1:
                coflow.job = f"job{job + 1}"
            if earlier and workload.delay:
                coflow.delay = float(random.exponential(workload.delay))
        job_of += [job] * len(graph)
    return job_of


def _graphs(
    count: int, workload: Workload, random: np.random.Generator
) -> Iterator[list[list[int]]]:
    """Each job as its members' predecessors. The last shrinks to fit, in width first."""
    while count:
        depth = min(workload.steps, count)
        widths, spare = [], count - depth
        for wanted in _widths(workload, depth, random)[::-1]:
            widths.append(1 + min(wanted - 1, spare))
            spare -= widths[-1] - 1
        widths.reverse()
        if workload.form == "tree":
            widths.sort(reverse=True)
        graph: list[list[int]] = []
        above = range(0)
        for width in widths:
            layer = range(len(graph), len(graph) + width)
            graph += [_parents(workload.form, above, row, width, random) for row in range(width)]
            above = layer
        count -= len(graph)
        yield graph


def _widths(workload: Workload, depth: int, random: np.random.Generator) -> list[int]:
    widest = workload.width if workload.steps > 1 else 1
    if workload.form == "tree":
        return [min(2 ** min(depth - 1 - level, 30), widest) for level in range(depth)]
    if workload.form == "fork-join":
        return [widest if level % 2 else 1 for level in range(depth)]
    widths: list[int] = random.integers(
        1, (1 if workload.form == "chain" else widest) + 1, depth
    ).tolist()
    return widths


def _parents(
    form: str, above: range, row: int, width: int, random: np.random.Generator
) -> list[int]:
    if form == "tree":
        return list(above[row * len(above) // width : (row + 1) * len(above) // width])
    if form == "layers" and len(above) > 1:
        return sorted(set(random.choice(above, random.integers(1, 4)).tolist()))
    return list(above)
