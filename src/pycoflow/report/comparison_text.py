"""A comparison in words and tables, for the terminal and for pages."""

from __future__ import annotations

from pycoflow.model.answer import Answer
from pycoflow.model.compared import ComparisonData
from pycoflow.model.units import TimeFormat, format_number
from pycoflow.report import wording
from pycoflow.report.accuracy import is_contradicted, record_sentences
from pycoflow.report.lateness import on_time_text
from pycoflow.report.routing_gains import routing_sentence, typical_job_time
from pycoflow.report.wording import SAME, change, fitted, has_jobs, paragraph


def by_fabric(comparison: ComparisonData) -> dict[str, list[Answer]]:
    """The results under their fabrics' labels."""
    problems = list(dict.fromkeys(result.details.asked for result in comparison.results))
    return {
        wording.fabric_label(problem, problems): [
            result for result in comparison.results if result.details.asked is problem
        ]
        for problem in problems
    }


def time_format(comparison: ComparisonData) -> TimeFormat:
    """The unit that suits the first result."""
    if not comparison.results:
        return TimeFormat(comparison.instance.time_unit)
    return wording.time_format(comparison.results[0])


def summary(comparison: ComparisonData) -> str:
    planning, steps = planning_rows(comparison), step_rows(comparison)
    about = wording.instance_text(comparison.instance), setting_text(comparison)
    parts = [
        paragraph(lead(comparison)),
        "\n".join(map(paragraph, about)),
        fitted(main_rows(comparison), left=2),
        steps and f"Step times.\n{fitted(steps, left=2)}",
        planning and f"Mean job time on each fabric.\n{fitted(planning, left=1)}",
        paragraph(f"Mean CCT by bin. {bins_text(comparison)}")
        + f"\n{fitted(bin_rows(comparison), left=2)}",
        *failure_lines(comparison),
    ]
    return "\n\n".join(part for part in parts if part)


def lead(comparison: ComparisonData) -> str:
    sentences, fabrics = [], by_fabric(comparison)
    for label, results in list(fabrics.items())[:1]:
        best = min(results, key=lambda result: result.value)
        sentence = f"On {label}, {best.method} is best"
        if comparison.goal.counts_deadlines:
            sentence += f": {on_time_text(best)}"
        elif best.against is not None and best.against.method != best.method:
            jobs = change(best.against.job_speedup)
            sentence += (
                f": {'jobs' if has_jobs(best) else 'coflows'} are {jobs} "
                f"{'as' if jobs == 'as long' else 'than'} with {best.against.method}"
            )
        sentences.append(f"{sentence}.")
    # Advice comes only from the fabrics that the recording does not contradict.
    plausible = {label: on for label, on in fabrics.items() if not is_contradicted(on[-1])}
    for label, results in list((plausible or fabrics).items())[:1]:
        recorded = " ".join(record_sentences(results[-1]))
        sentences += [recorded] * bool(recorded)
        if plausible and (others := [other for other in fabrics if other not in plausible]):
            sentences.append(f"That rules out {' and '.join(others)}, but not {label}.")
    advice = routing_sentence(plausible.values()) or _worth_of_scheduling(plausible)
    return " ".join([*sentences, *advice])


def _worth_of_scheduling(fabrics: dict[str, list[Answer]]) -> list[str]:
    """How much network the best method saves, on the fabric where fair sharing is slowest."""
    fair = {
        label: typical_job_time(r)
        for label, on in fabrics.items()
        for r in on
        if r.method == "fair"
    }
    if len(fair) < 2:
        return []
    poorest = max(fair, key=fair.__getitem__)
    best = min(fabrics[poorest], key=typical_job_time)
    richer = [label for label in fair if fair[label] < fair[poorest] * (1 - SAME)]
    if best.method == "fair" or not richer:
        return []
    if matched := [label for label in richer if fair[label] >= typical_job_time(best) * (1 - SAME)]:
        richest = min(matched, key=fair.__getitem__)
        quicker = fair[richest] > typical_job_time(best) * (1 + SAME)
        how = "quicker than" if quicker else "as quick as"
        return [f"With {best.method} on {poorest}, jobs are {how} with fair on {richest}."]
    nearest = max(richer, key=fair.__getitem__)
    return [f"Jobs gain more from {nearest} under fair than from {best.method} on {poorest}."]


