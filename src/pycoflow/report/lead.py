"""The sentences that open an answer, and the notes that qualify it."""

from __future__ import annotations

import numpy as np

from pycoflow.model.answer import Answer
from pycoflow.model.job_times import most_saving
from pycoflow.model.objectives import Term
from pycoflow.report.accuracy import NOT_THE_LIMIT, can_advise, record_sentences
from pycoflow.report.jobs import gains_sentence, job_speedups, plan_sentences, slowdowns_by_others
from pycoflow.report.lateness import on_time_text
from pycoflow.report.wording import (
    SAME,
    change,
    counted,
    has_jobs,
    listing,
    method_name,
    method_text,
    net_name,
    percent,
    share_text,
    speaks_of_jobs,
    time_format,
)

APPROXIMATE = (
    "approximate, because rates were held past the ends of some flows. --interval 0 is exact."
)
_OUTLASTS = 1.5
"""A step of this many times another job's whole run has the network to itself for much of it."""


def lead(result: Answer) -> str:
    deadlines = [f"{on_time_text(result)}."] if result.instance.has_deadlines else []
    approximate = [] if result.exact else [f"This run is {APPROXIMATE}"]
    if result.exact and result.against is not None and not result.against.exact:
        approximate = [f"The baseline is {APPROXIMATE}"]
    if result.details.objective.counts_deadlines and deadlines:
        return " ".join([*deadlines, *_share_on_time(result), *approximate])
    if not result.alone.any() and can_advise(result):
        return "Nothing is sent over the network, so it costs nothing."
    sentences = _steps(result) if result.instance.steps.any() else _mean_times(result)
    sentences += plan_sentences(result) + record_sentences(result)
    if not speaks_of_jobs(result.instance):
        sentences += _proof(result)
    if can_advise(result):
        sentences += _network_advice(result)
    return " ".join([*sentences, *deadlines, *approximate])


def notes(result: Answer) -> list[str]:
    """What the reader should know of the input and the run before acting on the answer."""
    return [*filter(None, (note(result) for note in INPUT_NOTES)), *result.notes]


def _shared_nics(result: Answer) -> str:
    instance = result.instance
    ranks, nics = instance.ranks_per_host, result.fabric.nics_per_host
    if ranks <= nics or not instance.on_network[instance.flow_src].any():
        return ""
    return (
        f"{ranks} ranks on a host share {'one NIC' if nics == 1 else counted(nics, 'NIC')}. "
        f"If each rank has a NIC of its own, give --rails {-(-ranks // result.cores)}."
    )


def _unequal_runs(result: Answer) -> str:
    """Steps are timed until the first job ends, which may be before a long step sends at all."""
    instance, times = result.instance, result.details.job_time
    jobs = np.flatnonzero((instance.steps > 0) & (times > 0))
    if len(jobs) < 2 or not (slowdowns_by_others(result) > 1 + SAME).any():
        return ""
    longest = times[jobs].max()
    short = jobs[_OUTLASTS * result.job_duration[jobs] < longest]
    if not len(short):
        return ""
    steps = [f"{np.ceil(longest / times[j]):,.0f} for {instance.job_ids[j]}" for j in short]
    return (
        "Some jobs end before others can finish a step, so what sharing the network costs is only "
        f"partly seen. Repeat the short jobs until they have enough steps: {listing(steps)}."
    )


def _objective_of_coflows(result: Answer) -> str:
    objective = result.details.objective
    by_coflows = objective.linear and objective.term is Term.COFLOW
    searched = result.method == "auto" and result.details.job_plan is None
    if not (speaks_of_jobs(result.instance) and by_coflows and searched):
        return ""
    if job_speedups(result).min() >= 1 - SAME:
        return ""
    return (
        "The method auto minimises the times of single transfers, which can delay whole jobs. "
        "To minimise the jobs' times, give --objective job-completion."
    )


def _estimates(result: Answer) -> str:
    return " ".join(result.instance.provenance.estimates)


INPUT_NOTES = (_shared_nics, _unequal_runs, _objective_of_coflows, _estimates)
"""Each gives a note on a result, or an empty text."""


def _share_on_time(result: Answer) -> list[str]:
    other = result.against
    if other is None or (theirs := result.details.problem.on_time(other.value)) is None:
        return []
    name = method_name(other.method)
    return [f"The share on time is {result.on_time:.1%}, and {theirs:.1%} with {name}."]


