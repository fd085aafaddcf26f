"""Anyone's segments in, the checker's verdict out."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from pycoflow.checking.checker import MOST_NAMED, Verdict, Violation, check
from pycoflow.checking.spines import with_claimed_spines
from pycoflow.formats.hosts import FabricOptions, fabric_of
from pycoflow.formats.read_in_subprocess import fork_safe
from pycoflow.formats.tables.segments import read_segments
from pycoflow.model.draft import amount
from pycoflow.model.fabric import Fabric
from pycoflow.model.instance import Instance
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule


@fork_safe
def verify(
    instance: Instance,
    segments: Any,
    *,
    cores: int | Fabric | None = None,
    mode: str = "divisible",
    objective: str = "completion",
    tolerance: float = 1e-6,
    seed: int | None = None,
    **network: Unpack[FabricOptions],
) -> Verdict:
    """Check a schedule from any tool. An invalid schedule is reported, not raised.

    Args:
        instance: The coflows that the schedule is for.
        segments: A file or a data frame with the columns of segments.csv, or a `Schedule`.
        cores: The number of identical network cores. The default is 1.
        mode: "divisible" lets a coflow's flows use different cores, and "indivisible" does not.
        objective: What to minimise: "completion", "job-completion", "makespan" or "late".
        tolerance: The relative error that is allowed in a flow's size and in a link's rate.
        seed: With "ecmp", also check each flow's spine against the hash with this seed.
        **network: The network options `fabric`, `core_speeds`, `hosts`, `rack_size`,
            `oversubscription`, `spines`, `routing`, `draws` and `rtt`, as described for `compare`,
            each with one value.

    Returns:
        Whether the schedule is valid, its value, and the first violations of each kind.

    Raises:
        InputError: The segments cannot be read, or an argument is wrong.

    Example:
        ```python
        instance = pycoflow.read("examples/pipeline.json")
        segments = pycoflow.solve(instance, method="sebf").segment_frame()
        print(pycoflow.verify(instance, segments).ok)
        ```
    """
    problem, tolerance = (
        Problem(instance, 1, mode, objective, fabric_of(cores, network), seed or 0),
        amount(tolerance, "tolerance", "the options"),
    )
    if isinstance(segments, Schedule):
        problem, misrouted = with_claimed_spines(problem, segments, seed is not None)
        verdict = check(problem, segments, tolerance, float(np.spacing(0.0)))
        return replace(verdict, violations=(*misrouted, *verdict.violations))
    has_spines = problem.fabric.spines > 1 or problem.fabric.routing != "spray"
    schedule, table, misnamed = read_segments(segments, instance, has_spines)
    problem, misrouted = with_claimed_spines(problem, schedule, seed is not None)
    # Written on the input's own clock, times are only as fine as floats are near its origin.
    verdict = check(problem, schedule, tolerance, 2 * float(np.spacing(instance.origin)))

    def placed(violation: Violation) -> Violation:
        row = re.match(r"segment (\d+) ", violation.message)
        if row is None:
            return violation
        return violation._replace(
            message=f"{table.place(int(row[1]))}: the segment {violation.message[row.end() :]}"
        )

    named = (Violation("segment", message) for message in misnamed[:MOST_NAMED])
    return replace(verdict, violations=(*named, *misrouted, *map(placed, verdict.violations)))
