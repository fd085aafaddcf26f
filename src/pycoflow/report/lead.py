"""The sentences that open an answer: its main figure, its gain, its proof and its advice."""

from __future__ import annotations

from pycoflow.model.answer import Answer
from pycoflow.report.accuracy import NOT_THE_LIMIT, is_contradicted, record_sentences
from pycoflow.report.job_classes import plan_sentences
from pycoflow.report.lateness import on_time_text
from pycoflow.report.wording import (
    METHOD_NAMES,
    SAME,
    change,
    has_jobs,
    main_time,
    method_text,
    net_name,
    percent,
    time_format,
)


def lead(result: Answer) -> str:
    deadlines = [f"{on_time_text(result)}."] if result.instance.has_deadlines else []
    if result.details.objective.counts_deadlines and deadlines:
        return " ".join([*deadlines, *_share_on_time(result)])
    if not result.alone.any():
        return "Nothing is sent, so the network costs nothing."
    sentences = [_main_figure(result), *plan_sentences(result), *record_sentences(result)]
    if result.gap is not None:
        routes = " on the drawn routes" * (result.fabric.routing == "ecmp")
        near = f"within {percent(result.gap)} of" if result.gap else "to be"
        sentences.append(f"The {net_name(result)} is proven {near} the least possible{routes}.")
    if not is_contradicted(result):
        sentences += _network_advice(result)
    return " ".join([*sentences, *deadlines, *result.instance.provenance.estimates])


def _share_on_time(result: Answer) -> list[str]:
    other = result.against
    if other is None or (theirs := result.details.problem.on_time(other.value)) is None:
        return []
    name = METHOD_NAMES.get(other.method, other.method)
    return [f"The share on time is {result.on_time:.1%}, and {theirs:.1%} with {name}."]


def _main_figure(result: Answer) -> str:
    (name, figure), time, other = main_time(result), time_format(result), result.against
    gains = [] if other is None else [change(other.cct_speedup), change(other.job_speedup)]
    if name == "step time":
        text = f"a step takes {time(figure)}{' on average' * (len(result.steps()) > 1)}"
        if other is not None and figure:
            gains = [change(float(other.step_time[result.instance.steps > 0].mean()) / figure)]
    elif name == "job time":
        text = f"a job takes {time(figure)} on average"
        gains = gains[1:]
    else:
        text = f"a coflow takes {time(figure)} on average"
        text += f" and a job {time(result.mean_job_time)}" * has_jobs(result)
        gains = list(dict.fromkeys(gains)) if has_jobs(result) else gains[:1]
    if other is not None:
        link = "as" if gains[-1] == "as long" else "than"
        text += (
            f": {' and '.join(gains)} {link} with {METHOD_NAMES.get(other.method, other.method)}"
        )
    return f"With {method_text(result)}, {text}."


def unscheduled_network_share(result: Answer) -> float:
    """As `network_share`, but under fair sharing if that was run. Users start from there."""
    other, details = result.against, result.details
    if other is None or other.method != "fair" or not other.job_duration.any():
        return result.network_share
    compute = details.job_duration(details.instant).sum()
    return max(float(1 - compute / other.job_duration.sum()), result.network_share)


def network_is_limit(result: Answer) -> bool:
    return unscheduled_network_share(result) >= NOT_THE_LIMIT


def _network_advice(result: Answer) -> list[str]:
    share, before = result.network_share, unscheduled_network_share(result)
    if not result.instance.delay.any() and share >= 1 - SAME:
        return []
    sooner = f"an infinitely fast network, jobs would end {_share_text(share)} sooner."
    if not network_is_limit(result):
        return [f"The network is not the limit: on {sooner}"]
    if before - share < NOT_THE_LIMIT / 2:
        return [f"On {sooner}"]
    part = "most" if before * (1 - share) > 2 * share * (1 - before) else "some"
    return [
        f"With fair sharing the network costs {_share_text(before)} of the jobs' time, and "
        f"scheduling removes {part} of that.",
        f"After scheduling, on {sooner}",
    ]


def _share_text(share: float) -> str:
    return "under 0.1%" if share < 0.001 else f"{share:.1%}" if share < 0.1 else f"{share:.0%}"