def _against(result: Answer, speedups: list[float | None]) -> str:
    """The end of a sentence about some times, which sets them against the baseline's."""
    if result.against is None:
        return "."
    gains = list(dict.fromkeys(map(change, speedups)))
    link = "as" if gains[-1] == "as long" else "than"
    return f": {' and '.join(gains)} {link} with {method_name(result.against.method)}."


def _steps(result: Answer) -> list[str]:
    """Unlike jobs have no mean step, so several get their range."""
    time, names = time_format(result), result.instance.job_ids
    jobs = np.flatnonzero(result.instance.steps)
    steps = result.details.job_time[jobs]
    span = " to ".join(dict.fromkeys((time(steps.min()), time(steps.max()))))
    opening = f"With {method_text(result)}, a step takes {span}"
    if len(names) == 1:
        return [opening + _against(result, [job_speedups(result)[0]])]
    sentences = [f"{opening}.", *gains_sentence(result)]
    slowdown = slowdowns_by_others(result)
    if slowdown[worst := slowdown.argmax()] > 1 + SAME:
        sentences.append(
            f"The other jobs slow {names[worst][:40]} most: its step is "
            f"{share_text(slowdown[worst] - 1)} longer than alone."
        )
    elif not np.isnan(result.details.job_alone[jobs]).any():
        sentences.append("No job is slower than it would be alone.")
    return sentences


def _mean_times(result: Answer) -> list[str]:
    time, other = time_format(result), result.against
    speedups = [] if other is None else [other.cct_speedup, other.job_speedup]
    if speaks_of_jobs(result.instance) or result.details.objective.term is Term.JOB:
        text = f"a job takes {time(result.mean_job_time)} on average"
        speedups = speedups[1:]
    elif has_jobs(result):
        text = f"a coflow takes {time(result.mean_cct)} on average"
        text += f" and a job {time(result.mean_job_time)}"
    else:
        text = f"a coflow takes {time(result.mean_cct)} on average"
        speedups = speedups[:1]
    sentence = f"With {method_text(result)}, {text}{_against(result, speedups)}"
    return [sentence] if result.details.job_plan is None else [sentence, *gains_sentence(result)]


def _proof(result: Answer) -> list[str]:
    if result.gap is None:
        return []
    routes = " on the drawn routes" if result.fabric.routing == "ecmp" else ""
    near = f"within {percent(result.gap)} of" if result.gap else "to be"
    return [f"In the model, the {net_name(result)} is proven {near} the least possible{routes}."]


def _unscheduled_network_share(result: Answer) -> float:
    """As `network_share`, but under fair sharing if that was run. Users start from there."""
    other = result.against
    if other is None or other.method != "fair" or not other.job_duration.any():
        return result.network_share
    saved = np.minimum(
        other.job_duration - result.details.job_local,
        most_saving(result.instance, other.job_duration),
    )
    return max(float(saved.sum() / other.job_duration.sum()), result.network_share)


def network_is_limit(result: Answer) -> bool:
    """For the mean job, or for any one training job."""
    shares = [step["communication"] for step in result.steps()]
    return bool(max([_unscheduled_network_share(result), *shares]) >= NOT_THE_LIMIT)


def _network_advice(result: Answer) -> list[str]:
    share, before = result.network_share, _unscheduled_network_share(result)
    if not result.instance.delay.any() and share >= 1 - SAME:
        return []
    latency = " with no latency" if result.details.problem.rtt else ""
    sooner = f"an infinitely fast network{latency}, jobs would end {share_text(share)} sooner."
    if not network_is_limit(result):
        sentences = [f"The network is not the limit: on {sooner}"]
    elif before - share < NOT_THE_LIMIT / 2:
        sentences = [f"On {sooner}"]
    else:
        part = "most" if before * (1 - share) > 2 * share * (1 - before) else "some"
        sentences = [
            f"With fair sharing the network costs {share_text(before)} of the jobs' time, and "
            f"scheduling removes {part} of that.",
            f"After scheduling, on {sooner}",
        ]
    most = max(result.steps(), key=lambda step: step["communication"], default=None)
    if most and most["communication"] >= max(NOT_THE_LIMIT, 2 * share):
        saved = share_text(most["communication"])
        sentences.append(f"A step of {most['job'][:40]} would be {saved} shorter.")
    if result.local_share:
        sentences.append(
            f"Links inside hosts take {share_text(result.local_share)} of the jobs' time, "
            "whatever the network."
        )
    return sentences