def setting_text(comparison: ComparisonData) -> str:
    name = comparison.goal.title + ", net of releases" * bool(comparison.base)
    if len(fabrics := by_fabric(comparison)) == 1:
        return f"{name}, on {wording.fabric_text(comparison.results[0])}"
    rates = {result.instance.rate for result in comparison.results}
    ports = (
        f", --rate {wording.rate_text(comparison.results[0].instance)}" if len(rates) == 1 else ""
    )
    return f"{name}, {comparison.mode}{ports}" if fabrics else name


def main_rows(comparison: ComparisonData) -> list[list[str]]:
    time, rows = time_format(comparison), []
    baseline = next((r.against.method for r in comparison.results if r.against), None)
    for label, results in by_fabric(comparison).items():
        for r in results:
            row = {
                "method": r.method,
                "fabric": label,
                "value": wording.value_format(r, time)(r.details.net_value),
                "lower bound": wording.value_format(r, time)(r.details.net_bound),
                "gap": wording.percent(r.gap),
            }
            if any(other.draws for other in comparison.results):
                row["over the draws"] = wording.draws_text(r, time) or "-"
            if r.on_time is not None:
                row["on time"] = f"{r.on_time:.1%}"
            if baseline:
                speedup = r.against and r.against.speedup
                row[f"against {baseline}"] = f"{speedup:,.2f}×" if speedup else "-"
            row |= {
                "mean CCT": time(r.mean_cct),
                "p95 CCT": time(r.p95_cct),
            }
            if has_jobs(r):
                row["job time"] = time(r.mean_job_time)
            row["slowdown"] = format_number(round(r.mean_slowdown, 2))
            row["makespan"] = time(r.makespan - r.instance.origin)
            rows.append(row | {"seconds": f"{r.seconds['total']:.2f}"})
    return (
        [list(rows[0]), *(list(row.values()) for row in rows)] if rows else [["method", "fabric"]]
    )


def planning_rows(comparison: ComparisonData) -> list[list[str]]:
    """Mean job time by fabric and method; or nothing, with only one fabric."""
    fabrics, time = by_fabric(comparison), time_format(comparison)
    methods = list(dict.fromkeys(result.method for result in comparison.results))
    rows = [["fabric", *methods]]
    for label, results in fabrics.items():
        times = {result.method: time(typical_job_time(result)) for result in results}
        rows.append([label, *(times.get(method, "-") for method in methods)])
    return rows if len(fabrics) > 1 else []


def step_rows(comparison: ComparisonData) -> list[list[str]]:
    """Each training job's step time alone and with each method; or nothing."""
    time, rows = time_format(comparison), []
    methods = list(dict.fromkeys(result.method for result in comparison.results))
    for label, results in by_fabric(comparison).items():
        best = min(results, key=lambda result: result.value)
        times = {result.method: result.steps() for result in results}
        for j, job in enumerate(best.steps()):
            cells = [
                job["alone"],
                *(times[m][j]["scheduled"] if m in times else None for m in methods),
            ]
            shown = ("-" if cell is None else time(cell) for cell in cells)
            rows.append([job["job"], label, *shown, f"{job['communication']:.0%}"])
    return [["job", "fabric", "alone", *methods, "communication"], *rows] if rows else []


def bins_text(comparison: ComparisonData) -> str:
    return (
        f"Short: longest flow under {comparison.short_mb:g} MB. "
        f"Narrow: at most {comparison.narrow} flows."
    )


def bin_rows(comparison: ComparisonData) -> list[list[str]]:
    bins, time = comparison.bins(), time_format(comparison)
    rows = [["method", "fabric", *(f"{name} ({inside.sum():,})" for name, inside in bins.items())]]
    for label, results in by_fabric(comparison).items():
        for r in results:
            means = (time(r.cct[b].mean()) if b.any() else "-" for b in bins.values())
            rows.append([r.method, label, *means])
    return rows


def failure_lines(comparison: ComparisonData) -> list[str]:
    return [
        f"{f.method} on {wording.counted(f.cores, 'core')} failed: {f.error}"
        for f in comparison.failures
    ]
