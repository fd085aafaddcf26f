"""A cluster file: TOML that lists hosts, and the training jobs that run on them."""

from __future__ import annotations

from collections import Counter
from dataclasses import fields, replace
from typing import Any

from pycoflow.errors import InputError, check_choice, errors_at, quote, warn
from pycoflow.formats.folders import matching
from pycoflow.formats.input_keys import READ_KEYS, check_keys, check_types, paths_of, read_toml
from pycoflow.formats.settings import PLACEMENTS, Settings
from pycoflow.formats.slurm_host_lists import expand_host_list
from pycoflow.formats.source import Source
from pycoflow.formats.training.generated import Training, generated_job
from pycoflow.formats.training.jobs import Cluster, Job, configured
from pycoflow.formats.training.placing import build_draft
from pycoflow.formats.training.rank_hosts import check_host_count, known_host
from pycoflow.formats.training.recordings import READERS, read_jobs
from pycoflow.model.draft import Draft, amount, name, same_text
from pycoflow.model.limits import check_limit
from pycoflow.model.units import port_rate, warn_if_bare

_INHERITED = ("ranks_per_host", "repeat", "local_rate")
"""A job's own value comes first, then the option of that name, and then the top of the file."""
_TOP_KEYS = ("hosts", "jobs", *_INHERITED, "rate", "placement")
_TRACE_KEYS = ("path", "format", "encoding", "ranks")
_JOB_KEYS = ("name", "hosts", "weight", *_INHERITED)
_GENERATOR_KEYS = tuple(field.name for field in fields(Training) if field.name != "rate")


def read_cluster(source: Source, settings: Settings) -> Draft:
    reader = _ClusterFile(source, settings)
    cluster = read_toml(source, reader.interpret, settings.encoding)
    draft = build_draft(cluster, reader.placement, settings.seed)
    draft.files += reader.files
    draft.rate = reader.rate
    return draft


