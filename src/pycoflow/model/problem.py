"""An instance together with its fabric and objective."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pycoflow.errors import InputError, ScheduleError, check_choice, quote
from pycoflow.model.arrays import Flags, Floats, Ids, Ints
from pycoflow.model.fabric import AUTO, Fabric, count_pods, identical_cores, rtt_of
from pycoflow.model.instance import Instance
from pycoflow.model.latency import without_latency
from pycoflow.model.limits import check_limit, whole_number
from pycoflow.model.network.building import network_key
from pycoflow.model.network.cables import Cables
from pycoflow.model.network.routing import Routing
from pycoflow.model.objectives import LATE, OBJECTIVES, Objective, Terms
from pycoflow.model.topology import CannotSpray, Links, Topology

MODES = ("divisible", "indivisible")
ON_TIME = 1e-6
"""A coflow is on time if it passes its deadline by at most this part of the time it was allowed."""
_ONE_CORE = Fabric()


class Reduction(NamedTuple):
    """A problem without its round trips, as `latency` describes."""

    problem: Problem
    """Its first coflows and all its flows are those of the original."""
    offset: float
    """The original's value less this one's."""
    latency: Floats
    source: Ints
    """For each added coflow, the original coflow that it follows."""

    def completion(self, original: Floats) -> Floats:
        """The reduced problem's completion times, from the original's."""
        sent = original - self.latency
        return np.append(sent, sent[self.source] + self.problem.instance.delay[len(sent) :])


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be minimised, and on which fabric.

    Times here are measured from `instance.origin`.
    """

    instance: Instance
    cores: int = 1
    mode: str = "divisible"
    objective_name: str = "completion"
    fabric: Fabric = field(default=_ONE_CORE)
    """If this is given, it decides `cores`."""
    seed: int = 0
    """Of the ECMP hash."""
    routes: Ids | None = None
    """A row for each flow, with the network's links on its route, filled up with -1. None with
    spraying, and with planned routing until it is planned.
    """
    original: Problem | None = None
    """The user's problem, if this one is its `reduction`."""
    routing: Routing | None = field(default=None, repr=False)
    """That of an earlier problem, which is used again if the network and the hosts are the same."""
    topology: Topology = field(init=False)
    rtt: float = field(init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.instance, Instance):
            raise InputError(
                f"expected an instance, not {quote(self.instance)}. Use pycoflow.read."
            )
        fabric = identical_cores(self.cores) if self.fabric is _ONE_CORE else self.fabric
        object.__setattr__(self, "fabric", fabric)
        object.__setattr__(self, "cores", fabric.cores)
        check_limit("ports × cores", self.instance.num_ports * fabric.nics_per_host, "the fabric")
        check_choice("mode", self.mode, MODES)
        check_choice("objective", self.objective_name, OBJECTIVES)
        object.__setattr__(self, "rtt", rtt_of(fabric, self.instance))
        routing = self.routing
        if routing is None or routing.key != network_key(fabric, self.instance):
            routing = Routing(fabric, self.instance)
        object.__setattr__(self, "routing", routing)
        object.__setattr__(self, "instance", routing.cut_for_rails(self.instance))
        if self.original is None:
            routing.check_connected(self.instance)
        object.__setattr__(self, "topology", self._settled_topology(routing))

    def _settled_topology(self, routing: Routing) -> Topology:
        """This also settles the default routing, and draws ECMP's routes."""
        if self.fabric.routing == AUTO:
            try:
                topology = Topology(self.fabric, self.instance, routing, self.routes)
                settled = "spray"
            except CannotSpray:
                settled = "ecmp"
            object.__setattr__(self, "fabric", replace(self.fabric, routing=settled))
            if settled == "spray":
                return topology
        if self.fabric.routing == "ecmp" and self.routes is None:
            seed = whole_number("the seed", self.seed, 0)
            object.__setattr__(self, "routes", routing.hashed_routes(self.instance, seed))
        return Topology(self.fabric, self.instance, routing, self.routes)

    @cached_property
    def reduction(self) -> Reduction:
        """The same problem without round trips. Methods and bounds work on that."""
        latency = self.rtt * self.instance.round_trips
        if not latency.any():
            return Reduction(self, 0.0, latency, np.empty(0, np.int64))
        instance, earlier_by, source = without_latency(self.terms, latency)
        offset = self.objective.shift(self.terms, earlier_by)
        return Reduction(replace(self, instance=instance, original=self), offset, latency, source)

    @property
    def needs_routes(self) -> bool:
        """Whether its routes are still to be planned."""
        return self.fabric.routing == "planned" and self.routes is None

    def with_routes(self, routes: Ids) -> Problem:
        return replace(self, routes=routes)

    def redrawn(self, seed: int) -> Problem:
        """The problem under another seed of the ECMP hash."""
        return replace(self, seed=seed, routes=None)

    def restricted_to(self, instance: Instance, flows: Flags) -> Problem:
        """The problem of an instance that has only these flows, each on the route that it has."""
        return replace(
            self, instance=instance, routes=None if self.routes is None else self.routes[flows]
        )

    @property
    def users_instance(self) -> Instance:
        """The instance as the user gave it, for plug-ins."""
        return (self.original or self).instance

    @property
    def objective(self) -> Objective:
        return OBJECTIVES[self.objective_name]

    @property
    def links(self) -> Links:
        return self.topology.links

    def describe(self) -> dict[str, Any]:
        """The fabric, as JSON has it."""
        hosts = int(self.instance.on_network.sum())
        cables = self.fabric.network
        return {
            "core_speeds": list(self.fabric.core_speeds),
            "rate": self.instance.rate,
            "racks": self.fabric.count_racks(hosts),
            "oversubscription": self.fabric.oversubscription,
            "spines": self.fabric.spines,
            "routing": self.fabric.routing,
            "rtt": self.rtt,
            "pods": count_pods(self.fabric, hosts),
            "pod_oversubscription": self.fabric.pod_oversubscription,
            "rails": self.fabric.rails,
            "network": None if cables is None else Cables.of(cables).source,
            "degrade": dict(self.fabric.degrade),
        }

    @property
    def size(self) -> int:
        """Flows, coflows and links together."""
        instance = self.instance
        return instance.num_flows + instance.num_coflows + self.cores * len(self.links.capacity)

    @property
    def splits(self) -> bool:
        """Whether a coflow can really use several cores."""
        return self.mode == "divisible" and self.cores > 1

    @property
    def is_papers(self) -> bool:
        """Whether the paper's programs and its guarantee apply."""
        return self.links.ideal and self.objective.linear

    @property
    def grouped(self) -> bool:
        """Whether the objective counts some coflows only together."""
        return len(self.group_weight) < self.instance.num_coflows

    @cached_property
    def terms(self) -> Terms:
        instance = self.instance
        counted_from = instance.release - instance.origin
        allowed = np.maximum(instance.deadline - instance.release, 0)
        due = instance.deadline - instance.origin + ON_TIME * allowed
        if self.original is not None:  # Both must have the same allowance for rounding.
            latency = self.rtt * self.original.instance.round_trips
            due[: len(latency)] = self.original.due - latency
            counted_from[: len(latency)] -= latency
        return Terms(instance, *self.objective.groups(instance), due, counted_from)

    @property
    def group(self) -> Ints:
        return self.terms.group

    @property
    def group_weight(self) -> Floats:
        return self.terms.group_weight

    def group_times(self, times: Floats) -> Floats:
        return self.terms.group_times(times)

    @property
    def due(self) -> Floats:
        return self.terms.due

    def late_weight(self, completion: Floats) -> float:
        return LATE.score(self.terms, completion)

    def on_time(self, late_weight: float) -> float | None:
        """The share of the weight with deadlines that is left; None if there is none."""
        whole = float(self.instance.weight[np.isfinite(self.due)].sum())
        return max(1 - late_weight / whole, 0.0) if whole else None

    def value(self, completion: Floats) -> float:
        return self.objective.score(self.terms, completion)

    @cached_property
    def base(self) -> float:
        """What the gap is measured from: the part of the value that releases alone explain."""
        return self.objective.base(self.terms)

    def absolute(self, value: float) -> float:
        """A value on the input's own clock."""
        origin = np.full(len(self.group_weight), self.instance.origin)
        return value + self.objective.shift(self.terms, origin)

    def is_within(self, value: float, bound: float, aim: float) -> bool:
        gap = self.gap(value, bound)
        return gap is not None and gap <= aim

    def excess(self, value: float, bound: float, aim: float) -> float:
        """How much lower the value would have to be for its gap to be the aim."""
        within = self.is_within(value, bound, aim)
        return 0.0 if within else value - bound - aim * (bound - self.base)

    def gap(self, value: float, bound: float) -> float | None:
        return relative_gap(value, bound, self.base)


def relative_gap(value: float, bound: float, base: float) -> float | None:
    """The gap net of the base; zero within rounding, and None if the bound says nothing."""
    excess = value - bound
    if excess <= 1e-9 * (value - base) + 1e-14 * value:
        return 0.0
    return excess / (bound - base) if bound > base else None


def checked_bound(bound: float, by: str, value: float, base: float) -> float:
    """The bound to report beside a checked value. It is lowered to the value only by rounding.

    The checker allows sizes and rates a relative error of 1e-6, so a value can be that much low.

    Raises:
        ScheduleError: The bound is further above the value, so one of the two is wrong.
    """
    if not bound - value <= 1e-6 * abs(value - base) + 1e-11 * value:
        raise ScheduleError(
            f"the bound {bound!r}, by {by}, is above the checked value {value!r}. "
            "This is a bug in pycoflow: please report it, with the input."
        )
    return min(bound, value)
