"""An instance in the making. Every reader fills a draft, and `build` checks them all alike."""

from __future__ import annotations

import itertools
import math
import numbers
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pycoflow.errors import InputError, quote, suggest, warn
from pycoflow.model.arrays import Floats, Ints, offsets
from pycoflow.model.instance import Instance, Marker
from pycoflow.model.limits import LARGEST_NUMBER, SMALLEST_NUMBER, check_limit
from pycoflow.model.markers import marker_implied_by
from pycoflow.model.provenance import Placement, Provenance, Recording
from pycoflow.model.units import port_rate


def amount(value: Any, what: str, place: str) -> float:
    """A size, time or weight, checked."""
    if isinstance(value, bool) or not isinstance(value, float | int | numbers.Real):
        raise InputError(f"{place}: {what} must be a number, not {quote(value)}.")
    number: Any = value
    if not 0 <= number <= LARGEST_NUMBER:
        raise InputError(
            f"{place}: {what} must be finite (at most {LARGEST_NUMBER:g}) and not negative, "
            f"but is {quote(value)}."
        )
    if 0 < number < SMALLEST_NUMBER:
        raise InputError(
            f"{place}: {what} {quote(value)} is below {SMALLEST_NUMBER:g}. "
            "Write 0, or use a smaller unit."
        )
    return float(number) + 0.0


def name(value: Any, what: str, place: str) -> str:
    """An id or a port name as text. Whole numbers stand for their digits."""
    if (
        isinstance(value, float | np.floating)
        and float(value).is_integer()
        and -(2**53) < value < 2**53
    ):
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral) or value == "":
        raise InputError(f"{place}: {what} must be text and not empty, but is {quote(value)}.")
    text = str(value)
    if not text.isascii() and any("\ud800" <= c <= "\udfff" for c in text):
        raise InputError(f"{place}: {what} {quote(text)} is not valid Unicode.")
    return text


def same_text(text: str) -> str:
    """One form for all the ways to compose a text's accents."""
    return text if text.isascii() else unicodedata.normalize("NFC", text)


class Index(dict[str, int]):
    """Names with their numbers. One that is written with other accents is found too."""

    _accented: dict[str, int] = {}  # noqa: RUF012  It is replaced, never changed.
    _seen = 0

    def find(self, text: str) -> int | None:
        if text in self or text.isascii():
            return self.get(text)
        if self._seen != len(self):
            new = list(itertools.islice(reversed(self.items()), len(self) - self._seen))
            if not self._seen:
                self._accented = {}
            for known, number in reversed(new):
                self._accented.setdefault(same_text(known), number)
            self._seen = len(self)
        return self._accented.get(same_text(text))


@dataclass(slots=True)
class Coflow:
    id: str
    place: str
    """Where its predecessors were named, for messages."""
    release: float = 0.0
    weight: float = 1.0
    delay: float = 0.0
    after: Sequence[str] = ()
    job: str | None = None
    job_weight: float | None = None
    deadline: float = math.inf
    deadline_is_relative: bool = False
    """Whether the deadline counts from the release."""
    marker: Marker | None = None
    round_trips: float | None = None
    """With `marker`, None if the input does not say."""


