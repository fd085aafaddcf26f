"""The model beside what the input recorded, and what a disagreement means for advice."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.jit import sized
from pycoflow.model.answer import Answer
from pycoflow.model.arrays import Floats, Ints, max_by, sum_by
from pycoflow.model.demand import graph_of, heads
from pycoflow.model.job_times import TOO_SLOW, by_job, job_durations, per_step, ratios
from pycoflow.model.provenance import Recording
from pycoflow.model.units import TimeFormat, gigabits
from pycoflow.report.wording import rate_text, share_text, signed_percent, time_format

NOT_THE_LIMIT = 0.1
"""A network that costs jobs less than this share of their time is not what limits them."""
_TOO_FAST = 0.8
"""A model that takes this share of the recorded time, or less, leaves something out."""
_WAIT_FACTOR = 3
"""A network share of this many times the tasks' recorded share of waiting contradicts them."""
_MOST_OF_A_STEP = 0.5
_NO_EXPOSURE = 0.02
"""Even with perfect overlap, more than this share of such a step follows its last compute."""
_MISSED_EXPOSURE = 0.15
"""The share of a step for which GPUs may have been idle in collectives without the model."""
_UNSIZED = 0.02
"""If transfers of unknown size take more of a step, they could change the advice."""
_UNEVEN = 0.05
"""If a job's error is larger, the mean alone would hide it."""
_USUAL_GBPS = (1, 10, 25, 40, 50, 100, 200, 400, 800, 1600, 3200)


class Agreement(NamedTuple):
    """Means over the jobs that have a recorded time. For training jobs they are of one step."""

    recording: Recording
    recorded: float
    modelled: float
    without_network: float
    """The modelled time on an infinitely fast network."""

    @property
    def network_time(self) -> float:
        return self.modelled - self.without_network


class Contradiction(NamedTuple):
    warning: str
    sentences: list[str]
    """What the answer says in place of advice."""


def recorded_times(result: Answer) -> Floats:
    """Of each job, or of its step; NaN where the input has none."""
    recording = result.instance.provenance.recording
    times = by_job(result.instance, {} if recording is None else recording.job_time)
    return np.where(times > 0, times, np.nan)


def modelled_times(result: Answer) -> Floats:
    """The model of the recorded run. That had no scheduler, and a training job ran alone."""
    times = result.job_duration if result.against is None else result.against.job_duration
    alone = result.details.job_alone
    return per_step(result.instance, np.where(np.isnan(alone), times, alone))


def agreement(result: Answer) -> Agreement | None:
    """None if the input records no times."""
    recording = result.instance.provenance.recording
    recorded = recorded_times(result)
    if recording is None or not (known := recorded > 0).any():
        return None
    local = per_step(result.instance, result.details.job_local)
    means = (float(times[known].mean()) for times in (recorded, modelled_times(result), local))
    return Agreement(recording, *means)


def contradiction(result: Answer) -> str | None:
    """The text of a warning, if the recording contradicts the model."""
    found = _contradiction(result)
    return None if found is None else found.warning


def can_advise(result: Answer) -> bool:
    """Not if the record contradicts the model, or if much of the communication has no size."""
    if (found := agreement(result)) is None:
        recording = result.instance.provenance.recording
        return recording is None or not recording.unsized_time
    unsized = by_job(result.instance, found.recording.unsized_time)
    hidden = (unsized > _UNSIZED * np.nan_to_num(recorded_times(result))).any()
    return not hidden and contradiction(result) is None


def _contradiction(result: Answer) -> Contradiction | None:
    if (found := agreement(result)) is None:
        return None
    return _missed_waits(result, found.recording) or _overstated_network(result, found)


def record_sentences(result: Answer) -> list[str]:
    """For the lead of an answer."""
    if (found := agreement(result)) is None:
        return []
    if (contradicted := _contradiction(result)) is not None:
        return contradicted.sentences
    sentences = [f"The input records {_recorded_text(result, found)}."]
    errors = modelled_times(result) / recorded_times(result) - 1
    if np.nanmax(errors) - np.nanmin(errors) > _UNEVEN:
        low, high = signed_percent(np.nanmin(errors)), signed_percent(np.nanmax(errors))
        sentences.append(f"The model's error for a job is from {low} to {high}.")
    fetch_waits = list(found.recording.fetch_wait.values())
    if fetch_waits and np.mean(fetch_waits) < NOT_THE_LIMIT * found.recorded:
        total = TimeFormat.fitting(sum(fetch_waits), result.instance.time_unit)(sum(fetch_waits))
        sentences.append(
            f"The tasks of these jobs waited {total} for data in all, so no network or schedule "
            "could have saved more."
        )
    if found.modelled < _TOO_FAST * found.recorded:
        waits = fetch_waits or list(found.recording.collective_time.values())
        if waits and np.mean(waits) < (found.recorded - found.modelled) / 2:
            sentences.append("The run also spent time on work that the model leaves out.")
        else:
            sentences.append(
                "The model is quicker, so either the real network was slower than this one, or "
                "the run spent time on work that the model leaves out."
            )
    return sentences


def _recorded_text(result: Answer, found: Agreement) -> str:
    time = time_format(result)
    if not result.instance.steps.any():
        return f"{time(found.recorded)} a job"
    recorded = recorded_times(result)
    ends = dict.fromkeys((time(np.nanmin(recorded)), time(np.nanmax(recorded))))
    return f"{' to '.join(ends)} a step"


