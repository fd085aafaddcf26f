"""What each setting of a comparison costs each job, against the best setting."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pycoflow.model.answer import Answer
from pycoflow.model.arrays import Floats
from pycoflow.model.job_times import ratios
from pycoflow.report.settings import differing, label_of, opening
from pycoflow.report.wording import SAME, has_jobs, listing, method_text, share_text

TOLERABLE = 0.05
"""A loss that an operator is taken to accept in return for a cheaper network."""
_OVERSUBSCRIPTIONS = {
    "oversubscription": "oversubscription",
    "pod_oversubscription": "oversubscription of the pods",
}
_MOST_TOLD = 3
"""The lead tells of so many cheap settings, so many costly ones, and the worst."""
_ALIKE = 0.95
"""Jobs that lose at least this share of what another does are named together with it."""
_FEW_JOBS = 12


class Losses(NamedTuple):
    """One method on several settings. The mappings are by the settings' labels."""

    results: dict[str, Answer]
    best: str
    loss: dict[str, Floats]
    """Each job's time over its time in the best setting, less 1."""


def typical_times(result: Answer) -> Floats:
    """Each job's time, as a mean over the draws if there are several."""
    return result.details.job_time if result.draws is None else result.draws.job_time


def weighted_mean(result: Answer, values: Floats) -> float:
    """Of one value for each job."""
    weights = result.instance.job_weight
    return (
        float(np.average(values, weights=weights if weights.any() else None))
        if len(values)
        else 0.0
    )


def losses_by_method(settings: Mapping[str, Iterable[Answer]]) -> list[Losses]:
    """For each method that ran on several settings. Fair sharing, which users have, is first."""
    by_method: dict[str, dict[str, Answer]] = {}
    for label, results in settings.items():
        for result in results:
            by_method.setdefault(result.method, {})[label] = result
    methods = sorted(by_method, key=lambda method: method != "fair")
    return [_losses(by_method[method]) for method in methods if len(by_method[method]) > 1]


def _losses(results: dict[str, Answer]) -> Losses:
    times = {label: typical_times(result) for label, result in results.items()}
    least = np.min(list(times.values()), axis=0)
    best = min(times, key=lambda k: round(weighted_mean(results[k], ratios(times[k], least)), 9))
    return Losses(results, best, {label: ratios(times[label], times[best]) - 1 for label in times})


def loss_sentences(losses: Losses) -> list[str]:
    result = losses.results[losses.best]
    noun = "job" if has_jobs(result) else "coflow"
    worst = {label: loss.max(initial=0) for label, loss in losses.loss.items()}
    if max(worst.values()) < SAME:
        return [f"With {method_text(result)}, no {noun} loses in any of these settings."]
    sentences = [f"With {method_text(result)}, the best setting is {losses.best}."]
    others = sorted((label for label in worst if label != losses.best), key=worst.__getitem__)
    costly = [label for label in others if worst[label] > TOLERABLE]
    cheap = {opening(label): worst[label] for label in others if label not in costly}
    if len(cheap) > _MOST_TOLD:
        cheap = {f"In {len(cheap)} other settings": max(cheap.values())}
    for where, loss in cheap.items():
        limit = f" more than {share_text(loss)}" if loss >= SAME else ""
        sentences.append(f"{where}, no {noun} loses{limit}.")
    for label in dict.fromkeys(costly[:_MOST_TOLD] + costly[-1:]):
        sentences.append(f"{opening(label)}, {_who_loses(result, losses.loss[label], noun)}.")
    return sentences


def _who_loses(result: Answer, loss: Floats, noun: str) -> str:
    names = result.instance.job_ids
    if len(names) == 1:
        return f"the {noun} loses {share_text(loss[0])}"
    if len(names) > _FEW_JOBS:
        mean = share_text(max(weighted_mean(result, loss), 0))
        return f"a {noun} loses {mean} on average, and {share_text(loss.max())} at worst"
    clauses = []
    while (most := loss.max()) > TOLERABLE:
        alike = np.flatnonzero(loss >= _ALIKE * most)
        verb = "loses" if len(alike) == 1 else "lose"
        if share_text(loss[alike].min()) != share_text(most):
            verb += " up to"
        clauses.append(f"{listing([names[j] for j in alike])} {verb} {share_text(most)}")
        loss = np.where(loss >= _ALIKE * most, 0.0, loss)
    return "; ".join(clauses)


def affordable_sentences(every: Sequence[Losses]) -> list[str]:
    """The highest tolerable oversubscription under the first method, and under the second."""
    results = every[0].results.values()
    varied = differing([result.details.asked for result in results])
    noun = "job" if all(map(has_jobs, results)) else "coflow"
    sentences = []
    for feature in (feature for feature in _OVERSUBSCRIPTIONS if feature in varied):
        others = [other for other in varied if other != feature]
        highest = _highest(every[0], feature, others)
        sentences.append(
            f"The highest {_OVERSUBSCRIPTIONS[feature]} at which no {noun} loses more than "
            f"{TOLERABLE:.0%} is {highest}."
        )
        for losses in every[1:2]:
            if (scheduled := _highest(losses, feature, others)) != highest:
                method = method_text(losses.results[losses.best])
                sentences.append(f"With {method}, it is {scheduled}.")
    return sentences


def _highest(losses: Losses, feature: str, others: Sequence[str]) -> str:
    """The highest tolerable ratio, for each combination of the other features."""
    tolerable: dict[str, list[float]] = {}
    for label, result in losses.results.items():
        passed = tolerable.setdefault(label_of(result.details.asked, others), [])
        if losses.loss[label].max(initial=0) <= TOLERABLE + 1e-9:
            passed.append(getattr(result.fabric, feature))
    return "; ".join(
        (f"{max(passed):g}:1" if passed else "none of these") + (f" with {rest}" if rest else "")
        for rest, passed in tolerable.items()
    )