@dataclass
class Draft:
    source: str
    size_unit: str | None = None
    time_unit: str | None = None
    rate: float | None = None
    coflows: list[Coflow] = field(default_factory=list)
    index: Index = field(default_factory=Index)
    ports: Index = field(default_factory=Index)
    port_speeds: list[float] = field(default_factory=list)
    local_rates: dict[int, float] = field(default_factory=dict)
    """The ports that are inside a host, with their rates."""
    files: list[str] = field(default_factory=list)
    estimates: list[str] = field(default_factory=list)
    recording: Recording | None = None
    placement: Placement | None = None
    round_trips_error: str = ""
    job_weights: dict[str, float] = field(default_factory=dict)
    """The weights of named jobs. A coflow's own `job_weight` counts only if it names no job."""
    unused_options: set[str] = field(default_factory=lambda: {"machines"})
    """The arguments of `read` that mean nothing for this kind of input."""
    num_flows: int = 0
    _chunks: list[list[Any]] = field(default_factory=lambda: [[], [], [], []])

    def check_new(self, coflow: Coflow) -> None:
        if coflow.id in self.index:
            raise InputError(
                f"{coflow.place}: coflow {quote(coflow.id)} is already defined at "
                f"{self.coflows[self.index[coflow.id]].place}. Give each coflow its own id."
            )
        check_limit("coflows", len(self.coflows) + 1, coflow.place)

    def add(self, coflow: Coflow) -> int:
        self.check_new(coflow)
        self.index[coflow.id] = len(self.coflows)
        self.coflows.append(coflow)
        return len(self.coflows) - 1

    def weigh_job(self, job: str, weight: float, place: str) -> None:
        if self.job_weights.setdefault(job := same_text(job), weight) != weight:
            raise InputError(
                f"{place}: job {quote(job)} already has the weight {self.job_weights[job]:g}. "
                "Give it one value."
            )

    def ignore_round_trips(self, error: InputError) -> None:
        """Earlier releases ignored this field, so a wrong value only stops runs that need it."""
        if not self.round_trips_error:
            self.round_trips_error = str(error)
            warn(f"{error} It is ignored.")

    def port(self, port_name: str) -> int:
        known = self.ports.find(port_name)
        return self.ports.setdefault(port_name, len(self.ports)) if known is None else known

    def reserve(self, flows: int, place: str) -> None:
        """Refuse flows that would pass the limit, before they are allocated."""
        check_limit("flows", self.num_flows + flows, place)

    def add_flows(self, coflow: ArrayLike, src: ArrayLike, dst: ArrayLike, size: ArrayLike) -> None:
        """Append flows whose sizes are already checked. `coflow` is one index, or one a flow."""
        sizes = np.asarray(size, np.float64)
        self.reserve(len(sizes), self.source)
        self.num_flows += len(sizes)
        owner = np.asarray(coflow, np.int32)
        columns = (
            owner if owner.ndim else np.full(len(sizes), owner),
            np.asarray(src, np.int32),
            np.asarray(dst, np.int32),
            sizes,
        )
        for chunks, column in zip(self._chunks, columns, strict=True):
            chunks.append(column)

    def add_named_flows(self, coflow: int, flows: Sequence[tuple[str, str, float]]) -> None:
        src, dst = [self.port(flow[0]) for flow in flows], [self.port(flow[1]) for flow in flows]
        self.add_flows(coflow, src, dst, [flow[2] for flow in flows])

    def build(self, rate: float | str | None = None, zero_release: bool = False) -> Instance:
        check_limit("ports", len(self.ports), self.source)
        check_limit("precedence arcs", sum(len(c.after) for c in self.coflows), self.source)
        preds = [self._predecessors(coflow) for coflow in self.coflows]
        job, job_ids, job_weight = self._jobs()
        coflow, src, dst, size = (
            chunks[0] if len(chunks) == 1 else np.concatenate([np.empty(0, kind), *chunks])
            for chunks, kind in zip(self._chunks, ("i4", "i4", "i4", "f8"), strict=True)
        )
        release = np.array([0.0 if zero_release else c.release for c in self.coflows], float)
        deadline = np.array([c.deadline for c in self.coflows], float)
        deadline += release * [c.deadline_is_relative for c in self.coflows]
        instance = Instance(
            coflow_ids=tuple(self.index),
            port_names=tuple(self.ports),
            job_ids=job_ids,
            flow_coflow=coflow,
            flow_src=src,
            flow_dst=dst,
            flow_size=size,
            release=release,
            weight=np.array([c.weight for c in self.coflows], float),
            delay=np.array([c.delay for c in self.coflows], float),
            job=job,
            job_weight=job_weight,
            pred_start=offsets(np.array([len(p) for p in preds], np.int64)),
            pred=np.array([j for p in preds for j in p], np.int64),
            depth=self._depths(preds),
            rate=port_rate(self.rate if rate is None else rate, self.size_unit),
            size_unit=self.size_unit,
            time_unit="ms" if self.size_unit else self.time_unit,
            deadline=deadline,
            port_speed=np.array(self.port_speeds, float),
            local_rate=np.array(
                [
                    self.local_rates.get(p, 0.0)
                    for p in range(len(self.ports) * bool(self.local_rates))
                ]
            ),
            marker=self._markers(coflow),
            provenance=Provenance(
                self.source,
                tuple(self.files),
                tuple(self.estimates),
                recording=self.recording,
                round_trips_error=self.round_trips_error,
                placement=self.placement,
            ),
        )
        trips = np.array([c.round_trips for c in self.coflows], float)
        return replace(instance, round_trips=np.where(np.isnan(trips), instance.round_trips, trips))

    def _markers(self, flow_coflow: Ints) -> Ints:
        """A coflow that has flows or a weight is never a marker, since reports must show it."""
        marker = np.zeros(len(self.coflows), np.int64)
        for k in np.flatnonzero(np.bincount(flow_coflow, minlength=len(marker)) == 0).tolist():
            coflow = self.coflows[k]
            if coflow.weight == 0:
                marker[k] = marker_implied_by(coflow.id) if coflow.marker is None else coflow.marker
        return marker

    def _predecessors(self, coflow: Coflow) -> list[int]:
        found = {}
        for earlier in coflow.after:
            if (j := self.index.find(earlier)) is None:
                raise InputError(
                    f"{coflow.place}: coflow {quote(coflow.id)} comes after {quote(earlier)}, "
                    f"which does not exist.{suggest(earlier, self.index)}"
                )
            found[j] = earlier
        return list(found)

    def _jobs(self) -> tuple[Ints, tuple[str, ...], Floats]:
        # A job of its own is keyed by a number, so that it cannot merge with a named job.
        index: dict[str | int, int] = {}
        job, ids, weights = [], [], []
        for k, coflow in enumerate(self.coflows):
            key = k if coflow.job is None else same_text(coflow.job)
            if key not in index:
                index[key] = len(index)
                weight = self.job_weights.get(key) if isinstance(key, str) else coflow.job_weight
                ids.append(coflow.job or coflow.id)
                weights.append(1.0 if weight is None else weight)
            job.append(index[key])
        return np.array(job, np.int64), tuple(ids), np.array(weights, float)

    def _depths(self, preds: list[list[int]]) -> Ints:
        waiting = [len(p) for p in preds]
        successors: dict[int, list[int]] = {}
        for k, earlier in enumerate(preds):
            for j in earlier:
                successors.setdefault(j, []).append(k)
        depth = [1] * len(preds)
        ready = [k for k, count in enumerate(waiting) if count == 0]
        for j in ready:
            for k in successors.get(j, ()):
                depth[k] = max(depth[k], depth[j] + 1)
                waiting[k] -= 1
                if waiting[k] == 0:
                    ready.append(k)
        if len(ready) < len(preds):
            raise self._cycle(preds, waiting)
        return np.array(depth, np.int64)

    def _cycle(self, preds: list[list[int]], waiting: list[int]) -> InputError:
        # Every coflow still waiting has a predecessor that is, so walking back must repeat.
        seen: dict[int, int] = {}
        k = next(k for k, count in enumerate(waiting) if count)
        while k not in seen:
            seen[k] = len(seen)
            k = next(j for j in preds[k] if waiting[j])
        path = [quote(self.coflows[j].id) for j in [k, *reversed(list(seen)[seen[k] :])]]
        if len(path) > 20:
            path[10:-9] = [f"({len(path) - 19:,} more)"]
        return InputError(
            f"{self.coflows[k].place}: precedence has a cycle: {' -> '.join(path)}. "
            "Remove one of these arcs."
        )
