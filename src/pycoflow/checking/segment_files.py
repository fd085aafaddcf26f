"""Anyone's segments in, the checker's verdict out."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from pycoflow.checking.checker import MOST_NAMED, Verdict, Violation, check
from pycoflow.checking.routes import with_claimed_routes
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
        seed: With "ecmp", also check each flow's route against the hash with this seed.
        **network: The network options, such as `fabric`, `hosts`, `rack_size`, `network`, `rails`
            and `routing`, as described for `solve`, each with one value.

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
    problem = Problem(instance, 1, mode, objective, fabric_of(cores, network), seed or 0)
    tolerance = amount(tolerance, "tolerance", "the options")

    def checked(schedule: Schedule, time_error: float) -> Verdict:
        routed, misrouted = with_claimed_routes(problem, schedule, seed is not None)
        verdict = check(routed, schedule, tolerance, time_error)
        # A refused route is left empty, which the checker would report a second time.
        others = [v for v in verdict.violations if not (misrouted and v.kind == "route")]
        return replace(verdict, violations=(*misrouted, *others))

    if isinstance(segments, Schedule):
        return checked(segments, float(np.spacing(0.0)))
    schedule, table, misnamed = read_segments(segments, problem.instance, _route_columns(problem))
    # Written on the input's own clock, times are only as fine as floats are near its origin.
    verdict = checked(schedule, 2 * float(np.spacing(instance.origin)))

    def placed(violation: Violation) -> Violation:
        row = re.match(r"segment (\d+) ", violation.message)
        if row is None:
            return violation
        return violation._replace(
            message=f"{table.place(int(row[1]))}: the segment {violation.message[row.end() :]}"
        )

    named = (Violation("segment", message) for message in misnamed[:MOST_NAMED])
    return replace(verdict, violations=(*named, *map(placed, verdict.violations)))


def _route_columns(problem: Problem) -> list[str]:
    """The columns that say something about routes on this network."""
    network = problem.topology.network
    spines = len(network.wiring.spines)
    if spines:
        return ["spine", "route"] if spines > 1 or problem.fabric.routing != "spray" else []
    return ["route"] if network.is_inner.any() else []
