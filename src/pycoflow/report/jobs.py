"""Each job's figures in one result, and a plan of one class for each job."""

from __future__ import annotations

import numpy as np

from pycoflow.model.answer import Answer
from pycoflow.model.arrays import Floats
from pycoflow.model.job_times import per_step, ratios
from pycoflow.report.accuracy import can_advise, modelled_times, recorded_times
from pycoflow.report.losses import weighted_mean
from pycoflow.report.wording import (
    SAME,
    change,
    counted,
    method_name,
    rank_noun,
    share_text,
    signed_percent,
    time_format,
)

_HOW_TO_APPLY = (
    "Set each job's variable before it starts. NICs and switches must trust DSCP, and serve these "
    "values in strict priority, class 0 first. On RoCE, each value needs a lossless queue of its "
    "own, with PFC and ECN, and most networks have only one. A host-wide traffic class "
    "(/sys/class/infiniband/*/tc/1/traffic_class) overrides NCCL_IB_TC, so clear it first."
)
_OWN_VALUES = "--dscp gives the values that your switches are set up for."


def job_speedups(result: Answer) -> Floats:
    """Each job's time under the baseline over its own; 1 with no baseline."""
    ours = result.details.job_time
    return ratios(ours if result.against is None else result.against.step_time, ours)


def slowdowns_by_others(result: Answer) -> Floats:
    """Each job's time over its time alone; 1 where that is unknown."""
    return ratios(result.details.job_time, per_step(result.instance, result.details.job_alone))


def gains_sentence(result: Answer) -> list[str]:
    """How many jobs gain and lose against the baseline."""
    if result.against is None:
        return []
    speedup = job_speedups(result)
    gain = int(np.sum(speedup > 1 + SAME))
    lose = int(np.sum(speedup < 1 - SAME))
    against = f"Against {method_name(result.against.method)}"
    if not gain and not lose:
        return [f"{against}, no job gains or loses."]
    gains = f"{counted(gain, 'job')} {'gains' if gain == 1 else 'gain'}"
    return [f"{against}, {gains} and {lose:,} {'loses' if lose == 1 else 'lose'}."]


def winners_and_losers(result: Answer) -> list[tuple[str, str]]:
    speedup = job_speedups(result)
    order = np.argsort(-speedup, kind="stable")
    groups = {
        "Gain most": order[speedup[order] > 1 + SAME],
        "Lose most": order[speedup[order] < 1 - SAME][::-1],
    }
    names = result.instance.job_ids
    return [
        (label, ", ".join(f"{names[j][:40]} ({change(speedup[j])})" for j in jobs[:3]))
        for label, jobs in groups.items()
        if len(jobs)
    ]


def job_table(result: Answer, most: int) -> tuple[list[list[str]], str]:
    """The rows of the longest jobs, and what their columns mean. Empty columns are left out."""
    instance, details = result.instance, result.details
    shown = np.sort(np.argsort(-details.job_time, kind="stable")[:most])
    names = [instance.job_ids[j] for j in shown]
    time = time_format(result)

    figures = {"recorded": recorded_times(result)}
    if len(instance.job_ids) > 1:
        figures["alone"] = per_step(instance, details.job_alone)
    if result.against is not None:
        figures[f"with {result.against.method}"] = result.against.step_time
    figures[f"with {result.method}"] = details.job_time
    figures["model's error"] = modelled_times(result) / figures["recorded"] - 1
    local = np.minimum(per_step(instance, details.job_local), details.job_time)
    in_hosts = local - per_step(instance, details.job_compute)
    without_network = per_step(instance, details.job_without_network)
    notes = []
    if np.count_nonzero(instance.steps) > 1:
        notes.append("Steps are timed while all jobs run.")
    if can_advise(result) and details.job_compute.any():
        figures["network"] = np.maximum(1 - ratios(without_network, details.job_time), 0)
        notes.append('"network" is the part that an infinitely fast network would save.')
    if result.local_share:
        figures["in hosts"] = np.where(in_hosts > 0, ratios(in_hosts, details.job_time), 0)
        notes.append('"in hosts" is the part spent on links inside hosts.')

    columns = {"job": names}
    if (placement := instance.provenance.placement) is not None:
        columns[f"{rank_noun(instance)}s"] = [f"{placement.gpus(job):,}" for job in names]
        columns["hosts"] = [f"{len(placement.hosts(job)):,}" for job in names]
    formats = {"model's error": signed_percent, "network": share_text, "in hosts": share_text}
    for title, values in figures.items():
        if not np.isnan(values[shown]).all():
            show = formats.get(title, time)
            columns[title] = ["-" if np.isnan(value) else show(value) for value in values[shown]]
    if len(shown) < len(instance.job_ids):
        notes.append(f"These are the {len(shown)} longest of {len(instance.job_ids):,} jobs.")
    return [list(columns), *map(list, zip(*columns.values(), strict=True))], " ".join(notes)


def plan_sentences(result: Answer) -> list[str]:
    if (plan := result.details.job_plan) is None:
        return []
    rows = result.job_classes()
    ours = weighted_mean(result, np.array([row["slowdown"] for row in rows]))
    fair = weighted_mean(result, np.array([row["fair_slowdown"] for row in rows]))
    best = "the best of all plans" if plan.exact else "the best plan found"
    if fair < ours * (1 + SAME):
        return [f"Classes do not help: even with {best}, the mean slowdown stays {ours:.3g}."]
    return [f"With {best}, the mean slowdown is {ours:.3g}, against {fair:.3g} with fair sharing."]


def plan_table(result: Answer) -> tuple[list[list[str]], str]:
    """The rows of a plan for jobs, and how to apply it; or nothing."""
    if result.details.job_plan is None:
        return [], ""
    rows = [["job", "class", "DSCP", "setting", "slowdown", "against fair"]]
    rows += [
        [
            row["job"],
            str(row["class"]),
            str(row["dscp"]),
            f"NCCL_IB_TC={row['nccl_ib_tc']}",
            f"{row['slowdown']:.2f}",
            change(row["fair_slowdown"] / row["slowdown"]),
        ]
        for row in result.job_classes()
    ]
    return rows, _HOW_TO_APPLY if result.details.dscp else f"{_HOW_TO_APPLY} {_OWN_VALUES}"
