"""What an instance knows besides its coflows: its source, its recorded times and its placement."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Recording:
    """What the input says really happened. Times are in ms, and mappings are by job id."""

    job_time: Mapping[str, float]
    """How long each job took; for a training job, one step."""
    wait_share: float | None = None
    """The share of the tasks' time that they spent waiting for data."""
    least_rate: float | None = None
    """A rate that some host must have reached, in bytes per ms."""
    collective_time: Mapping[str, float] = field(default_factory=dict)
    """For how long in one step at least one collective ran, whether or not compute overlapped it.

    It is that of the rank with the least, since the others also waited for their partners.
    """
    exposed_time: Mapping[str, float] = field(default_factory=dict)
    """The part of that in which the GPU computed nothing. Jobs without GPUs have no entry."""
    unsized_time: Mapping[str, float] = field(default_factory=dict)
    """The time in a step of transfers whose size is not recorded. It is modelled as compute."""
    fetch_wait: Mapping[str, float] = field(default_factory=dict)
    """The time that a job's tasks waited for data, summed. No faster network could save more."""
    jobs_left_out: int = 0
    """The recorded jobs that are not in the instance, because they read no remote shuffle data."""
    input_bytes: float = 0.0
    """What all recorded tasks read from storage. That traffic is not in the instance."""


@dataclass(frozen=True)
class Placement:
    """Where the ranks of training jobs run. A rank is one GPU."""

    name: str
    """Either packed, random or the name of a table. It is empty if the input does not say."""
    rank_hosts: Mapping[str, tuple[str, ...]]
    """By job id, the host of each rank."""
    cluster: Any = field(default=None, repr=False, compare=False)
    """What `formats.training.placing` needs to place the jobs again, if the input has it."""

    def gpus(self, job: str) -> int:
        return len(self.rank_hosts.get(job, ()))

    def hosts(self, job: str) -> tuple[str, ...]:
        """The job's hosts, in the order of its ranks."""
        return tuple(dict.fromkeys(self.rank_hosts.get(job, ())))

    def most_ranks_on_a_host(self) -> int:
        counts = Counter(host for hosts in self.rank_hosts.values() for host in hosts)
        return max(counts.values(), default=1)


class Provenance(NamedTuple):
    """Where an instance came from. No schedule depends on it."""

    name: str = ""
    files: tuple[str, ...] = ()
    """The absolute paths of all that was read, so that none is written over."""
    estimates: tuple[str, ...] = ()
    """Sentences on what the input does not say, and was estimated."""
    was_split: bool = False
    """Whether the user chose into how many parts each flow is cut."""
    recording: Recording | None = None
    round_trips_error: str = ""
    """Why the input's `round_trips` were ignored. That only matters with a round-trip time."""
    placement: Placement | None = None
    parts: int = 1
    """Into how many parts `split` has cut each flow."""
