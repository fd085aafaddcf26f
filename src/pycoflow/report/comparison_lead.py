"""The sentences that open a comparison: what each setting costs, and which method is best."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from pycoflow.model.answer import Answer
from pycoflow.model.compared import ComparisonData
from pycoflow.model.objectives import Term
from pycoflow.report.accuracy import agreement, can_advise, record_sentences
from pycoflow.report.lateness import on_time_text
from pycoflow.report.lead import APPROXIMATE, INPUT_NOTES
from pycoflow.report.losses import (
    affordable_sentences,
    loss_sentences,
    losses_by_method,
    weighted_mean,
)
from pycoflow.report.routing_gains import routing_sentence, typical_job_time
from pycoflow.report.settings import by_setting, opening
from pycoflow.report.wording import SAME, change, listing, method_name, net_name, speaks_of_jobs


def lead(comparison: ComparisonData) -> str:
    if not (settings := by_setting(comparison)):
        return ""
    # Advice comes only from the settings that the recording does not contradict.
    plausible = {label: on for label, on in settings.items() if can_advise(on[-1])}
    sentences = _findings(settings) if plausible else []
    sentences += _record(plausible or settings, several=len(settings) > 1)
    sentences += routing_sentence(plausible.values()) or _worth_of_scheduling(plausible)
    if inexact := list(dict.fromkeys(r.method for r in comparison.results if not r.exact)):
        sentences.append(f"The runs of {listing(inexact)} are {APPROXIMATE}")
    return " ".join(sentences)


def _findings(settings: Mapping[str, Sequence[Answer]]) -> list[str]:
    sentences = []
    first = {label: results[0] for label, results in settings.items()}
    timed = not any(result.details.objective.counts_deadlines for result in first.values())
    if timed and (losses := losses_by_method(settings)):
        sentences += loss_sentences(losses[0]) + affordable_sentences(losses)
    # Methods differ most where the network is slowest.
    slowest = max(first, key=lambda label: round(_scores([first[label]])[first[label].method], 6))
    if ranking := _ranking(settings[slowest]):
        where = opening(slowest) if len(settings) > 1 else "On this network"
        sentences.append(f"{where}, {ranking}")
    return sentences


def _record(settings: Mapping[str, Sequence[Answer]], several: bool) -> list[str]:
    """The record beside the setting that comes closest to it."""
    errors = {
        label: abs(found.modelled - found.recorded)
        for label, results in settings.items()
        if (found := agreement(results[-1])) is not None
    }
    if not errors:
        return []
    closest = min(errors, key=errors.__getitem__)
    named = [f"The setting closest to the recorded run is {closest}."] if several else []
    return named + record_sentences(settings[closest][-1])


def comparison_notes(comparison: ComparisonData) -> list[str]:
    """Each kind of note on the input once, and the notes of each run under its name."""
    found = [next(filter(None, map(note, comparison.results)), "") for note in INPUT_NOTES]
    for label, results in by_setting(comparison).items():
        found += [f"{opening(label)}, {r.method}: {note}" for r in results for note in r.notes]
    return list(filter(None, found))


def _ranks_by_job_time(result: Answer) -> bool:
    objective = result.details.objective
    sums_times = objective.linear and objective.term is not Term.ALL
    return sums_times and speaks_of_jobs(result.instance)


def _scores(results: Sequence[Answer]) -> dict[str, float]:
    """The measure by which methods on one setting are ranked, also for their baseline."""
    first, other = results[0], results[0].against
    if _ranks_by_job_time(first):
        scores = {r.method: weighted_mean(r, r.job_duration) for r in results}
        baseline = {other.method: weighted_mean(first, other.job_duration)} if other else {}
    else:
        scores = {r.method: r.details.net_value for r in results}
        baseline = {other.method: max(other.value - first.base, 0.0)} if other else {}
    return baseline | scores


def _ranking(results: Sequence[Answer]) -> str:
    first, scores = results[0], _scores(results)
    if first.details.objective.counts_deadlines:
        winner = min(results, key=lambda result: result.value)
        tied = [r.method for r in results if r.value <= winner.value * (1 + 1e-9)]
        return f"{listing(tied)} {'is best' if len(tied) == 1 else 'tie'}: {on_time_text(winner)}."
    if len(scores) < 2:
        return ""
    measure = "mean job time" if _ranks_by_job_time(first) else net_name(first)
    ranked = sorted(scores, key=scores.__getitem__)
    least = scores[ranked[0]]
    best = [method for method in ranked if scores[method] <= least * (1 + SAME)]
    if not (rest := ranked[len(best) :]):
        return f"{listing(best)} tie on {measure}."
    other = first.against.method if first.against and first.against.method in rest else rest[0]
    gain = f"{change(scores[other] / least if least else None)} than with {method_name(other)}"
    if len(best) == 1:
        return f"{best[0]} is best: its {measure} is {gain}."
    return f"{listing(best)} tie for best: their {measure} is {gain}."


def _worth_of_scheduling(settings: Mapping[str, Sequence[Answer]]) -> list[str]:
    """How much network the best method saves, in the setting where fair sharing is slowest."""
    fair = {
        label: typical_job_time(result)
        for label, results in settings.items()
        for result in results
        if result.method == "fair"
    }
    if len(fair) < 2:
        return []
    slowest = max(fair, key=fair.__getitem__)
    best = min(settings[slowest], key=typical_job_time)
    time = typical_job_time(best)
    faster = [label for label in fair if fair[label] < fair[slowest] * (1 - SAME)]
    if best.method == "fair" or not faster:
        return []
    if matched := [label for label in faster if fair[label] >= time * (1 - SAME)]:
        fastest = min(matched, key=fair.__getitem__)
        how = "quicker than" if fair[fastest] > time * (1 + SAME) else "as quick as"
        return [f"With {best.method} on {slowest}, jobs are {how} with fair on {fastest}."]
    nearest = max(faster, key=fair.__getitem__)
    return [f"Jobs gain more from {nearest} under fair than from {best.method} on {slowest}."]
