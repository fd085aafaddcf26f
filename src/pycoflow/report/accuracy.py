"""The model beside what the input recorded, and what a disagreement means for advice."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pycoflow.model.answer import Answer
from pycoflow.model.arrays import max_by, sum_by
from pycoflow.model.units import gigabits
from pycoflow.report.wording import rate_text, time_format

NOT_THE_LIMIT = 0.1
"""A network that costs jobs less than this share of their time is not what limits them."""
_TOO_SLOW = 1.15
"""A model that takes this many times as long as the recording contradicts it."""
_TOO_FAST = 0.8
"""One that takes this share of the recorded time, or less, leaves something out."""
_WAIT_FACTOR = 3
"""So does a modelled network share of this many times the recorded share of waiting."""
_USUAL_GBPS = (1, 10, 25, 40, 50, 100, 200, 400, 800, 1600, 3200)


class Agreement(NamedTuple):
    """Means over the jobs that have a recorded time. For training jobs they are of one step."""

    recorded: float
    modelled: float
    """Without scheduling where that is known, since the recorded run had none."""
    compute: float
    """The modelled time on an infinitely fast network."""
    contradicted: bool
    """Whether the network costs clearly more in the model than it did in the recording."""


def agreement(result: Answer) -> Agreement | None:
    """None if the input records no times."""
    instance, details = result.instance, result.details
    if (recording := instance.provenance.recording) is None:
        return None
    recorded = np.array([recording.job_time.get(job, 0.0) for job in instance.job_ids])
    if not (known := recorded > 0).any():
        return None
    modelled = result.job_duration if result.against is None else result.against.job_duration
    if instance.steps.any() and details.job_alone is not None:
        modelled = details.job_alone  # Each trace was recorded without the other jobs.
    steps = np.maximum(instance.steps, 1)
    model, compute = (
        float((times / steps)[known].mean())
        for times in (modelled, details.job_duration(details.instant))
    )
    real = float(recorded[known].mean())
    share = 1 - compute / model if model else 0.0
    waited = math.inf if recording.wait_share is None else recording.wait_share
    overstated = model > _TOO_SLOW * real or share > _WAIT_FACTOR * waited + NOT_THE_LIMIT / 2
    return Agreement(real, model, compute, overstated and share >= NOT_THE_LIMIT)


def is_contradicted(result: Answer) -> bool:
    found = agreement(result)
    return found is not None and found.contradicted


def record_sentences(result: Answer) -> list[str]:
    """For the lead of an answer."""
    if (found := agreement(result)) is None:
        return []
    unit = "a step" if result.instance.steps.any() else "a job"
    text = f"The input records {time_format(result)(found.recorded)} {unit}"
    if found.contradicted:
        return [
            f"{text}, with less waiting for the network than in this model.",
            _cure(result, found),
        ]
    if found.modelled < _TOO_FAST * found.recorded:
        return [
            f"{text}, so either the real network was slower than this one, or the run spent time "
            "on work that the model leaves out."
        ]
    return [f"{text}."]


def contradiction(result: Answer) -> str | None:
    """The text of a warning, if the recording contradicts the model."""
    if (found := agreement(result)) is None or not found.contradicted:
        return None
    instance, time = result.instance, time_format(result)
    default = "the default rate" if gigabits(instance.rate, "B") == 1 else "a rate"
    unit = "a step" if instance.steps.any() else "a job"
    cause = (
        "the fabric" if _uplinks_explain(result, found) else f"{default} of {rate_text(instance)}"
    )
    recording = instance.provenance.recording
    waited = ""
    if recording is not None and recording.wait_share is not None:
        waited = f", and tasks that waited for data {recording.wait_share:.1%} of the time"
    return (
        f"{cause} contradicts the input, which records "
        f"{time(found.recorded)} {unit}{waited}. The model takes {time(found.modelled)}. "
        f"{_cure(result, found)}"
    )


def _uplinks_explain(result: Answer, found: Agreement) -> bool:
    """Whether the model would fit the recording if only the ports limited the coflows."""
    instance, problem = result.instance, result.details.problem
    if not problem.fabric.count_racks(len(instance.port_names)):
        return False
    ports, on_ports = len(instance.port_names), np.zeros(instance.num_coflows)
    for port in (instance.flow_src, instance.flow_dst):
        pairs, pair = np.unique(instance.flow_coflow * np.int64(ports) + port, return_inverse=True)
        size = sum_by(pair, instance.flow_size, len(pairs))
        on_ports = np.maximum(on_ports, max_by(pairs // ports, size, len(on_ports)))
    share = on_ports.sum() / (instance.rate * result.cores * result.alone.sum())
    without_uplinks = found.compute + share * (found.modelled - found.compute)
    return bool(without_uplinks <= _TOO_SLOW * found.recorded < found.modelled)


def _cure(result: Answer, found: Agreement) -> str:
    """The likely cause, with the rate that the recording implies."""
    instance, recording = result.instance, result.instance.provenance.recording
    assert recording is not None
    if _uplinks_explain(result, found):
        return (
            "The port rate fits, so the recorded run had faster uplinks than these, or did not "
            "cross them."
        )
    given = gigabits(instance.rate, "B")
    if recording.least_rate is not None:
        implied = gigabits(recording.least_rate, "B")
    elif found.recorded > found.compute:
        implied = given * (found.modelled - found.compute) / (found.recorded - found.compute)
    else:
        implied = 0.0
    if implied > given * 1.05:
        usual = next((rate for rate in _USUAL_GBPS if rate >= implied * (1 - 1e-6)), implied)
        return (
            f"The input implies a rate of at least {float(f'{implied:.3g}'):,g} Gbit/s: "
            f"give the real one, such as --rate {usual:.0f}Gbps."
        )
    return (
        "Either the real rate is higher, and --rate should give it, or the run overlapped its "
        "transfers with compute, which the model does not."
    )
