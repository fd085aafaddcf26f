"""Results in words, for the terminal and for pages."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pycoflow.errors import printable
from pycoflow.model.answer import Answer
from pycoflow.model.instance import Instance
from pycoflow.model.objectives import Term
from pycoflow.model.units import SIZE_UNITS, TimeFormat, format_number

WIDTH = 80
"""Of text for the terminal, in columns."""
_METHOD_NAMES = {"fair": "fair sharing", "order": "this order"}
SAME = 0.005
"""Times that differ by less than this share are called the same."""
QUANTITY = re.compile(r"\d[\d,.]* (?:[mµ]?s|[KMGTP]?B|Gbit/s|GPUs?)\b")
"""A number with its unit, which a line break must not split."""
_MOST_NAMED = 4


def speaks_of_jobs(instance: Instance) -> bool:
    """Whether the input was of training jobs, Spark jobs or workflows, and not of coflows."""
    return bool(instance.markers.any())


def coflow_noun(instance: Instance) -> str:
    return "transfer" if speaks_of_jobs(instance) else "coflow"


def rank_noun(instance: Instance) -> str:
    """A trace that has collectives, but none on a GPU, is of processors."""
    recording = instance.provenance.recording
    on_cpus = recording is not None and recording.collective_time and not recording.exposed_time
    return "rank" if on_cpus else "GPU"


def main_time(result: Answer) -> float:
    """The figure that the user came for: a typical step's time, a job's or a coflow's."""
    if result.instance.steps.any():
        return float(np.median(result.details.job_time[result.instance.steps > 0]))
    if speaks_of_jobs(result.instance) or result.details.objective.term is Term.JOB:
        return result.mean_job_time
    return result.mean_cct


def time_format(result: Answer) -> TimeFormat:
    """Every time in an answer is written in the unit that suits its main figure."""
    return TimeFormat.fitting(main_time(result), result.instance.time_unit)


def value_format(result: Answer, time: TimeFormat) -> TimeFormat:
    return TimeFormat() if result.details.objective.counts_deadlines else time


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(gap: float | None) -> str:
    if gap is None:
        return "unknown"
    return "<0.01%" if 0 < gap < 5e-5 else f"{gap:,.2%}"


def share_text(share: float) -> str:
    if share < 0.001:
        return "under 0.1%" if share else "0%"
    return f"{share:.1%}" if share < 0.0995 else f"{share:,.0%}"


def signed_percent(share: float) -> str:
    return (
        "0%" if abs(share) < 0.0005 else "+−"[int(share < 0)] + share_text(max(abs(share), 0.001))
    )


def listing(names: Sequence[str]) -> str:
    """Such as "a, b and c", or "a, b, c and 7 more"."""
    shown = [name[:60] for name in names[:_MOST_NAMED]]
    if len(names) > _MOST_NAMED:
        shown[-1] = f"{len(names) - _MOST_NAMED + 1:,} more"
    return " and ".join(filter(None, (", ".join(shown[:-1]), shown[-1])))


def change(speedup: float | None) -> str:
    if speedup is None or speedup == 0:
        return "shorter" if speedup is None else "longer"
    if abs(speedup - 1) < SAME:
        return "as long"
    return f"{speedup:,.2f}× shorter" if speedup > 1 else f"{1 / speedup:,.2f}× longer"


def has_jobs(result: Answer) -> bool:
    """Whether jobs are more than single coflows."""
    return len(result.instance.job_ids) < result.instance.num_coflows


def method_name(label: str) -> str:
    return _METHOD_NAMES.get(label, label)


def method_text(result: Answer) -> str:
    if result.details.job_plan is not None:
        return "one class for each job"
    name = method_name(result.method)
    classes = result.classes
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
    size = size_text(instance)
    if not speaks_of_jobs(instance):
        coflows = counted(instance.num_coflows, "coflow")
        flows = counted(instance.num_flows, "flow")
        ports = counted(instance.num_ports, "port")
        return f"{coflows}, {flows}, {ports}, depth {instance.mu}, total size {size}"
    jobs = counted(len(instance.job_ids), "job")
    hosts = counted(int(instance.on_network.sum()), "host")
    if (placement := instance.provenance.placement) is not None:
        jobs += f" with {counted(sum(map(placement.gpus, instance.job_ids)), rank_noun(instance))}"
    return f"{jobs} on {hosts}, sending {size}"


def source_text(instance: Instance) -> str:
    """The input's name without its folders. Of many inputs, the first stands for all."""
    names = [Path(part).name or part for part in instance.provenance.name.split(", ")]
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1:,} more"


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
    if (placement := instance.provenance.placement) is not None:
        rows.append(("Ranks", f"{sum(map(placement.gpus, instance.job_ids)):,}"))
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


def paragraph(text: str, label: str = "") -> str:
    """Text within `WIDTH`. After a label, further lines are indented as far as the first."""
    joined = QUANTITY.sub(lambda found: found[0].replace(" ", "\0"), printable(text))
    wrapper = textwrap.TextWrapper(
        WIDTH, label, " " * len(label), break_long_words=False, break_on_hyphens=False
    )
    return wrapper.fill(joined).replace("\0", " ")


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
