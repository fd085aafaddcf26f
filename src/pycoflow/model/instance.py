"""The immutable problem data."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from pycoflow.errors import InputError
from pycoflow.model.arrays import Flags, Floats, Ids, Ints, owners, sum_by
from pycoflow.model.limits import check_limit, whole_number
from pycoflow.model.provenance import Provenance

_LEAST_LOCAL_SHARE = 1e-8
"""A link inside a host that is slower than this share of a port is lost in rounding."""


class Marker(IntEnum):
    """What an empty coflow stands for, if it only marks a point in its job. Reports hide these."""

    NONE = 0
    COMPUTE_END = 1
    STEP_END = 2
    """The end of one step of a training job."""
    JOB_START = 3
    """The job's time is counted from here."""

    @property
    def label(self) -> str:
        """As files spell it."""
        return self.name.lower().replace("_", "-")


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
    """Each flow's coflow, as an index into `coflow_ids`."""
    flow_src: Ids
    """Each flow's source, as an index into `port_names`."""
    flow_dst: Ids
    """Each flow's destination, as an index into `port_names`."""
    flow_size: Floats
    """Each flow's size, in `size_unit`."""
    release: Floats
    weight: Floats
    delay: Floats
    job: Ints
    """Each coflow's job, as an index into `job_ids`."""
    job_weight: Floats
    pred_start: Ints
    pred: Ints
    """Coflow k's predecessors are `pred[pred_start[k]:pred_start[k + 1]]`."""
    depth: Ints
    """The number of coflows on the longest path that ends with each coflow."""
    rate: float
    """What a port sends in one time unit."""
    size_unit: str | None
    """The unit of sizes, or None for bare numbers."""
    time_unit: str | None
    """The unit of times, or None for bare numbers."""
    provenance: Provenance = Provenance()  # noqa: RUF009
    deadline: Floats = field(default_factory=lambda: np.empty(0))
    """On the clock of `release`; infinite for a coflow with none."""
    port_speed: Floats = field(default_factory=lambda: np.empty(0))
    """Each port's rate as a multiple of `rate`, where the input gives them; or empty."""
    local_rate: Floats = field(default_factory=lambda: np.empty(0))
    """For a rank's port inside its host, its rate, and 0 for a port on the network; or empty."""
    marker: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Each coflow's `Marker`."""
    round_trips: Floats = field(default_factory=lambda: np.empty(0))
    """How many round-trip times after its last byte each coflow completes."""
    rails: int = 1
    """Into how many parts its flows between hosts are already cut, one for each rail."""

    def __post_init__(self) -> None:
        if not len(self.deadline):
            object.__setattr__(self, "deadline", np.full(self.num_coflows, np.inf))
        if not len(self.marker):
            object.__setattr__(self, "marker", np.zeros(self.num_coflows, np.int64))
        if not len(self.round_trips):
            object.__setattr__(self, "round_trips", self.usual_round_trips())
        if (self.local_rate[self.local_rate > 0] < _LEAST_LOCAL_SHARE * self.rate).any():
            raise InputError(
                f"{self.provenance.name}: the local rate is less than {_LEAST_LOCAL_SHARE:g} of "
                'the port rate. Check the units of both, and write them as in "300GB/s".'
            )
        for each in fields(self):
            value = getattr(self, each.name)
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def num_coflows(self) -> int:
        """The number of coflows, including markers."""
        return len(self.coflow_ids)

    @property
    def num_flows(self) -> int:
        """The number of flows."""
        return len(self.flow_size)

    @property
    def num_ports(self) -> int:
        """The number of ports."""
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
        """Whether each coflow is a marker: an empty coflow that marks a point in its job."""
        marks: Flags = self.marker != Marker.NONE
        return marks

    @cached_property
    def steps(self) -> Ints:
        """For each job, how many times it runs its training trace; zero for any other job."""
        return np.bincount(self.job[self.marker == Marker.STEP_END], minlength=len(self.job_ids))

    @cached_property
    def ranks_per_host(self) -> int:
        """The most ranks of training jobs on one host. They share the host's port."""
        if (placement := self.provenance.placement) is not None:
            return placement.most_ranks_on_a_host()
        # Files of release 0.3 and tables list no ranks, but an all-reduce of n ranks takes n - 1
        # round trips, and each of its rings leaves each of its hosts once.
        rings = [
            k
            for k, name in enumerate(self.coflow_ids if self.steps.any() else ())
            if name.endswith(" gradients") or "all-reduce #" in name
        ]
        flows = np.isin(self.flow_coflow, rings) & self.on_network[self.flow_src]
        coflow = self.flow_coflow[flows].astype(np.int64)
        senders, count = np.unique(
            coflow * self.num_ports + self.flow_src[flows], return_counts=True
        )
        coflow = senders // self.num_ports
        in_each_ring = np.maximum((self.round_trips[coflow] + 1) // np.bincount(coflow)[coflow], 1)
        rings_on_host = count // (self.provenance.parts * self.rails)
        return int((in_each_ring * rings_on_host).max(initial=1))

    @property
    def has_deadlines(self) -> bool:
        """Whether any coflow has a deadline."""
        return bool(np.isfinite(self.deadline).any())

    @property
    def on_network(self) -> Flags:
        """Whether each port is a host's port on the network, and not a rank's inside a host."""
        return self.local_rate == 0 if len(self.local_rate) else np.ones(self.num_ports, bool)

    def usual_round_trips(self) -> Floats:
        """The default of `round_trips`.

        Returns:
            For each coflow, 1 if it sends data and otherwise 0.
        """
        return np.sign(sum_by(self.flow_coflow, self.flow_size, self.num_coflows))

    def predecessors(self, coflow: int) -> Ints:
        """List the direct predecessors of a coflow.

        Args:
            coflow: An index into `coflow_ids`.

        Returns:
            Their indices into `coflow_ids`.
        """
        return self.pred[self.pred_start[coflow] : self.pred_start[coflow + 1]]

    def arcs(self) -> tuple[Ints, Ints]:
        """List the precedence arcs.

        Returns:
            The index of each arc's earlier coflow, and that of its later coflow.
        """
        return self.pred, owners(self.pred_start)

    def split(self, parts: int) -> Instance:
        """Cut each flow into equal flows, which may use different cores.

        Args:
            parts: The number of parts for each flow.

        Returns:
            A new instance.

        Raises:
            InputError: The number is wrong, or the result would exceed the size limits.
        """
        check_limit("flows", self.num_flows * whole_number("the split", parts, 1), "the split")
        provenance = self.provenance._replace(was_split=True, parts=self.provenance.parts * parts)
        chosen = replace(self, provenance=provenance)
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
        """Describe the instance.

        Returns:
            What `pycoflow info --json` prints.
        """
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
