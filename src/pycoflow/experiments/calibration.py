"""Fitting the model's rate and round-trip time to measured collectives.

A collective that runs alone takes (bytes through one NIC) / rate + (round trips) × rtt. That is
linear in 1 / rate and in rtt, so least squares fits both. Each row is divided by its measured time,
which makes the errors relative: otherwise the largest sizes would decide everything.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pycoflow.errors import InputError, check_choice, warn
from pycoflow.formats.folders import matching
from pycoflow.formats.nccl_tests import Run, read_runs
from pycoflow.formats.source import AnyPath
from pycoflow.formats.training.collectives import round_trips
from pycoflow.model.limits import whole_number

_COLLECTIVES = ("all-reduce", "all-gather", "reduce-scatter", "all-to-all", "broadcast", "reduce")
_POOR_FIT = 0.1
"""A mean relative error above this gets a warning."""
_NIC_GBPS = (10, 25, 40, 50, 100, 200, 400, 800)
"""The line rates that NICs have."""
_LEAST_EFFICIENCY = 0.8
_MOST_EFFICIENCY = 1.02
"""The shares of its line rate that a healthy NIC is fitted at."""


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` returns.

    Attributes:
        rate_gbps: The rate of one NIC, in Gbit/s.
        rtt_us: The round-trip time, in microseconds.
        error: The mean relative error of the fitted times.
        ranks_per_host: The ranks on one host in the first log.
        nics_per_host: The NICs on one host, each of which is one core.
        assumed: Sentences on what the logs do not show, and how to correct it.
    """

    rate_gbps: float
    rtt_us: float
    error: float
    ranks_per_host: int
    nics_per_host: int
    assumed: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The fit as plain data.

        Returns:
            What `pycoflow calibrate --json` prints.
        """
        return {
            "format": 1,
            **vars(self),
            "assumed": list(self.assumed),
            "options": self._options(),
        }

    def summary(self) -> str:
        """The fit in words.

        Returns:
            What `pycoflow calibrate` prints.
        """
        assumed = "".join(f"{sentence}\n" for sentence in self.assumed)
        return (
            f"Each NIC runs at {self.rate_gbps:.4g} Gbit/s, and a round trip takes "
            f"{self.rtt_us:.3g} µs.\nThe mean error of this fit is {self.error:.1%}.\n{assumed}"
            f"Use these options:\n\n    {self._options()}"
        )

    def _options(self) -> str:
        return (
            f"--rate {self.rate_gbps:.4g}Gbps --rtt {self.rtt_us:.3g}us "
            f"--ranks-per-host {self.ranks_per_host} --cores {self.nics_per_host}"
        )


class _Test(NamedTuple):
    """A run, with what had to be worked out about it."""

    run: Run
    collective: str
    nics: int
    """On each host."""


class _Fit(NamedTuple):
    rate_gbps: float
    rtt_us: float
    error: float


def calibrate(
    logs: AnyPath | Sequence[AnyPath],
    *,
    nics_per_host: int | None = None,
    collective: str | None = None,
    algorithm: str | None = None,
) -> Calibration:
    """Fit a NIC's rate and the round-trip time to the output of nccl-tests.

    Args:
        logs: One log file or several. All their runs are fitted together.
        nics_per_host: The NICs that each host used. By default, one for each GPU in the log, or
            as many as NCCL lists if those are fewer.
        collective: The collective of logs that do not name theirs, such as "all-to-all".
        algorithm: That of all-reduces whose logs do not show it: "ring" or "tree".

    Returns:
        The fitted rate and round-trip time, with the fit's error.

    Raises:
        InputError: A log is cut short, has too few sizes, or is not from nccl-tests.

    Example:
        ```python
        fit = pycoflow.calibrate("examples/all_reduce.log")
        print(fit.rate_gbps, fit.rtt_us)
        ```
    """
    if nics_per_host is not None:
        whole_number("--nics-per-host", nics_per_host, 1)
    if algorithm is not None:
        check_choice("algorithm", algorithm := str(algorithm).lower(), ("ring", "tree"))
    if collective is not None:
        collective = _collective_named(str(collective)) or collective
        check_choice("collective", collective, _COLLECTIVES)
    paths: Sequence[Any] = logs if isinstance(logs, list | tuple) else [logs]
    tests = [
        _Test(run, _collective(run, source.path.name, collective), nics_per_host or _nics(run))
        for path in paths
        for source in matching(path)
        for run in read_runs(source)
    ]
    if not tests:
        raise InputError("no log was given.")
    first = tests[0]
    assumed = []
    if nics_per_host is None and first.run.nics is None and first.nics > 1:
        assumed.append("Each GPU is taken to have its own NIC. If not, give --nics-per-host.")
    if algorithm is not None and not any(map(_algorithm_is_unknown, tests)):
        warn(f"{first.run.place}: --algorithm has no effect, since the logs leave no choice.")
    chosen = [algorithm or _likely_algorithm(test) for test in tests]
    for test, name in zip(tests, chosen, strict=True):
        if algorithm is None and _algorithm_is_unknown(test):
            assumed.append(f"The all-reduce is taken to use a {name}. If not, give --algorithm.")
    fit = _fit(tests, chosen)
    _warn_if_doubtful(fit, tests)
    return Calibration(*fit, _ranks_per_host(first.run), first.nics, tuple(dict.fromkeys(assumed)))


def _ranks_per_host(run: Run) -> int:
    return max(Counter(host for group in run.groups for host in group).values())


def _nics(run: Run) -> int:
    return min(_ranks_per_host(run), run.nics or _ranks_per_host(run))


def _letters(text: str) -> str:
    return re.sub("[^a-z]", "", text.lower())


def _collective_named(name: str) -> str | None:
    plain = _letters(name).removesuffix("perf")
    return next((kind for kind in _COLLECTIVES if _letters(kind) == plain), None)


def _collective(run: Run, file_name: str, given: str | None) -> str:
    """Newer versions name the program. For older ones, the columns tell."""
    program = run.program or given or _program_shown(run, file_name)
    if (kind := _collective_named(program)) is None:
        guessed = "" if run.program else ", which its columns show"
        raise InputError(
            f"{run.place}: pycoflow cannot calibrate from {program}_perf{guessed}. "
            "Use all_reduce_perf or all_gather_perf."
        )
    if given not in (None, kind):
        warn(f"{run.place}: --collective is ignored, since the log is of {program}_perf.")
    return kind


def _program_shown(run: Run, file_name: str) -> str:
    """By the bus bandwidth of the largest size, its operation, its root and its checks."""
    row = max(run.rows)
    ranks = len(run.groups[0])

    def has_factor(factor: float) -> bool:
        return abs(row.bus_factor / factor - 1) < min(0.1, 0.5 / ranks)

    if has_factor((ranks - 1) / ranks):
        if row.reduces:
            return "reduce_scatter"
        if row.has_root:
            return "gather_perf or scatter"
        if row.checked_only_out_of_place or "alltoall" in _letters(file_name):
            return "alltoall"
        if "allgather" not in _letters(file_name):
            warn(
                f"{run.place}: the log does not name its collective, which is taken to be "
                "all-gather. If it is another, name it with --collective, such as all-to-all."
            )
        return "all_gather"
    if row.has_root and has_factor(1):
        return "reduce" if row.reduces else "broadcast"
    all_reduces = abs(row.bus_factor / (2 * (ranks - 1) / ranks) - 1) < 0.1
    if row.reduces and all_reduces and not row.checked_only_out_of_place:
        return "all_reduce"
    if has_factor(1):
        return "sendrecv" if row.reduces or row.checked_only_out_of_place else "hypercube"
    raise InputError(
        f"{run.place}: the log does not name its collective, and its bus bandwidth fits none on "
        f"{ranks:,} ranks. Check that it lists all devices, or name it with --collective."
    )


def _algorithm_shown(run: Run, size: int) -> str | None:
    """That of an all-reduce. NCCL's choice for the largest size stands for sizes it omits."""
    if chosen := run.algorithm_by_size:
        return chosen.get(size, chosen[max(chosen)])
    return run.algorithm


