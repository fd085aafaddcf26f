"""Any supported input as an instance."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from pycoflow.errors import InputError, check_choice, warn
from pycoflow.formats.catalogue import FORMATS, read_draft
from pycoflow.formats.folders import matching
from pycoflow.formats.read_in_subprocess import fork_safe
from pycoflow.formats.settings import Settings
from pycoflow.formats.source import AnyPath
from pycoflow.model.draft import Draft
from pycoflow.model.instance import Instance
from pycoflow.model.units import warn_if_bare


@fork_safe
def read(
    path: AnyPath | Sequence[AnyPath],
    *,
    coflows: Any = None,
    rate: float | str | None = None,
    zero_release: bool = False,
    format: str | None = None,
    encoding: str | None = None,
    machines: int | None = None,
    split: int | None = None,
    ranks: int | None = None,
    ranks_per_host: int | None = None,
    placement: Any = None,
    repeat: int | None = None,
    local_rate: float | str | None = None,
) -> Instance:
    """Read a flow table, JSON, a trace, a workflow, Spark event logs, or training jobs' traces.

    Args:
        path: A file, "-" for standard input, or for Spark and training a folder, an archive, a glob
        or a list.
        coflows: A coflow table to lay over the input, as a path or a data frame.
        rate: The port rate, as a number (size a time unit) or with a unit ("100Gbps").
        zero_release: Set every release to 0, after the coflow table.
        format: The input's format, if its content should not decide.
        encoding: The code page of text that is not UTF-8 or UTF-16.
        machines: Deal a workflow's tasks out over so many machines, in place of its own.
        split: Cut each flow into so many equal flows.
        ranks: How many ranks a training job has, if its traces do not say.
        ranks_per_host: So many consecutive ranks share a host; 1.
        placement: In place of that, a table of job, rank and host, as a path or a data frame.
        repeat: Run each training job's trace so many times in a row; 1.

    Raises:
        InputError: The input is wrong. The message names the file, the place and the cause.
    """
    paths: Sequence[Any] = path if isinstance(path, list | tuple) else [path]
    sources = [source for given in paths for source in matching(given)]
    if not sources:
        raise InputError("no input was given.")
    if format is not None:
        check_choice("format", format, FORMATS)
    settings = Settings(
        encoding=encoding, machines=machines, ranks=ranks, ranks_per_host=ranks_per_host,
        placement=placement, repeat=repeat, local_rate=local_rate,
    )  # fmt: skip
    draft = read_draft(sources, format, settings)
    draft.files += (str(source.path.absolute()) for source in sources)
    instance = finish(draft, coflows, rate, zero_release, encoding)
    return instance if split is None else instance.split(split)


def finish(
    draft: Draft,
    coflows: Any,
    rate: float | str | None,
    zero_release: bool,
    encoding: str | None = None,
) -> Instance:
    if coflows is not None:
        from pycoflow.formats.tables import layout, workload

        if isinstance(coflows, str | os.PathLike):
            draft.files.append(os.path.abspath(coflows))  # noqa: PTH100
        workload.apply_coflow_table(workload.given_table(coflows, layout.COFLOWS, encoding), draft)
    instance = draft.build(rate, zero_release)
    warn_if_bare(rate, instance.size_unit)
    given = np.isfinite(instance.deadline)
    if given.any() and (instance.deadline < instance.release)[given].all():
        warn(
            f"{draft.source}: every deadline comes before its coflow's release. If deadlines are "
            'meant to count from the release, write them with a plus sign, as in "+5s".'
        )
    return instance
