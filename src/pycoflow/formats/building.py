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
        """Add a coflow.

        Args:
            id: A unique name.
            flows: Its flows, each as (source, destination, size).
            release: The time at which it arrives.
            weight: Its weight in the objective.
            after: The ids of its predecessors, which may be added later.
            delay: The compute time between its last predecessor's completion and its start.
            job: The id of its job. By default it is a job of its own.
            deadline: The time by which it should complete, on the same clock as `release`.
            round_trips: The round trips after its last byte. The default is 1, or 0 without flows.

        Returns:
            This builder, so that calls can be chained.

        Raises:
            InputError: The id is already used or a value is wrong. The builder is then unchanged.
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
        """Set the weight of a job.

        Args:
            id: The name that coflows give as their `job`.
            weight: The job's weight in the objective.

        Returns:
            This builder, so that calls can be chained.

        Raises:
            InputError: The id or the weight is wrong.
        """
        place = f"job {quote(id)}"
        self._draft.weigh_job(name(id, "id", place), amount(weight, "weight", place), place)
        return self

    def build(self, *, rate: float | str | None = None) -> Instance:
        """Make the instance from the coflows added so far.

        Args:
            rate: The port rate, such as "100Gbps". A bare number is a size per unit of time. The
                default is 1 Gbit/s, or 1 if sizes have no unit.

        Returns:
            The instance.

        Raises:
            InputError: A predecessor is unknown, precedence has a cycle, or the rate is wrong.
        """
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
    """Make an instance with one coflow for each demand matrix.

    Args:
        matrices: Matrices whose entry `[i, j]` is the size from port i to port j. The coflows are
            named by the keys of a mapping, or else "0", "1" and so on.
        releases: Each coflow's release time. The default is 0.
        weights: Each coflow's weight. The default is 1.
        precedence: Pairs of coflow names, as (earlier, later).
        coflows: A coflow table that overrides the input's values, as a path or a data frame.
        size_unit: The unit of the sizes, such as "MB". With a unit, times are in ms.
        rate: The port rate, such as "100Gbps". A bare number is a size per unit of time. The
            default is 1 Gbit/s, or 1 if sizes have no unit.

    Returns:
        The instance.

    Raises:
        InputError: A matrix or another value is wrong.

    Example:
        ```python
        instance = pycoflow.from_matrices([[[0, 4], [2, 0]], [[1, 0], [0, 3]]])
        ```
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
    """Make an instance from a flow table in memory.

    Args:
        flows: A Polars or pandas frame, or a dict of columns, with a row for each flow.
        coflows: A coflow table that overrides the input's values, as a path or a data frame.
        rate: The port rate, such as "100Gbps". A bare number is a size per unit of time. The
            default is 1 Gbit/s, or 1 if sizes have no unit.
        zero_release: Set every release time to 0, after applying the coflow table.

    Returns:
        The instance.

    Raises:
        InputError: A column is missing or a cell is wrong.
    """
    from pycoflow.formats.tables import frames, layout, workload

    draft = workload.read_flows(frames.frame_table(flows, "the frame", layout.FLOWS))
    return finish(draft, coflows, rate, zero_release)
