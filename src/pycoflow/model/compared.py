"""The numbers of several answers on one instance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pycoflow.model.answer import Answer
from pycoflow.model.arrays import Flags, max_by
from pycoflow.model.instance import Instance
from pycoflow.model.objectives import OBJECTIVES, Objective
from pycoflow.model.units import SIZE_UNITS


class Failure(NamedTuple):
    method: str
    cores: int
    error: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ComparisonData:
    instance: Instance
    mode: str
    objective: str
    results: tuple[Answer, ...]
    failures: tuple[Failure, ...]
    short_mb: float
    narrow: int
    base: float
    """The part of every value that releases alone explain."""

    @property
    def goal(self) -> Objective:
        """The objective that `objective` names."""
        return OBJECTIVES[self.objective]

    def bins(self) -> dict[str, Flags]:
        """Classify the coflows as short or long, and as narrow or wide.

        Returns:
            For each of the four bins, a mask over the coflows. Coflows without flows are in no bin.
        """
        instance, count = self.instance, self.instance.num_coflows
        longest = max_by(instance.flow_coflow, instance.flow_size, count)
        short = longest * SIZE_UNITS[instance.size_unit or "MB"] < self.short_mb * 1e6
        width = np.bincount(instance.flow_coflow, minlength=count)
        narrow, wide = (width > 0) & (width <= self.narrow), width > self.narrow
        lengths, widths = {"short": short, "long": ~short}, {"narrow": narrow, "wide": wide}
        return {f"{a}-{b}": lengths[a] & widths[b] for b in widths for a in lengths}

    def to_dicts(self) -> list[dict[str, Any]]:
        """The comparison as plain data.

        Returns:
            What `pycoflow compare --json` prints.
        """
        bins = self.bins()
        rows = [
            result.to_dict()
            | {"bins": {name: _bin(result, inside) for name, inside in bins.items()}}
            for result in self.results
        ]
        asked = {"format": 1, "mode": self.mode, "objective": self.objective}
        failed = {"value": None, "verified": False}
        return rows + [asked | failure._asdict() | failed for failure in self.failures]


def _bin(result: Answer, inside: Flags) -> dict[str, Any]:
    cct = result.cct[inside]
    mean, p95 = (float(cct.mean()), float(np.percentile(cct, 95))) if len(cct) else (None, None)
    return {"coflows": len(cct), "mean_cct": mean, "p95_cct": p95}