class _ClusterFile:
    def __init__(self, source: Source, settings: Settings) -> None:
        self.source = source
        self.settings = settings
        self.placement = settings.placement
        self.rate: float | None = None
        self.files: list[str] = []
        self.hosts: dict[str, str] = {}
        """By `same_text`."""

    def interpret(self, top: dict[str, Any]) -> Cluster:
        if "inputs" in top:
            raise InputError("this is a sweep's plan, not a cluster file. Run pycoflow sweep.")
        check_keys(top, _TOP_KEYS, "the cluster file")
        check_types(top, "the cluster")
        if "hosts" not in top:
            raise InputError('the cluster has no hosts. Add a line such as hosts = "n[001-128]".')
        self.hosts = {same_text(host): host for host in _host_list(top["hosts"], "hosts")}
        if not isinstance(top.get("jobs"), list) or not top["jobs"]:
            raise InputError('the cluster has no jobs. Add [[jobs]] with a "path" or "generate".')
        if "rate" in top:
            self.rate = port_rate(top["rate"], "B")
            warn_if_bare(top["rate"], "B")
        if self.placement is None and (given := top.get("placement")) is not None:
            self.placement = given if given in PLACEMENTS else self.source.path.parent / given
        options = {key: getattr(self.settings, key) for key in _INHERITED}
        options = {key: value for key, value in options.items() if value is not None}
        defaults = replace(self.settings, **(_inherited(top) | options))
        jobs: list[Job] = []
        for number, entry in enumerate(top["jobs"], 1):
            jobs += self._jobs(entry, number, defaults)
            check_limit("ports", sum(job.ranks for job in jobs), "its ranks")
        repeated, count = Counter(same_text(job.name) for job in jobs).most_common(1)[0]
        if count > 1:
            raise InputError(f'two jobs are named {quote(repeated)}. Give each its own "name".')
        self._warn_of_unused(options, top["jobs"])
        hosts = tuple(self.hosts.values())
        room = defaults.ranks_per_host or 1
        return Cluster(self.source.name, jobs, hosts, room, self.settings.encoding)

    def _jobs(self, entry: Any, number: int, defaults: Settings) -> list[Job]:
        """One job; or several, if the entry generates copies or its path holds several."""
        place = f"job {number}"
        if isinstance(entry, dict) and "name" in entry:
            place = f"job {quote(name(entry['name'], 'its name', place))}"
        _check_job(entry, place)
        if "generate" in entry:
            jobs = self._generated(entry["generate"], f"job-{number}", place)
            own = _inherited(entry["generate"]) | _inherited(entry)
        else:
            jobs = self._recorded(entry, place)
            own = _inherited(entry)
        with errors_at(place):
            jobs = configured(jobs, replace(defaults, **own))
        for copy, job in enumerate(jobs, 1):
            job.weight = amount(entry.get("weight", job.ranks), "weight", place)
            job.name = str(entry.get("name", job.name))
            if len(jobs) > 1 and ("name" in entry or "generate" in entry):
                job.name += f"-{copy}"
        if "hosts" in entry:
            self._pin(jobs, entry["hosts"], place)
        return jobs

    def _generated(self, table: Any, job_name: str, place: str) -> list[Job]:
        if isinstance(table, dict) and table.get("pattern") == "training":
            del table["pattern"]
        check_keys(table, _GENERATOR_KEYS, f"{place}: generate")
        with errors_at(place):
            plan = Training(**table)
        return [generated_job(plan, job_name, self.source.name)] * plan.jobs

    def _recorded(self, entry: dict[str, Any], place: str) -> list[Job]:
        paths = paths_of(entry, place)
        with errors_at(place):
            check_choice("format of training traces", entry.get("format", "kineto"), READERS)
            sources = [file for path in paths for file in matching(self.source.path.parent / path)]
            settings = Settings(
                encoding=entry.get("encoding"), ranks=entry.get("ranks", self.settings.ranks)
            )
            jobs, files = read_jobs(sources, settings, entry.get("format"))
        self.files += files
        return jobs

    def _pin(self, jobs: list[Job], listed: Any, place: str) -> None:
        """Several jobs take the listed hosts in turn."""
        hosts = [known_host(h, self.hosts, place) for h in _host_list(listed, f"{place}, hosts")]
        for job in jobs:
            count = len(hosts) if job is jobs[-1] else job.hosts_needed
            job.hosts = hosts[:count]
            del hosts[:count]
            check_host_count(job, job.hosts, f"job {quote(job.name)}")

    def _warn_of_unused(self, options: dict[str, Any], entries: list[dict[str, Any]]) -> None:
        overridden = [
            key
            for key in options
            if all(key in entry or key in entry.get("generate", ()) for entry in entries)
        ]
        if self.settings.placement is not None and all("hosts" in entry for entry in entries):
            overridden.append("placement")
        for key in overridden:
            warn(
                f"{self.source.name}: --{key.replace('_', '-')} has no effect, since every job "
                f"has its own {'hosts' if key == 'placement' else key}."
            )
        if self.settings.ranks is not None and all("generate" in entry for entry in entries):
            warn(f"{self.source.name}: --ranks has no effect, since every job is generated.")


def _inherited(table: dict[str, Any]) -> dict[str, Any]:
    return {key: table[key] for key in _INHERITED if key in table}


def _check_job(entry: Any, place: str) -> None:
    keys = (*_JOB_KEYS, *_TRACE_KEYS, "generate")
    for key in entry if isinstance(entry, dict) else ():
        if key in READ_KEYS and key not in keys:
            raise InputError(
                f"{place}: {key} cannot differ between jobs. Give --{key.replace('_', '-')} for "
                "the whole cluster."
            )
        if key in _GENERATOR_KEYS and key not in keys:
            raise InputError(f"{place}: {key} belongs inside generate = {{ ... }}.")
    check_keys(entry, keys, place)
    check_types(entry, place)
    if "generate" in entry and (unused := [key for key in _TRACE_KEYS if key in entry]):
        raise InputError(
            f'{place} is generated, so it cannot have "{unused[0]}". Drop one of them.'
        )


def _host_list(given: Any, place: str) -> list[str]:
    """The hosts of one host list in Slurm's syntax, or of a list of those."""
    texts = given if isinstance(given, list) else [given]
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f'{place} must be a host list such as "n[001-128]", not {quote(given)}.')
    hosts: list[str] = []
    for text in texts:
        hosts += expand_host_list(text, place)
        check_limit("ports", len(hosts), place)
    if not hosts:
        raise InputError(f"{place}: the list is empty. Name at least one host.")
    repeated, count = Counter(map(same_text, hosts)).most_common(1)[0]
    if count > 1:
        raise InputError(f"{place}: host {quote(repeated)} is listed twice.")
    return hosts
