"""The network: its cores, its hosts' rates and its racks."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np

from pycoflow.errors import InputError, check_choice, quote, suggest
from pycoflow.model.arrays import Flags, Floats, Ints, sum_by
from pycoflow.model.draft import amount, name
from pycoflow.model.host_names import match_hosts, natural
from pycoflow.model.instance import Instance
from pycoflow.model.limits import check_limit, whole_number
from pycoflow.model.units import duration_ms, port_rate

Rate = float | str
ROUTINGS = ("spray", "ecmp", "planned")
_PLACE = "the fabric"
_WIDEST = 1e6
"""No link is more than this many times faster or slower than `--rate`, or rounding would tell."""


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
    """Parallel cores, each of which joins all hosts, perhaps through the uplinks of racks.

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
    """The spine switches of each core. Each carries an equal part of every rack's uplink."""
    routing: str = "spray"
    """How flows between racks use the spines: "spray", "ecmp" or "planned"."""
    draws: int | None = None
    """With "ecmp", how many hash seeds are run. By default 1, or 5 in `compare`."""
    rtt: float | str = 0.0
    """The round-trip time, in the instance's time unit or as text such as "10us"."""

    def __post_init__(self) -> None:
        if isinstance(self.core_speeds, str) or not isinstance(self.core_speeds, Iterable):
            raise InputError(f"core speeds are a list of numbers, not {quote(self.core_speeds)}.")
        speeds = tuple(_factor(speed, "a core's speed") for speed in self.core_speeds)
        check_limit("cores", whole_number("the number of cores", len(speeds), 1), _PLACE)
        checked: dict[str, Any] = {
            "core_speeds": speeds,
            "oversubscription": _factor(_ratio(self.oversubscription), "the oversubscription"),
        }
        for key in ("host_rates", "racks", "uplinks"):
            if not isinstance(given := getattr(self, key), Mapping):
                raise InputError(f"{key} must be a mapping by name, not {quote(given)}.")
            checked[key] = _Frozen(
                (name(k, "a name", key), name(v, "a rack", key) if key == "racks" else v)
                for k, v in given.items()
            )
        for key, value in checked.items():
            object.__setattr__(self, key, value)
        if self.rack_size is not None:
            whole_number("the rack size", self.rack_size, 1)
            if self.racks:
                raise InputError(
                    "--rack-size and the hosts' rack column both say what the racks are. Drop one."
                )
        if not self.has_racks and (self.oversubscription != 1 or self.uplinks):
            raise InputError(
                "--oversubscription is of racks' uplinks, but there are no racks. "
                "Give --rack-size, or --hosts with a rack column."
            )

        self._check_spines()
        _round_trip_time(self.rtt)

    def _check_spines(self) -> None:
        check_limit("spines", whole_number("--spines", self.spines, 1), _PLACE)
        check_choice("routing", self.routing, ROUTINGS)
        if not self.has_racks and (self.spines > 1 or self.routing != "spray"):
            option = "--spines" if self.spines > 1 else f"--routing {self.routing}"
            raise InputError(
                f"{option} is for traffic between racks, but there are no racks. "
                "Give --rack-size, or --hosts with a rack column."
            )
        if self.draws is not None:
            check_limit("draws", whole_number("--draws", self.draws, 1), _PLACE)
            if self.routing != "ecmp":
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
        return self.cores

    def count_racks(self, hosts: int) -> int:
        """Count the racks.

        Args:
            hosts: The number of hosts, which matters only with `rack_size`.

        Returns:
            The number of racks that those hosts occupy.
        """
        hosts = max(hosts, len(self.host_rates))
        return -(-hosts // self.rack_size) if self.rack_size else len(set(self.racks.values()))

    @property
    def has_racks(self) -> bool:
        """Whether the hosts are grouped into racks."""
        return bool(self.racks) or self.rack_size is not None


def identical_cores(count: int) -> Fabric:
    check_limit("cores", whole_number("cores", count, 1), _PLACE)
    return Fabric(core_speeds=(1.0,) * count)


def _round_trip_time(given: float | str) -> tuple[float, bool]:
    """The time, and whether it was written with a unit."""
    number: Any = given
    if isinstance(given, str):
        if (milliseconds := duration_ms(given)) is not None:
            return amount(milliseconds, "--rtt", _PLACE), True
        if given.strip().startswith("-"):
            raise InputError(
                f"--rtt is a round-trip time, so it cannot be negative: {quote(given)}."
            )
        try:
            number = float(given)
        except ValueError:
            raise InputError(f'--rtt takes a time such as "10us", not {quote(given)}.') from None
    return amount(number, "--rtt, the round-trip time,", _PLACE), False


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


def _ratio(value: Any) -> Any:
    """The number in a text such as "4" or "4:1"."""
    if not isinstance(value, str):
        return value
    hosts, _, uplink = value.partition(":")
    try:
        return float(hosts) / float(uplink or 1)
    except (ValueError, ZeroDivisionError):
        raise InputError(
            f'--oversubscription takes numbers such as 4 or "4:1", not {quote(value)}.'
        ) from None


def _factor(value: Any, what: str) -> float:
    if not 1 / _WIDEST <= (number := amount(value, what, _PLACE)) <= _WIDEST:
        raise InputError(
            f"{_PLACE}: {what} must be from {1 / _WIDEST:g} to {_WIDEST:g}, not {quote(value)}."
        )
    return number


class Hosts(NamedTuple):
    """A fabric's hosts and racks, matched to the ports of one instance."""

    capacity: Floats
    """Of each port, as a multiple of the instance's rate."""
    rack: Ints
    """Of each port; empty without racks."""
    rack_names: tuple[str, ...]
    """Only the racks that hold a port."""
    uplink: Floats
    """The capacity of each rack's uplink. Listed hosts that have no traffic add to it too."""
    rack_rate: Floats
    """The total capacity of each rack's ports."""


def hosts_of(fabric: Fabric, instance: Instance) -> Hosts:
    """A port inside a host has its whole rate at the fastest speed. It is in the first rack."""
    on_network = instance.on_network
    hosts = _network_hosts(fabric, instance, on_network)
    if on_network.all():
        return hosts
    capacity = instance.local_rate / (instance.rate * max(fabric.core_speeds))
    capacity[on_network] = hosts.capacity
    rack = np.zeros(instance.num_ports if len(hosts.rack) else 0, np.int64)
    rack[on_network[: len(rack)]] = hosts.rack
    return hosts._replace(capacity=capacity, rack=rack)


def _network_hosts(fabric: Fabric, instance: Instance, on_network: Flags) -> Hosts:
    ports = list(itertools.compress(instance.port_names, on_network))
    capacity = instance.port_speed[on_network] if len(instance.port_speed) else np.ones(len(ports))
    listed = {
        host: _share(rate, instance, f"host {quote(host)}")
        for host, rate in fabric.host_rates.items()
    }
    known_as = match_hosts(ports, listed, "rate") if listed else list(ports)
    if listed:
        capacity[:] = [listed[host] for host in known_as]
    if fabric.rack_size is not None:
        in_order = sorted(listed or ports, key=natural)
        racks = {host: str(n // fabric.rack_size) for n, host in enumerate(in_order)}
    else:
        racks = dict(fabric.racks)
        known_as = match_hosts(ports, racks, "rack") if racks else []
    used = dict.fromkeys(racks[host] for host in known_as)
    names = sorted(used, key=int) if fabric.rack_size else list(used)
    number = {rack: n for n, rack in enumerate(names)}
    rack = np.array([number[racks[host]] for host in known_as], np.int64)
    rack_rate = sum_by(rack, capacity[: len(rack)], len(names))
    total = rack_rate.copy()
    for host in sorted(racks.keys() - set(known_as)):
        if racks[host] in number:
            total[number[racks[host]]] += listed.get(host, 1.0)
    uplink = total / fabric.oversubscription
    for which, rate in fabric.uplinks.items():
        if which in number:
            uplink[number[which]] = _share(rate, instance, f"rack {quote(which)}")
        elif which not in racks.values():
            raise InputError(f"{_PLACE}: there is no rack {quote(which)}.{suggest(which, names)}")
    return Hosts(capacity, rack, tuple(names), uplink, rack_rate)


def _share(rate: Rate | None, instance: Instance, owner: str) -> float:
    try:
        share = 1.0 if rate is None else port_rate(rate, instance.size_unit) / instance.rate
    except InputError as error:
        raise InputError(f"{_PLACE}, {owner}: {error}") from None
    if not 1 / _WIDEST <= share <= _WIDEST:
        raise InputError(
            f"{_PLACE}, {owner}: the rate {quote(rate)} is over {_WIDEST:,.0f} times from --rate. "
            "Check its unit, or set --rate nearer to it."
        )
    return 1.0 if abs(share - 1) < 1e-14 else share
