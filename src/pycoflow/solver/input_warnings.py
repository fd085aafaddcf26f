"""Warnings about problems that are valid, but probably not what the user meant."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np

from pycoflow.errors import warn
from pycoflow.methods.method import Method
from pycoflow.methods.options import Options
from pycoflow.methods.table import Kind
from pycoflow.model.answer import Answer
from pycoflow.model.fabric import Fabric
from pycoflow.model.instance import Instance
from pycoflow.model.network_warnings import warn_about_networks
from pycoflow.model.problem import Problem
from pycoflow.model.units import duration_ms


def warn_about(problems: Sequence[Problem]) -> None:
    """The problems share one instance. Each kind of warning is given once."""
    instance = problems[0].instance
    if problems[0].objective.counts_deadlines and not instance.has_deadlines:
        warn("no coflow has a deadline, so none can be late. Give them in a deadline column.")
    warn_about_networks(problems)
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


def warn_of_idle_options(
    runs: Sequence[Options], against: Method | Literal[False] | None, fabrics: Sequence[Fabric]
) -> None:
    """Warn of each option that has no effect on any of the runs. `against` is as it was asked."""
    options = runs[0]
    labels = list(dict.fromkeys(run.method.label for run in runs))
    methods = labels[0] if len(labels) == 1 else "these methods"
    if options.quick_bound and all(run.needs_lp for run in runs):
        warn(f"--quick-bound has no effect on {methods}, since the linear program is needed.")
    if options.quick_bound and not any(run.needs_lp for run in runs):
        repeats = any(fabric.routing == "planned" or (fabric.draws or 1) > 1 for fabric in fabrics)
        cause = "with --quick-bound, since there is no search and the bound is not improved"
        if options.gap is not None:
            warn(f"--gap has no effect on {methods} {cause}. Drop one of the two options.")
        if options.time_limit is not None and not (against or repeats):
            warn(f"--time-limit has no effect on {methods} {cause}. Drop one of the two options.")
    simulated = any(run.kind is Kind.POLICY or run.classes for run in runs)
    simulated |= bool(against and against.kind is Kind.POLICY)
    if options.interval is not None and not simulated:
        warn(f"--interval has no effect on {methods}. It applies to policies and to --classes.")
    only_fair = all(run.method.name == "fair" for run in runs)
    if only_fair and any((run.classes or 1) > 1 for run in runs):
        warn("--classes has no effect on fair sharing, which puts all flows into one class.")


def warn_if_contradicted(results: Sequence[Answer]) -> None:
    """Warn if the input's recording contradicts every one of these results."""
    if results and results[0].instance.provenance.recording is not None:
        from pycoflow.report.accuracy import contradiction

        if all(messages := [contradiction(result) for result in results]):
            warn(f"{results[0].instance.provenance.name}: {messages[0]}")


def _is_split(instance: Instance) -> bool:
    """Whether the user chose a split, or the flows come in equal parts, as in a converted file."""
    columns = (instance.flow_coflow, instance.flow_src, instance.flow_dst, instance.flow_size)
    repeats = np.all([column[1:] == column[:-1] for column in columns], axis=0)
    return instance.provenance.was_split or 2 * int(repeats.sum()) >= instance.num_flows