def _algorithm_is_unknown(test: _Test) -> bool:
    """Between two ranks, a ring and a tree are the same."""
    is_all_reduce = test.collective == "all-reduce" and len(test.run.groups[0]) > 2
    return is_all_reduce and _algorithm_shown(test.run, 0) is None


def _likely_algorithm(test: _Test) -> str:
    """On two hosts NCCL prefers a tree, which sends about half as much between them as a ring."""
    if not _algorithm_is_unknown(test) or len(set(test.run.groups[0])) > 2:
        return "ring"
    if test.run.connected_nvls_tree:
        return "tree"
    rates = {name: _fit([test], [name]).rate_gbps for name in ("tree", "ring")}
    likely = next((name for name, rate in rates.items() if _is_a_line_rate(rate)), "tree")
    other = "ring" if likely == "tree" else "tree"
    warn(
        f"{test.run.place}: the log does not show NCCL's algorithm, which on two hosts decides "
        f"the rate. A {likely} is assumed; a {other} would mean {rates[other]:.4g} Gbit/s. Run "
        "again with NCCL_ALGO=Ring and give --algorithm ring, or use all_gather_perf."
    )
    return likely


def _is_a_line_rate(gbps: float) -> bool:
    return any(_LEAST_EFFICIENCY <= gbps / line <= _MOST_EFFICIENCY for line in _NIC_GBPS)


