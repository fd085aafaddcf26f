"""Results in words, for the terminal and for pages."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pycoflow.errors import printable
from pycoflow.model.answer import Answer
from pycoflow.model.instance import Instance
from pycoflow.model.objectives import Term
from pycoflow.model.problem import Problem
from pycoflow.model.units import SIZE_UNITS, TimeFormat, format_number

WIDTH = 80
"""Of text for the terminal, in columns."""
METHOD_NAMES = {"fair": "fair sharing", "order": "this order"}
SAME = 0.005
"""Times that differ by less than this share are called the same."""


def main_time(result: Answer) -> tuple[str, float]:
    """The figure that the user came for, with its name: a step's time, a job's or a coflow's."""
    if steps := [job["scheduled"] for job in result.steps()]:
        return "step time", float(np.mean(steps))
    if result.instance.markers.any() or result.details.objective.term is Term.JOB:
        return "job time", result.mean_job_time
    return "CCT", result.mean_cct


def time_format(result: Answer) -> TimeFormat:
    """Every time in an answer is written in the unit that suits its main figure."""
    return TimeFormat.fitting(main_time(result)[1], result.instance.time_unit)


def value_format(result: Answer, time: TimeFormat) -> TimeFormat:
    return TimeFormat() if result.details.objective.counts_deadlines else time


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(gap: float | None) -> str:
    if gap is None:
        return "unknown"
    return "<0.01%" if 0 < gap < 5e-5 else f"{gap:,.2%}"


def change(speedup: float | None) -> str:
    if speedup is None or speedup == 0:
        return "shorter" if speedup is None else "longer"
    if abs(speedup - 1) < SAME:
        return "as long"
    return f"{speedup:,.2f}× shorter" if speedup > 1 else f"{1 / speedup:,.2f}× longer"


def has_jobs(result: Answer) -> bool:
    """Whether jobs are more than single coflows."""
    return len(result.instance.job_ids) < result.instance.num_coflows


def method_text(result: Answer) -> str:
    if result.details.job_plan is not None:
        return "one class for each job"
    name, classes = METHOD_NAMES.get(result.method, result.method), result.classes
    return name if classes is None else f"{name} in {classes} class{'es' * (classes > 1)}"


def net_name(result: Answer) -> str:
    """The objective's name. Net of releases, completion times become durations."""
    objective = result.details.objective
    return objective.net_title if result.base else objective.title


def draws_text(result: Answer, time: TimeFormat) -> str:
    """The mean and the range of the value over several ECMP draws, net of releases; or nothing."""
    if result.draws is None or len(result.draws.value) < 2:
        return ""
    net, show = np.maximum(result.draws.value - result.base, 0), value_format(result, time)
    return f"{show(float(net.mean()))} ({show(net.min())} to {show(net.max())})"


def size_text(instance: Instance) -> str:
    total = float(instance.flow_size.sum())
    if instance.size_unit is None:
        return format_number(total)
    total *= SIZE_UNITS[instance.size_unit]
    unit = next((u for u in ("PB", "TB", "GB", "MB", "KB") if total >= SIZE_UNITS[u]), "B")
    return f"{total / SIZE_UNITS[unit]:,.4g} {unit}"


def rate_text(instance: Instance, share: float = 1) -> str:
    if instance.size_unit is None:
        return f"{share * instance.rate:g} a time unit"
    return f"{share * instance.rate * SIZE_UNITS[instance.size_unit] / 125_000:g} Gbit/s"


def instance_text(instance: Instance) -> str:
    counts = (
        (instance.num_coflows, "coflow"),
        (instance.num_flows, "flow"),
        (instance.num_ports, "port"),
    )
    listed = ", ".join(counted(*pair) for pair in counts)
    return f"{listed}, depth {instance.mu}, total size {size_text(instance)}"


def link_text(owner: str, way: str) -> str:
    return f"rack {owner} {way}" if way.startswith("uplink") else f"{owner} {way}"


