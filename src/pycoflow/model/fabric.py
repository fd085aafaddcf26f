"""The description of a network: its cores, its hosts' rates, and its racks, rails or cables."""

from __future__ import annotations

import graphlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

from pycoflow.errors import InputError, check_choice, quote
from pycoflow.model.draft import amount, name
from pycoflow.model.instance import Instance
from pycoflow.model.limits import check_limit, whole_number
from pycoflow.model.network.cables import Cable, Cables
from pycoflow.model.network.degrading import parse_degrade
from pycoflow.model.network.rates import PLACE, WIDEST, Rate
from pycoflow.model.units import duration_ms

ROUTINGS = ("spray", "ecmp", "planned")
AUTO = "auto"
"""The default routing, until a `Problem` settles it: spraying where that applies, or else ECMP."""
_GIVE_RACKS = "Give --rack-size, or --hosts with a rack column."


class _Frozen(dict[str, Any]):
    """A mapping that cannot change, and that can be hashed and pickled."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("a Fabric cannot be changed. Make another with dataclasses.replace.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Frozen, (dict(self),)


@dataclass(frozen=True, kw_only=True)
class Fabric:
    """Parallel cores, each of which joins all hosts, through one switch or a network of them.

    A rate is a number (size a time unit) or has a unit ("25Gbps"), and holds on a core of speed 1.

    Raises:
        InputError: A value is wrong, or two contradict each other.
    """

    core_speeds: Sequence[float] = (1.0,)
    """One core for each, as a multiple of every rate."""
    host_rates: Mapping[str, Rate | None] = field(default_factory=dict)
    """Every host with its rate, where None is the instance's; or empty, for that rate all round."""
    racks: Mapping[str, str] = field(default_factory=dict)
    """Every host with its rack; or empty."""
    rack_size: int | None = None
    """In place of `racks`: so many hosts to a rack, in their names' natural order."""
    oversubscription: float = 1.0
    """A rack's uplink is its hosts' total rate over this. Text such as "4:1" is read too."""
    uplinks: Mapping[str, Rate] = field(default_factory=dict)
    """Racks whose uplink has a rate of its own."""
    spines: int = 1
    """The spine switches of each core or pod. Each carries an equal part of every rack's uplink."""
    routing: str = AUTO
    """How flows use their shortest paths: "spray", "ecmp" or "planned". The default is "spray", or
    "ecmp" on a network where that does not apply.
    """
    draws: int | None = None
    """With "ecmp", how many hash seeds are run. By default 1, or 5 in `compare`."""
    rtt: float | str = 0.0
    """The round-trip time, in the instance's time unit or as text such as "10us"."""
    pod_size: int | None = None
    """So many racks to a pod, in their names' natural order. Pods are joined by a third tier."""
    pods: Mapping[str, str] = field(default_factory=dict)
    """In place of `pod_size`: every rack with its pod; or empty."""
    pod_oversubscription: float = 1.0
    """A pod's uplink is the total rate of its racks' uplinks over this."""
    switches: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """In place of racks and pods: every switch with the hosts or the switches below it."""
    network: Iterable[Cable] | None = None
    """In place of all those: each cable as (a, b, rate). `host_rates` then names idle hosts."""
    rails: int = 1
    """Each host has so many ports, on as many copies of the network, which share every flow."""
    degrade: Mapping[str, float | str] = field(default_factory=dict)
    """Cables ("a:b"), nodes or rails, with the share of its rate that each has left."""

    def __post_init__(self) -> None:
        for key, value in self._normalised().items():
            object.__setattr__(self, key, value)
        check_limit("cores", whole_number("the number of cores", self.cores, 1), PLACE)
        check_limit("spines", whole_number("--spines", self.spines, 1), PLACE)
        check_limit("rails", whole_number("--rails", self.rails, 1), PLACE)
        self._check_cables()
        self._check_racks()
        self._check_pods()
        self._check_routing()
        _round_trip_time(self.rtt)

    def _normalised(self) -> dict[str, Any]:
        if isinstance(self.core_speeds, str) or not isinstance(self.core_speeds, Iterable):
            raise InputError(f"core speeds are a list of numbers, not {quote(self.core_speeds)}.")
        values: dict[str, Any] = {
            "core_speeds": tuple(_factor(speed, "a core's speed") for speed in self.core_speeds),
            "network": None if self.network is None else Cables.of(self.network),
            "degrade": _Frozen(parse_degrade(self.degrade)),
        }
        for key in ("oversubscription", "pod_oversubscription"):
            ratio = _ratio(getattr(self, key), f"--{key.replace('_', '-')}")
            values[key] = _factor(ratio, f"the {key.replace('_', ' ')}")
        for key in ("host_rates", "racks", "uplinks", "pods", "switches"):
            if not isinstance(given := getattr(self, key), Mapping):
                raise InputError(f"{key} must be a mapping by name, not {quote(given)}.")
            values[key] = _Frozen(
                (name(k, "a name", key), _entry(v, key)) for k, v in given.items()
            )
        if self.routing == AUTO and self.network is None and not self.switches:
            has_detours = self.has_racks and 0 in values["degrade"].values()
            values["routing"] = AUTO if has_detours else "spray"
        return values

    def _check_cables(self) -> None:
        if self.network is None:
            return
        for option, is_given in {
            "--rack-size": self.rack_size is not None,
            "the racks of --hosts": self.has_racks,
            "the rates of --hosts": any(rate is not None for rate in self.host_rates.values()),
            "--oversubscription": self.oversubscription != 1 or self.uplinks,
            "--spines": self.spines > 1,
            "--pod-size": self.has_pods,
            "--pod-oversubscription": self.pod_oversubscription != 1,
        }.items():
            if is_given:
                raise InputError(
                    f"--network already lists every cable, and conflicts with {option}. Drop one."
                )

    def _check_racks(self) -> None:
        if self.rack_size is not None:
            whole_number("the rack size", self.rack_size, 1)
            if self.racks:
                raise InputError(
                    "--rack-size and the hosts' rack column both say what the racks are. Drop one."
                )
        if self.switches and (self.racks or self.rack_size or self.has_pods):
            raise InputError(
                "the switches of --hosts already say what the racks and pods are. "
                "Drop --rack-size and --pod-size."
            )
        for switch, children in self.switches.items():
            if len({child in self.switches for child in children}) != 1:
                raise InputError(
                    f"{PLACE}: switch {quote(switch)} must have either hosts or switches below it."
                )
        if not self.has_racks and (self.oversubscription != 1 or self.uplinks):
            raise InputError(
                f"--oversubscription is of racks' uplinks, but there are no racks. {_GIVE_RACKS}"
            )

    def _check_pods(self) -> None:
        if self.pod_size is not None:
            whole_number("--pod-size", self.pod_size, 1)
            if self.pods:
                raise InputError(
                    "--pod-size and the hosts' pod column both say what the pods are. Drop one."
                )
        if self.has_pods and not self.has_racks:
            raise InputError(f"a pod is a group of racks, but there are no racks. {_GIVE_RACKS}")
        levels = max(switch_levels(self.switches).values(), default=0)
        if self.pod_oversubscription != 1 and not self.has_pods and levels < 3:
            raise InputError(
                "--pod-oversubscription is of pods' uplinks, but there are no pods. Give "
                "--pod-size, or --hosts with a pod column or with three levels of switches."
            )

    def _check_routing(self) -> None:
        if self.routing != AUTO:
            check_choice("routing", self.routing, ROUTINGS)
        has_paths = self.has_racks or self.network is not None
        if not has_paths and (self.spines > 1 or self.routing != "spray"):
            option = "--spines" if self.spines > 1 else f"--routing {self.routing}"
            raise InputError(
                f"{option} is for traffic between racks, but there are no racks. {_GIVE_RACKS}"
            )
        if self.draws is not None:
            check_limit("draws", whole_number("--draws", self.draws, 1), PLACE)
            if self.routing not in ("ecmp", AUTO):
                raise InputError(
                    f"--draws repeats the ECMP hash, but the routing is {self.routing}. "
                    "Give --routing ecmp, or drop --draws."
                )

    @property
    def cores(self) -> int:
        """The number of cores."""
        return len(self.core_speeds)

    @property
    def nics_per_host(self) -> int:
        """The number of network cards in each host."""
        return self.cores * self.rails

    def count_racks(self, hosts: int) -> int:
        """Count the racks.

        Args:
            hosts: The number of hosts, which matters only with `rack_size`.

        Returns:
            The number of racks that those hosts occupy.
        """
        if self.switches:
            return sum(children[0] not in self.switches for children in self.switches.values())
        hosts = max(hosts, len(self.host_rates))
        return -(-hosts // self.rack_size) if self.rack_size else len(set(self.racks.values()))

    @property
    def has_racks(self) -> bool:
        """Whether the hosts are grouped into racks."""
        return bool(self.racks or self.switches) or self.rack_size is not None

    @property
    def has_pods(self) -> bool:
        """Whether the racks are grouped into pods."""
        return bool(self.pods) or self.pod_size is not None


def count_pods(fabric: Fabric, hosts: int) -> int:
    if fabric.pod_size:
        return -(-fabric.count_racks(hosts) // fabric.pod_size)
    levels = list(switch_levels(fabric.switches).values())
    return levels.count(2) if 3 in levels else len(set(fabric.pods.values()))


def _entry(value: Any, key: str) -> Any:
    """A value of the mapping that `key` names, in its standard form."""
    if key in ("racks", "pods"):
        return name(value, f"a {key[:-1]}", key)
    if key != "switches":
        return value
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise InputError(f"switches: a switch has a list of names below it, not {quote(value)}.")
    return tuple(dict.fromkeys(name(child, "a name", key) for child in value))


def identical_cores(count: int) -> Fabric:
    check_limit("cores", whole_number("cores", count, 1), PLACE)
    return Fabric(core_speeds=(1.0,) * count)


def _round_trip_time(given: float | str) -> tuple[float, bool]:
    """The time, and whether it was written with a unit."""
    number: Any = given
    if isinstance(given, str):
        if (milliseconds := duration_ms(given)) is not None:
            return amount(milliseconds, "--rtt", PLACE), True
        if given.strip().startswith("-"):
            raise InputError(
                f"--rtt is a round-trip time, so it cannot be negative: {quote(given)}."
            )
        try:
            number = float(given)
        except ValueError:
            raise InputError(f'--rtt takes a time such as "10us", not {quote(given)}.') from None
    return amount(number, "--rtt, the round-trip time,", PLACE), False


def rtt_of(fabric: Fabric, instance: Instance) -> float:
    """The round-trip time in the instance's time unit."""
    rtt, has_unit = _round_trip_time(fabric.rtt)
    if rtt and has_unit and instance.time_unit is None:
        raise InputError(
            f"--rtt {quote(fabric.rtt)} has a unit, but the input's times have none. Give it as a "
            'plain number, or name the unit of the sizes, as in a column "size_mb".'
        )
    if rtt and instance.provenance.round_trips_error:
        raise InputError(instance.provenance.round_trips_error)
    return rtt


def _ratio(value: Any, option: str) -> Any:
    """The number in a text such as "4" or "4:1"."""
    if not isinstance(value, str):
        return value
    hosts, _, uplink = value.partition(":")
    try:
        return float(hosts) / float(uplink or 1)
    except (ValueError, ZeroDivisionError):
        raise InputError(
            f'{option} takes numbers such as 4 or "4:1", not {quote(value)}.'
        ) from None


def _factor(value: Any, what: str) -> float:
    if not 1 / WIDEST <= (number := amount(value, what, PLACE)) <= WIDEST:
        raise InputError(
            f"{PLACE}: {what} must be from {1 / WIDEST:g} to {WIDEST:g}, not {quote(value)}."
        )
    return number


def switch_levels(switches: Mapping[str, Sequence[str]], place: str = PLACE) -> dict[str, int]:
    """Each switch's level, which is 1 above hosts, and otherwise one more than its highest child's.

    Children come before their parents.

    Raises:
        InputError: Some switches are each other's children.
    """
    below = {
        switch: [c for c in children if c in switches] for switch, children in switches.items()
    }
    try:
        order = list(graphlib.TopologicalSorter(below).static_order())
    except graphlib.CycleError as error:
        raise InputError(
            f"{place}: switch {quote(error.args[1][0])} is below itself. List under each switch "
            "only those of a lower level."
        ) from None
    level: dict[str, int] = {}
    for switch in order:
        level[switch] = 1 + max((level[child] for child in below[switch]), default=0)
    return level
