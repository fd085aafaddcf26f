"""Training jobs from a few numbers, for those who have no trace."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pycoflow.formats.read_in_subprocess import fork_safe
from pycoflow.formats.settings import Settings
from pycoflow.formats.training.generated import SOURCE, Training, generated_job
from pycoflow.formats.training.jobs import cluster_of
from pycoflow.formats.training.placing import build_draft
from pycoflow.model.instance import Instance


@fork_safe
def generate_training(
    *, placement: Any = None, local_rate: float | str | None = None, seed: int = 0, **numbers: Any
) -> Instance:
    """Generate identical training jobs, with sizes in bytes and times in ms.

    Ranks are numbered by the tensor dimension first, then data, then pipeline.

    Args:
        placement: Where the jobs run: "packed" (the default), "random", or a table that maps each
            job's ranks to hosts (columns: job, rank, host), as a path or a data frame.
        local_rate: The rate of each rank to others on its host. The default is unlimited.
        seed: The seed of a random placement.
        **numbers: The settings, with these defaults: `jobs` (1); the degrees of parallelism `data`
            (8), `tensor` (1), `pipeline` (1) and `expert` (1); `layers` (8); `microbatches` (1); a
            layer's gradients, `layer_mb` (400); a microbatch's activations, `activation_mb` (64);
            and its forward time in one layer, `compute` (5 ms; backward takes twice as long).
            With `sharded` (False), FSDP replaces the gradients' all-reduce. `pipeline_schedule` is
            the order of the microbatches, "gpipe" or "1f1b".
            `repeat`, `ranks_per_host` and `rate` are as in `read`.

    Returns:
        The instance. Its jobs are named "job-1", "job-2" and so on.

    Raises:
        InputError: A setting is wrong, or the instance would exceed the size limits.

    Example:
        ```python
        instance = pycoflow.generate_training(jobs=2, data=4, layers=2, rate="100Gbps")
        ```
    """
    plan = Training(**numbers)
    settings = Settings(
        repeat=plan.repeat, ranks_per_host=plan.ranks_per_host, local_rate=local_rate, seed=seed
    )
    step = generated_job(plan, "")
    jobs = [replace(step, name=f"job-{n + 1}") for n in range(plan.jobs)]
    return build_draft(cluster_of(jobs, SOURCE, settings), placement, seed).build(plan.rate)