def source_text(instance: Instance) -> str:
    """The input's name without its folders. Of many inputs, the first stands for all."""
    names = [Path(part).name or part for part in instance.provenance.name.split(", ")]
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1:,} more"


def _fabric_parts(problem: Problem) -> tuple[str, ...]:
    """Its cores, ports, racks, spines, routing and round-trip time. Those it lacks are empty."""
    fabric, instance = problem.fabric, problem.instance
    cores, racks = counted(problem.cores, "core"), ""
    if set(fabric.core_speeds) != {1}:
        cores += f" of speed {':'.join(f'{speed:g}' for speed in fabric.core_speeds[:16])}"
    hosts = problem.links.capacity[: instance.num_ports][instance.on_network]
    low, high = (
        (rate_text(instance, share) for share in (hosts.min(initial=np.inf), hosts.max(initial=0)))
        if len(hosts)
        else [rate_text(instance)] * 2
    )
    if fabric.has_racks:
        racks = f"{counted(fabric.count_racks(len(hosts)), 'rack')} at "
        racks += "their own rates" if fabric.uplinks else f"{fabric.oversubscription:g}:1"
    routed = fabric.spines > 1 or fabric.routing != "spray"
    return (
        cores,
        low if low == high else f"{low} to {high}",
        racks,
        counted(fabric.spines, "spine") * routed,
        fabric.routing * routed,
        f"rtt {TimeFormat.fitting(problem.rtt, instance.time_unit)(problem.rtt)}"
        * bool(problem.rtt),
    )


def fabric_text(result: Answer) -> str:
    cores, ports, *rest = _fabric_parts(result.details.problem)
    mode = result.mode if result.cores > 1 else ""
    if local := result.instance.local_rate.max(initial=0):
        rest.append(f"{rate_text(result.instance, local / result.instance.rate)} inside a host")
    return ", ".join(filter(None, (cores, mode, f"each port {ports}", *rest)))


def fabric_label(problem: Problem, among: Sequence[Problem]) -> str:
    """What tells this fabric from the others."""
    own, every = _fabric_parts(problem), [_fabric_parts(other) for other in among]
    absent = ("", "", "no racks", "1 spine", "spray", "rtt 0")
    differing = [part or absent[n] for n, part in enumerate(own) if len({e[n] for e in every}) > 1]
    alike = [other for other, parts in zip(among, every, strict=True) if parts == own]
    number = f" ({alike.index(problem) + 1})" if len(alike) > 1 else ""
    return (", ".join(differing) or own[0]) + number


def info_text(instance: Instance) -> str:
    info, unit = instance.info(), instance.time_unit
    first, last = (format_number(info[key], unit) for key in ("first_release", "last_release"))
    rows = [(key.capitalize(), f"{info[key]:,}") for key in ("ports", "coflows", "flows", "jobs")]
    rows += [
        ("Precedence", f"{counted(info['arcs'], 'arc')}, depth (mu) {instance.mu}"),
        ("Total size", size_text(instance)),
        ("Releases", f"{first} to {last}"),
        ("Port rate", rate_text(instance)),
    ]
    rows += [("Deadlines", f"{info['deadlines']:,}")] * instance.has_deadlines
    return aligned(rows, left=2)


def fitted(rows: Sequence[Sequence[str]], left: int) -> str:
    """A table within `WIDTH`. Further columns go into another, which repeats the `left` first."""
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    blocks: list[list[int]] = []
    for column in range(left, len(widths)):
        if not blocks or sum(widths[c] for c in (*blocks[-1], column)) > WIDTH + 2:
            blocks.append(list(range(left)))
        blocks[-1].append(column)
    tables = ([[row[c] for c in block] for row in rows] for block in blocks)
    return "\n\n".join(aligned(table, left) for table in tables)


def paragraph(text: str) -> str:
    return textwrap.fill(printable(text), WIDTH, break_on_hyphens=False, break_long_words=False)


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Columns of text, the first `left` of them aligned to the left."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if c < left else cell.rjust(width)
            for c, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )
