"""Training jobs before they are put on hosts: transfers between ranks, and their waits."""

from __future__ import annotations

import graphlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from pycoflow.formats.settings import Settings
from pycoflow.formats.training.collectives import Collective, Flows
from pycoflow.formats.training.ranks import START, After
from pycoflow.formats.training.recorded_times import RecordedTimes
from pycoflow.model.units import port_rate, warn_if_bare


@dataclass(slots=True)
class Transfer:
    name: str
    """Empty for a join, which only waits."""
    flows: Flows
    after: After = field(default_factory=dict)
    collective: Collective | None = None
    """What the flows come from, unless they are plain sends."""
    count: int = 1
    """How many such collectives in a row it stands for."""


@dataclass
class Job:
    """One step of it, or as many as its trace holds."""

    name: str
    source: str
    ranks: int
    transfers: list[Transfer] = field(default_factory=list)
    end: After = field(default_factory=dict)
    step_ends: list[After] = field(default_factory=list)
    """When each step but the last ends."""
    recorded: RecordedTimes = RecordedTimes()  # noqa: RUF009
    repeat: int = 1
    weight: float = 1.0
    ranks_per_host: int = 1
    local_rate: float = 0.0
    """Of each rank to others on its host, in bytes per ms. Zero means unlimited."""
    hosts: Sequence[str] = ()
    """Its own hosts, which no placement changes."""

    @property
    def hosts_needed(self) -> int:
        return -(-self.ranks // self.ranks_per_host)

    def has_cycle(self) -> bool:
        waits = {n: transfer.after.keys() - {START} for n, transfer in enumerate(self.transfers)}
        try:
            graphlib.TopologicalSorter(waits).prepare()
        except graphlib.CycleError:
            return True
        return False


@dataclass(frozen=True)
class Cluster:
    source: str
    jobs: Sequence[Job]
    hosts: Sequence[str] = ()
    """Empty if the input lists none, and there are as many as the jobs need."""
    ranks_per_host: int = 1
    encoding: str | None = None
    """That of a placement table."""

    def prefix(self, job: Job) -> str:
        """What the names of the job's coflows start with."""
        return f"{job.name}/" if len(self.jobs) > 1 else ""


def configured(jobs: Sequence[Job], settings: Settings) -> list[Job]:
    """The jobs with the repeats, ranks on a host and local rate of the settings."""
    local_rate = 0.0 if settings.local_rate is None else port_rate(settings.local_rate, "B")
    warn_if_bare(settings.local_rate, "B", "--local-rate")
    return [
        replace(
            job,
            repeat=settings.repeat or 1,
            ranks_per_host=settings.ranks_per_host or 1,
            local_rate=local_rate,
        )
        for job in jobs
    ]


def cluster_of(jobs: Sequence[Job], source: str, settings: Settings) -> Cluster:
    """For an input that lists no hosts."""
    return Cluster(source, configured(jobs, settings), encoding=settings.encoding)
