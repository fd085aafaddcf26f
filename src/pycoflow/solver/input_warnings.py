"""Warnings about problems that are valid, but probably not what the user meant."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pycoflow.errors import quote, warn
from pycoflow.model.answer import Answer
from pycoflow.model.fabric import Fabric
from pycoflow.model.instance import Instance
from pycoflow.model.problem import Problem
from pycoflow.model.units import duration_ms, warn_if_bare


def warn_about(problems: Sequence[Problem]) -> None:
    """The problems share one instance. Each kind of warning is given once."""
    instance, fabric = problems[0].instance, problems[0].fabric
    if problems[0].objective.counts_deadlines and not instance.has_deadlines:
        warn("no coflow has a deadline, so none can be late. Give them in a deadline column.")
    for host, rate in (*fabric.host_rates.items(), *fabric.uplinks.items()):
        if warn_if_bare(rate, instance.size_unit, f"at {quote(host)}, the rate"):
            break
    _warn_of_similar_racks(fabric)
    if any(
        p.fabric.oversubscription != 1 and len(p.topology.hosts.rack_names) == 1 for p in problems
    ):
        warn(
            "all hosts with traffic are in one rack, so oversubscription changes nothing. "
            "Check the racks, or use a smaller --rack-size."
        )
    if all(p.fabric.spines == 1 for p in problems) and any(
        p.fabric.routing != "spray" for p in problems
    ):
        warn("there is only one spine, so the routing changes nothing. Give --spines.")
    for problem in problems:
        bare = isinstance(problem.fabric.rtt, str) and duration_ms(problem.fabric.rtt) is None
        if bare and instance.time_unit and problem.rtt >= 1:
            rtt = f"{problem.rtt:g}"
            warn(
                f'--rtt {rtt} has no unit, so it means {rtt} ms. For microseconds, write "{rtt}us".'
            )
            break
    cores = max((problem.cores for problem in problems if problem.splits), default=1)
    if cores > 1 and instance.steps.any() and not _is_split(instance):
        warn(
            f"each flow of these training jobs uses only one of the {cores} cores, whereas NCCL "
            f"and the command spread it over all. For that, solve instance.split({cores})."
        )


def warn_if_contradicted(results: Sequence[Answer]) -> None:
    """Warn if the input's recording contradicts every one of these results."""
    if results and results[0].instance.provenance.recording is not None:
        from pycoflow.report.accuracy import contradiction

        if all(messages := [contradiction(result) for result in results]):
            warn(f"{results[0].instance.provenance.name}: {messages[0]}")


def _warn_of_similar_racks(fabric: Fabric) -> None:
    seen: dict[str, str] = {}
    for rack in dict.fromkeys(fabric.racks.values()):
        if (first := seen.setdefault("".join(rack.casefold().split()), rack)) != rack:
            warn(
                f"{quote(first)} and {quote(rack)} count as two racks. "
                "If they are one, spell them alike."
            )
            return


def _is_split(instance: Instance) -> bool:
    """Whether the user chose a split, or the flows come in equal parts, as in a converted file."""
    columns = (instance.flow_coflow, instance.flow_src, instance.flow_dst, instance.flow_size)
    repeats = np.all([column[1:] == column[:-1] for column in columns], axis=0)
    return instance.provenance.was_split or 2 * int(repeats.sum()) >= instance.num_flows