def _missed_waits(result: Answer, recording: Recording) -> Contradiction | None:
    """Whether the model kept a job's waits for collectives as compute. No rate would cure that.

    A right model takes the recorded time at the recorded rate, so what its compute leaves of that
    time is communication. Collectives also wait for other ranks, as in a pipeline, so the model is
    tried at the rate that their times imply too.
    """
    instance = result.instance
    recorded = recorded_times(result)
    exposed = 1 - per_step(instance, result.details.job_compute) / recorded
    busy = by_job(instance, recording.collective_time) / recorded
    idle = by_job(instance, recording.exposed_time) / recorded
    without_gpus = np.isnan(idle) & (busy > _MOST_OF_A_STEP) & (exposed < _NO_EXPOSURE)
    missed = without_gpus | (idle - np.maximum(exposed, 0) > _MISSED_EXPOSURE)
    if missed.any():
        at_implied_rate = _exposed_time(result, np.nan_to_num(busy * recorded)) / recorded
        expected = np.where(without_gpus, NOT_THE_LIMIT, idle - _MISSED_EXPOSURE)
        missed &= at_implied_rate < expected
    if not missed.any():
        return None
    job = int(missed.argmax())
    step = time_format(result)(recorded[job])
    owner = f" of {instance.job_ids[job][:40]}" if len(recorded) > 1 else ""
    filled = share_text(np.fmin(busy[job], idle[job]))
    text = (
        f"collectives fill {filled} of the recorded step{owner}, "
        f"{step}, but the model takes {min(1 - exposed[job], 1):.0%} of that step as compute. It "
        "has probably missed a wait, so it cannot say what another network would change."
    )
    return Contradiction(f"the trace contradicts the model: {text}", [text[0].upper() + text[1:]])


def _exposed_time(result: Answer, busy: Floats) -> Floats:
    """What transfers add to each job's step, if they keep its busiest port busy for so long."""
    instance = result.instance
    load = per_step(
        instance, _busiest_port_times(result, instance.job, len(busy), instance.flow_size)
    )
    own = result.alone * ratios(busy, load)[instance.job]
    with sized(instance.num_coflows):
        done = heads(graph_of(instance), own) + own
    return per_step(instance, job_durations(instance, done) - result.details.job_compute)


def _busiest_port_times(result: Answer, group: Ints, groups: int, sizes: Floats) -> Floats:
    """For each group of coflows, the time that its busiest port needs."""
    instance, problem = result.instance, result.details.problem
    rates = instance.rate * problem.links.capacity * problem.links.pooled_speed()
    times = np.zeros(groups)
    for port in problem.topology.paths()[:, :2].T:
        pairs, pair = np.unique(
            group[instance.flow_coflow] * len(rates) + port, return_inverse=True
        )
        load = sum_by(pair, sizes / rates[port], len(pairs))
        times = np.maximum(times, max_by(pairs // len(rates), load, groups))
    return times


def _overstated_network(result: Answer, found: Agreement) -> Contradiction | None:
    """Whether the network costs clearly more in the model than it did in the recording."""
    instance, recording = result.instance, found.recording
    if not found.modelled or (share := found.network_time / found.modelled) < NOT_THE_LIMIT:
        return None
    most = 1.0
    evidence = ""
    if recording.wait_share is not None:
        most = _WAIT_FACTOR * recording.wait_share
        evidence = f", and tasks that waited for data {recording.wait_share:.1%} of the time"
    elif recording.collective_time:
        busy = float(np.mean(list(recording.collective_time.values()))) / found.recorded
        most = TOO_SLOW * busy
        evidence = f", and collectives for {share_text(busy)} of it"
    if found.modelled <= TOO_SLOW * found.recorded and share <= most + NOT_THE_LIMIT / 2:
        return None
    if _inner_links_explain(result, found):
        cause = "the fabric"
        cure = (
            "The port rate fits, so the recorded run had faster uplinks than these, or did not "
            "cross them."
        )
    else:
        default = (
            "the default rate"
            if gigabits(instance.rate, instance.size_unit or "B") == 1
            else "a rate"
        )
        cause = f"{default} of {rate_text(instance)}"
        cure = _better_rate(result, recording)
    recorded = _recorded_text(result, found)
    return Contradiction(
        f"{cause} contradicts the input, which records {recorded}{evidence}. "
        f"The model takes {time_format(result)(found.modelled)}. {cure}",
        [
            f"The input records {recorded}, with less waiting for the network than in this model.",
            cure,
        ],
    )


def _inner_links_explain(result: Answer, found: Agreement) -> bool:
    """Whether the model would fit the recording if only the ports limited the coflows."""
    count = result.instance.num_coflows
    if not result.details.problem.topology.inner.table.shape[1]:
        return False
    on_ports = _busiest_port_times(result, np.arange(count), count, result.instance.flow_size)
    share = on_ports.sum() / result.alone.sum()
    with_ports_only = found.without_network + share * found.network_time
    return bool(with_ports_only <= TOO_SLOW * found.recorded < found.modelled)


def _better_rate(result: Answer, recording: Recording) -> str:
    """The least rate at which each job's busiest host could have sent its bytes in time."""
    instance = result.instance
    given = gigabits(instance.rate, instance.size_unit or "B")
    if recording.least_rate is not None:
        implied = gigabits(recording.least_rate, "B")
    else:
        sent = instance.flow_size * instance.on_network[instance.flow_src]
        needed = _busiest_port_times(result, instance.job, len(instance.job_ids), sent)
        had = np.fmin(by_job(instance, recording.collective_time), recorded_times(result))
        implied = given * float(ratios(per_step(instance, needed), had).max())
    if implied <= given * 1.05:
        return (
            "Either the real rate is higher, and --rate should give it, or the run overlapped its "
            "transfers with compute, which the model does not."
        )
    least = float(f"{implied:.3g}")
    usual = next((rate for rate in _USUAL_GBPS if rate >= least >= 1), least)
    return (
        f"The input implies a rate of at least {least:,g} Gbit/s: "
        f"give the real one, such as --rate {usual:g}Gbps."
    )
