"""A plan of one class for each job: who gains, who loses, and how to apply it."""

from __future__ import annotations

import numpy as np

from pycoflow.model.answer import Answer
from pycoflow.report.wording import SAME, change, counted

HOW_TO_APPLY = (
    "Set each job's variable before it starts. NICs and switches must trust DSCP, give each of "
    "these DSCP values its own queue, and serve those queues in strict priority, class 0 first."
)


def plan_sentences(result: Answer) -> list[str]:
    if (plan := result.details.job_plan) is None:
        return []
    rows, weight = result.job_classes(), result.instance.job_weight
    ours, fair = (np.array([row[key] for row in rows]) for key in ("slowdown", "fair_slowdown"))
    means = [np.average(each, weights=weight if weight.any() else None) for each in (ours, fair)]
    best = "the best of all plans" if plan.exact else "the best plan found"
    if not plan.job_class.any():
        return [f"One class for all jobs is {best}: the mean slowdown is {means[0]:.3g}."]
    gain, lose = (int(np.sum(a < b * (1 - SAME))) for a, b in ((ours, fair), (fair, ours)))
    return [
        f"With {best}, the mean slowdown is {means[0]:.3g}, against {means[1]:.3g} with fair "
        f"sharing: {counted(gain, 'job')} {'gains' if gain == 1 else 'gain'} and {lose:,} "
        f"{'loses' if lose == 1 else 'lose'}."
    ]


def plan_rows(result: Answer) -> list[list[str]]:
    rows = [
        [
            row["job"],
            str(row["class"]),
            f"NCCL_IB_TC={row['nccl_ib_tc']}",
            f"{row['slowdown']:.2f}",
            change(row["fair_slowdown"] / row["slowdown"] if row["slowdown"] else None),
        ]
        for row in result.job_classes()
    ]
    return [["job", "class", "setting", "slowdown", "job time against fair"], *rows] if rows else []
