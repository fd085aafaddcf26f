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

_WHY_UNUSED = {
    "machines": "this input is not a workflow",
    "encoding": "this format has its own encoding",
    "zero_release": "every release time is 0 already",
}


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
    seed: int = 0,
) -> Instance:
    """Read a flow table, JSON, a trace, a workflow, Spark logs, training traces or a cluster.

    Args:
        path: A file, or "-" for standard input. Spark logs and training traces may also be a
            folder, an archive, a glob pattern or a list.
        coflows: A coflow table that overrides the input's values, as a path or a data frame.
        rate: The port rate, such as "100Gbps". A bare number is a size per unit of time. The
            default is 1 Gbit/s, or 1 if sizes have no unit.
        zero_release: Set every release time to 0, after applying the coflow table.
        format: The input format. By default it is detected from the content.
        encoding: The encoding of text that is not UTF-8 or UTF-16.
        machines: Assign a workflow's tasks to this many machines in turn.
        split: Cut each flow into this many equal flows.
        ranks: The number of ranks of a training job whose traces do not state it.
        ranks_per_host: The number of consecutive ranks on each host. The default is 1.
        placement: Where training jobs run: "packed" (the default), "random", or a table that maps
            each job's ranks to hosts (columns: job, rank, host), as a path or a data frame.
        repeat: The number of times to repeat each training job. The default is 1.
        local_rate: The rate of each rank to others on its host. The default is unlimited.
        seed: The seed of a random placement.

    Returns:
        The instance.

    Raises:
        InputError: The input is wrong. The message names the file, the place and the cause.

    Example:
        ```python
        instance = pycoflow.read("examples/pipeline.json", rate="10Gbps")
        print(instance.num_coflows)
        ```
    """
    paths: Sequence[Any] = path if isinstance(path, list | tuple) else [path]
    sources = [source for given in paths for source in matching(given)]
    if not sources:
        raise InputError("no input was given.")
    if format is not None:
        check_choice("format", format, FORMATS)
    settings = Settings(
        encoding=encoding, machines=machines, ranks=ranks, ranks_per_host=ranks_per_host,
        placement=placement, repeat=repeat, local_rate=local_rate, seed=seed,
    )  # fmt: skip
    draft = read_draft(sources, format, settings)
    draft.files += (str(source.path.absolute()) for source in sources)
    instance = finish(draft, coflows, rate, zero_release, encoding)
    if coflows is not None:
        draft.unused_options.discard("encoding")
    if not any(coflow.release for coflow in draft.coflows):
        draft.unused_options.add("zero_release")
    given = {"machines": machines, "encoding": encoding, "zero_release": zero_release}
    for key, reason in _WHY_UNUSED.items():
        if given[key] and key in draft.unused_options:
            warn(f"{draft.source}: --{key.replace('_', '-')} has no effect, since {reason}.")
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
