"""The immutable problem data."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pycoflow.model.arrays import Flags, Floats, Ids, Ints, owners
from pycoflow.model.limits import check_limit, whole_number

STEP_END = "end of step:done"
"""How the id of the marker ends that closes a step of a training job."""


class Provenance(NamedTuple):
    """Where an instance came from. No schedule depends on it."""

    name: str = ""
    files: tuple[str, ...] = ()
    """The absolute paths of all that was read, so that none is written over."""
    estimates: tuple[str, ...] = ()
    """Sentences on what the input does not say, and was estimated."""
    was_split: bool = False
    """Whether the user chose into how many parts each flow is cut."""


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """Coflows, their flows and their precedence, as read-only arrays.

    Make one with `read`, `Builder`, `from_matrices`, `from_frame` or `generate`, which check it.
    The `flow_` arrays follow the input's order. `release`, `weight`, `delay` and `job` follow
    `coflow_ids`, and `job_weight` follows `job_ids`.
    """

    coflow_ids: tuple[str, ...]
    port_names: tuple[str, ...]
    job_ids: tuple[str, ...]
    flow_coflow: Ids
    flow_src: Ids
    flow_dst: Ids
    flow_size: Floats
    release: Floats
    weight: Floats
    delay: Floats
    job: Ints
    job_weight: Floats
    pred_start: Ints
    pred: Ints
    """Coflow k's predecessors are `pred[pred_start[k]:pred_start[k + 1]]`."""
    depth: Ints
    """The number of coflows on the longest path that ends with each coflow."""
    rate: float
    """What a port sends in one time unit."""
    size_unit: str | None
    time_unit: str | None
    provenance: Provenance = Provenance()  # noqa: RUF009
    deadline: Floats = field(default_factory=lambda: np.empty(0))
    """On the clock of `release`; infinite for a coflow with none."""
    port_speed: Floats = field(default_factory=lambda: np.empty(0))
    """Each port's rate as a multiple of `rate`, where the input gives them; or empty."""

    def __post_init__(self) -> None:
        if not len(self.deadline):
            object.__setattr__(self, "deadline", np.full(self.num_coflows, np.inf))
        for each in fields(self):
            value = getattr(self, each.name)
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def num_coflows(self) -> int:
        return len(self.coflow_ids)

    @property
    def num_flows(self) -> int:
        return len(self.flow_size)

    @property
    def num_ports(self) -> int:
        return len(self.port_names)

    @property
    def mu(self) -> int:
        """The number of coflows on the longest path of the precedence graph (μ)."""
        return int(self.depth.max(initial=0))

    @cached_property
    def origin(self) -> float:
        """The earliest release. Work is done in time since then, which keeps epochs precise."""
        return float(self.release.min()) if self.num_coflows else 0.0

    @cached_property
    def markers(self) -> Flags:
        """The empty coflows "STEP:done", with which readers mark where a step's compute ends."""
        empty = np.bincount(self.flow_coflow, minlength=self.num_coflows) == 0
        marks: Flags = empty & (self.weight == 0)
        marks[marks] = [
            self.coflow_ids[k].rstrip("'").endswith(":done") for k in np.flatnonzero(marks)
        ]
        return marks

    @cached_property
    def steps(self) -> Ints:
        """For each job, how many times it runs its training trace; zero for any other job."""
        ends = [k for k in np.flatnonzero(self.markers) if self.coflow_ids[k].endswith(STEP_END)]
        return np.bincount(self.job[ends], minlength=len(self.job_ids))

    @property
    def has_deadlines(self) -> bool:
        return bool(np.isfinite(self.deadline).any())

    def predecessors(self, coflow: int) -> Ints:
        return self.pred[self.pred_start[coflow] : self.pred_start[coflow + 1]]

    def arcs(self) -> tuple[Ints, Ints]:
        """Each precedence arc's earlier and later coflow."""
        return self.pred, owners(self.pred_start)

    def split(self, parts: int) -> Instance:
        """The same, with each flow cut into so many equal flows. Raises InputError past a limit."""
        check_limit("flows", self.num_flows * whole_number("the split", parts, 1), "the split")
        chosen = replace(self, provenance=self.provenance._replace(was_split=True))
        if parts == 1:
            return chosen
        return replace(
            chosen,
            flow_coflow=self.flow_coflow.repeat(parts),
            flow_src=self.flow_src.repeat(parts),
            flow_dst=self.flow_dst.repeat(parts),
            flow_size=self.flow_size.repeat(parts) / parts,
        )

    def info(self) -> dict[str, Any]:
        """What `pycoflow info --json` prints."""
        return {
            "format": 1,
            "ports": self.num_ports,
            "coflows": self.num_coflows,
            "flows": self.num_flows,
            "mu": self.mu,
            "total_size": float(self.flow_size.sum()),
            "jobs": len(self.job_ids),
            "arcs": len(self.pred),
            "deadlines": int(np.isfinite(self.deadline).sum()),
            "first_release": self.origin,
            "last_release": float(self.release.max(initial=0)),
            "rate": self.rate,
            "size_unit": self.size_unit,
            "time_unit": self.time_unit,
        }

    def __repr__(self) -> str:
        return (
            f"<Instance: {self.num_coflows:,} coflows, {self.num_flows:,} flows, "
            f"{self.num_ports:,} ports, mu {self.mu}>"
        )
