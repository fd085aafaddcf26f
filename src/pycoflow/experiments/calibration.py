"""Fitting the model's rate and round-trip time to measured collectives.

A collective that runs alone takes (bytes through one NIC) / rate + (round trips) × rtt. That is
linear in 1 / rate and in rtt, so least squares fits both. Each row is divided by its measured time,
which makes the errors relative: otherwise the largest sizes would decide everything.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pycoflow.errors import InputError, warn
from pycoflow.formats.folders import matching
from pycoflow.formats.nccl_tests import Run, read_runs
from pycoflow.formats.source import AnyPath
from pycoflow.formats.training.collectives import round_trips
from pycoflow.model.limits import whole_number

_POOR_FIT = 0.1
"""A mean relative error above this gets a warning."""


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` returns.

    Attributes:
        rate_gbps: The rate of one NIC, in Gbit/s.
        rtt_us: The round-trip time, in microseconds.
        error: The mean relative error of the fitted times.
        ranks_per_host: The ranks on one host in the first log.
        nics_per_host: The NICs on one host, each of which is one core.
    """

    rate_gbps: float
    rtt_us: float
    error: float
    ranks_per_host: int
    nics_per_host: int

    def to_dict(self) -> dict[str, Any]:
        """The fit as plain data.

        Returns:
            What `pycoflow calibrate --json` prints.
        """
        return {"format": 1, **vars(self), "options": self._options()}

    def summary(self) -> str:
        """The fit in words.

        Returns:
            What `pycoflow calibrate` prints.
        """
        return (
            f"Each NIC runs at {self.rate_gbps:.4g} Gbit/s, and a round trip takes "
            f"{self.rtt_us:.3g} µs.\nThe mean error of this fit is {self.error:.1%}. "
            f"Use these options:\n\n    {self._options()}"
        )

    def _options(self) -> str:
        return (
            f"--rate {self.rate_gbps:.4g}Gbps --rtt {self.rtt_us:.3g}us "
            f"--ranks-per-host {self.ranks_per_host} --cores {self.nics_per_host}"
        )


def calibrate(
    logs: AnyPath | Sequence[AnyPath], *, nics_per_host: int | None = None
) -> Calibration:
    """Fit a NIC's rate and the round-trip time to the output of nccl-tests.

    Args:
        logs: One log file or several. All their runs are fitted together.
        nics_per_host: The NICs that each host used. By default, one for each GPU in the log.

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
    paths: Sequence[Any] = logs if isinstance(logs, list | tuple) else [logs]
    runs = [run for path in paths for source in matching(path) for run in read_runs(source)]
    if not runs:
        raise InputError("no log was given.")
    terms = np.array(
        [
            [size * _host_share(run) / (nics_per_host or run.ranks_per_host) / time, trips / time]
            for run in runs
            for trips in [round_trips(run.kind, run.ranks)]
            for size, time in zip(run.sizes, run.microseconds, strict=True)
        ]
    )
    scale = terms.max(axis=0)
    fit = np.linalg.lstsq(terms / scale, np.ones(len(terms)))[0] / scale
    if fit[1] < 0:
        fit = np.array([terms[:, 0].sum() / (terms[:, 0] ** 2).sum(), 0.0])
    if (terms[:, 0] * fit[0]).max() < 0.5:
        raise InputError(
            f"{runs[0].place}: its sizes are too small to show the rate, since latency takes most "
            "of every time. Run the test up to larger sizes, such as -e 8G."
        )
    error = float(np.abs(terms @ fit - 1).mean())
    if error > _POOR_FIT:
        warn(
            f"{runs[0].place}: the fit is {error:.0%} off on average. NCCL sends small messages "
            "over trees, which the model lacks. Try a run that starts at -b 32M."
        )
    ranks = runs[0].ranks_per_host
    return Calibration(float(8e-3 / fit[0]), float(fit[1]), error, ranks, nics_per_host or ranks)


def _host_share(run: Run) -> float:
    """The bytes that leave one host, for each byte of the array."""
    ranks, local = run.ranks, run.ranks_per_host
    if run.kind == "all-to-all":
        return local * (ranks - local) / ranks
    if run.kind in ("broadcast", "reduce"):
        return 1.0
    return (2 if run.kind == "all-reduce" else 1) * (ranks - 1) / ranks
