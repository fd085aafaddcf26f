"""Instances made in code: coflow by coflow, from demand matrices, or from a data frame."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pycoflow.errors import InputError, check_choice, quote, suggest, warn
from pycoflow.formats.native import add_coflow
from pycoflow.formats.reading import finish
from pycoflow.model.draft import Coflow, Draft, amount, name, same_text
from pycoflow.model.instance import Instance
from pycoflow.model.limits import in_range
from pycoflow.model.units import SIZE_UNITS

Name = str | int


def _draft(source: str, size_unit: str | None) -> Draft:
    if size_unit is not None:
        check_choice("size unit", size_unit, SIZE_UNITS)
    return Draft(source, size_unit)


class Builder:
    """Collects coflows. With a `size_unit` such as "MB", times are in ms."""

    def __init__(self, *, size_unit: str | None = None) -> None:
        self._draft = _draft("the builder", size_unit)

    def add_coflow(
        self,
        id: Name,
        flows: Iterable[tuple[Name, Name, float]] = (),
        *,
        release: float = 0,
        weight: float = 1,
        after: Name | Iterable[Name] = (),
        delay: float = 0,
        job: Name | None = None,
        deadline: float | None = None,
        round_trips: float | None = None,
    ) -> Builder:
        """Add a coflow of (source, destination, size) flows. Predecessors may be added later.

        Raises:
            InputError: The id is taken or a value is wrong. The builder is then unchanged.
        """
        fields = {"release": release, "weight": weight, "after": after, "delay": delay, "job": job}
        add_coflow(
            self._draft,
            {"id": id, "deadline": deadline, "round_trips": round_trips, **fields},
            flows,
            f"coflow {quote(id)}",
            strict=True,
        )
        return self

    def add_job(self, id: Name, *, weight: float = 1) -> Builder:
        """Set the weight of the job that coflows name with `job=id`."""
        place = f"job {quote(id)}"
        self._draft.weigh_job(name(id, "id", place), amount(weight, "weight", place), place)
        return self

    def build(self, *, rate: float | str | None = None) -> Instance:
        """Raises InputError for an unknown predecessor, a cycle or a wrong rate."""
        jobs = {same_text(c.job): c.job for c in self._draft.coflows if c.job}
        for job in self._draft.job_weights.keys() - jobs.keys():
            if near := suggest(job, jobs.values()):
                warn(f"the builder: job {quote(job)} has no coflow, and is ignored.{near}")
        return self._draft.build(rate)


def from_matrices(
    matrices: Iterable[ArrayLike] | Mapping[Any, ArrayLike],
    *,
    releases: Sequence[float] | None = None,
    weights: Sequence[float] | None = None,
    precedence: Iterable[tuple[Name, Name]] = (),
    coflows: Any = None,
    size_unit: str | None = None,
    rate: float | str | None = None,
) -> Instance:
    """One coflow for each demand matrix, whose entry [i, j] is the size from port i to port j.

    Coflows are named by the mapping's keys, or "0", "1" and so on. `precedence` holds
    (earlier, later) pairs of those names, and `coflows` is a coflow table for the rest.

    Raises:
        InputError: A matrix or another value is wrong.
    """
    draft = _draft("the matrices", size_unit)
    for key, entries in matrices.items() if isinstance(matrices, Mapping) else enumerate(matrices):
        place = f"matrix {quote(key)}"
        try:
            matrix = np.asarray(entries, np.float64)
        except (TypeError, ValueError):
            matrix = np.empty(0)
        if matrix.ndim != 2:
            raise InputError(f"{place}: a demand matrix is a rectangle of numbers.")
        for i, j in np.argwhere(~in_range(matrix))[:1]:
            amount(float(matrix[i, j]), f"entry [{i}, {j}]", place)
        for port in range(len(draft.ports), max(matrix.shape)):
            draft.port(str(port))
        src, dst = np.nonzero(matrix)
        draft.add_flows(
            draft.add(Coflow(name(key, "id", place), place)), src, dst, matrix[src, dst]
        )
    for field, values in (("release", releases), ("weight", weights)):
        if values is not None:
            if len(values) != len(draft.coflows):
                raise InputError(
                    f"there are {len(values)} {field}s for {len(draft.coflows)} matrices."
                )
            for coflow, value in zip(draft.coflows, values, strict=True):
                setattr(coflow, field, amount(value, field, coflow.place))
    for earlier, later in precedence:
        check_choice("coflow in precedence:", str(later), draft.index)
        coflow = draft.coflows[draft.index[str(later)]]
        coflow.after = [*coflow.after, str(earlier)]
    return finish(draft, coflows, rate, False)


def from_frame(
    flows: Any, *, coflows: Any = None, rate: float | str | None = None, zero_release: bool = False
) -> Instance:
    """An instance from a flow table: a Polars or pandas frame, or a dict of columns.

    The other arguments are those of `read`.

    Raises:
        InputError: A column is missing or a cell is wrong.
    """
    from pycoflow.formats.tables import frames, layout, workload

    draft = workload.read_flows(frames.frame_table(flows, "the frame", layout.FLOWS))
    return finish(draft, coflows, rate, zero_release)