def _host_share(groups: list[list[str]], collective: str, algorithm: str) -> float:
    """The bytes that leave the busiest host, for each byte of the array."""
    sent: dict[str, float] = {}
    for group in groups:
        ranks = len(group)
        hosts = Counter(group)
        for host, local in hosts.items() if len(hosts) > 1 else ():
            if collective == "all-to-all":
                share = local * (ranks - local) / ranks
            elif collective in ("broadcast", "reduce"):
                share = 1.0
            elif collective != "all-reduce":
                share = (ranks - 1) / ranks
            elif algorithm == "ring":
                share = 2 * (ranks - 1) / ranks
            else:  # Between two hosts, or if the switches reduce, each host sends the array once.
                share = 2.0 if algorithm.endswith("tree") and len(hosts) > 2 else 1.0
            sent[host] = sent.get(host, 0.0) + share
    return max(sent.values())


def _fit(tests: Sequence[_Test], algorithms: Sequence[str]) -> _Fit:
    """Each test's entry in `algorithms` counts where its log shows none.

    Round trips are always counted as the model counts them, so that it reproduces the times.
    """
    equations = []
    for (run, collective, nics), default in zip(tests, algorithms, strict=True):
        trips = round_trips(collective, len(run.groups[0]))
        used = [_algorithm_shown(run, row.size) or default for row in run.rows]
        shares = {name: _host_share(run.groups, collective, name) for name in set(used)}
        for row, name in zip(run.rows, used, strict=True):
            through_a_nic = row.size * shares[name] / nics
            equations.append([through_a_nic / row.microseconds, trips / row.microseconds])
    terms = np.array(equations)
    scale = terms.max(axis=0)
    fit = np.linalg.lstsq(terms / scale, np.ones(len(terms)))[0] / scale
    if fit[1] < 0:
        fit = np.array([terms[:, 0].sum() / (terms[:, 0] ** 2).sum(), 0.0])
    if (terms[:, 0] * fit[0]).max() < 0.5:
        raise InputError(
            f"{tests[0].run.place}: its sizes are too small to show the rate, since latency takes "
            "most of every time. Run the test up to larger sizes, such as -e 8G."
        )
    return _Fit(float(8e-3 / fit[0]), float(fit[1]), float(np.abs(terms @ fit - 1).mean()))


def _warn_if_doubtful(fit: _Fit, tests: Sequence[_Test]) -> None:
    place = tests[0].run.place
    if fit.error > _POOR_FIT:
        warn(
            f"{place}: the fit is {fit.error:.0%} off on average. NCCL sends small messages "
            "over trees, which the model lacks. Try a run that starts at -b 32M."
        )
    cure = "Measure between NVLink racks, or with NCCL_MNNVL_ENABLE=0."
    if fit.rate_gbps > _MOST_EFFICIENCY * _NIC_GBPS[-1]:
        warn(
            f"{place}: no NIC runs at {fit.rate_gbps:,.0f} Gbit/s. Either the hosts have more "
            f"NICs, which --nics-per-host gives, or NVLink joins them. {cure}"
        )
    elif joined := [test.run.place for test in tests if test.run.nvlink_between_hosts]:
        warn(f"{joined[0]}: NVLink joins some of its hosts, so this is not a NIC's rate. {cure}")
