"""Each chart of the reports, as a Plotly figure."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import plotly.graph_objects as go
import polars as pl

from pycoflow.errors import InputError, check_choice
from pycoflow.formats.safe_files import replacing
from pycoflow.formats.source import AnyPath
from pycoflow.model.answer import Answer
from pycoflow.model.compared import ComparisonData
from pycoflow.model.limits import whole_number
from pycoflow.report import comparison_charts, trends, utilisation
from pycoflow.report import gantt as _gantt
from pycoflow.report import precedence as _precedence
from pycoflow.report import timeline as _timeline
from pycoflow.report.chart import Chart
from pycoflow.report.network import network_sections

if TYPE_CHECKING:
    from pycoflow.experiments.comparison import Comparison
    from pycoflow.solver.result import Result

__all__ = [
    "against_bound",
    "against_cores",
    "cct_distributions",
    "cct_tails",
    "core_utilisation",
    "gantt",
    "job_losses",
    "job_times",
    "network",
    "port_utilisation",
    "precedence",
    "save",
    "speedups",
    "timeline",
    "trend",
]


_TAKES = {
    Answer: "a Result, as pycoflow.solve returns",
    ComparisonData: "a Comparison, as pycoflow.compare returns",
    pl.DataFrame: "the frame of runs that pycoflow.sweep returns",
    go.Figure: "a Plotly figure, as the other functions here return",
}


class _WrongArgument(InputError, TypeError, AttributeError):
    """Earlier releases raised AttributeError here, which callers may catch."""


def _require(given: object, kind: type, function: str) -> None:
    if not isinstance(given, kind):
        raise _WrongArgument(
            f"plots.{function} takes {_TAKES[kind]}, but it got {type(given).__name__}."
        )


def _figure(chart: Chart) -> go.Figure:
    figure = go.Figure(chart.figure).update_layout(template="none")
    if chart.note:
        title = {"text": chart.note, "font": {"size": 11}, "x": 0, "y": 0.995, "yanchor": "top"}
        figure.update_layout(title=title, margin={"t": 60})
    return figure


def timeline(result: Result, job: str | None = None) -> go.Figure:
    """Plot when each coflow waits, computes and sends, grouped by job.

    Args:
        result: What `solve` returned.
        job: The id of the job to show. The default is the whole run.

    Returns:
        A Plotly figure.

    Raises:
        InputError: The argument is not a result, or the job is unknown.
    """
    _require(result, Answer, "timeline")
    return _figure(_timeline.timeline(result, job))


def gantt(result: Result) -> go.Figure:
    """Plot what each port sends and receives over time.

    Args:
        result: What `solve` returned.

    Returns:
        A Plotly figure.

    Raises:
        InputError: The argument is not a result, or its schedule is missing or too large to draw.
    """
    _require(result, Answer, "gantt")
    chart = _gantt.gantt(result)
    if chart is None:
        raise InputError("the schedule is too large for a Gantt chart. Use write_trace instead.")
    return _figure(chart)


def core_utilisation(result: Result) -> go.Figure:
    """Plot the share of each core's capacity that is in use over time.

    Args:
        result: What `solve` returned.

    Returns:
        A Plotly figure.

    Raises:
        InputError: The argument is not a result, or its segments were not kept.
    """
    _require(result, Answer, "core_utilisation")
    return _figure(utilisation.core_utilisation(result))


def port_utilisation(result: Result) -> go.Figure:
    """Plot the share of the busiest ports' capacity that is in use over time.

    Args:
        result: What `solve` returned.

    Returns:
        A Plotly figure.

    Raises:
        InputError: The argument is not a result, or its segments were not kept.
    """
    _require(result, Answer, "port_utilisation")
    return _figure(utilisation.port_utilisation(result))


def network(result: Result, part: str | None = None) -> go.Figure:
    """Plot the network with the load on its links, or the load by tier if it is large.

    Args:
        result: What `solve` returned.
        part: A rail such as "rail3", or "spines" for the load on each spine with fixed routes. The
            default is the whole network, or its busiest rail.

    Returns:
        A Plotly figure.

    Raises:
        InputError: The argument is not a result, or its report has no such chart.
    """
    _require(result, Answer, "network")
    sections = network_sections(result)
    if not sections:
        raise InputError("this result's network is a single switch, so there is nothing to draw.")
    parts = {name: chart for name, chart in sections[0].charts if name}
    if len(sections) > 1:
        parts["spines"] = sections[1].charts[0][1]
    if part is None:
        return _figure(sections[0].charts[0][1])
    if not parts:
        raise InputError("this network is drawn as a whole, so leave out the part.")
    check_choice("part of the network", part, parts)
    return _figure(parts[part])


def precedence(result: Result, job: str | None = None) -> go.Figure:
    """Plot the precedence graph, with the critical path marked.

    Args:
        result: What `solve` returned.
        job: The id of the job to show. The default is all jobs.

    Returns:
        A Plotly figure.

    Raises:
        InputError: The argument is not a result, or the job is unknown.
    """
    _require(result, Answer, "precedence")
    return _figure(_precedence.precedence(result, job))


def cct_distributions(comparison: Comparison, cores: int | None = None) -> go.Figure:
    """Plot the distribution of each method's CCTs, on a logarithmic axis.

    Args:
        comparison: What `compare` returned.
        cores: The number of cores to show. The default is the first that was compared.

    Returns:
        A Plotly figure.

    Raises:
        InputError: The argument is not a comparison, or it has no result for that number of cores.
    """
    _require(comparison, ComparisonData, "cct_distributions")
    return _figure(
        comparison_charts.cct_distributions(comparison_charts.on_cores(comparison, cores))
    )


def cct_tails(comparison: Comparison, cores: int | None = None) -> go.Figure:
    """Plot the share of coflows that take at least a given time, on logarithmic axes.

    Args:
        comparison: What `compare` returned.
        cores: The number of cores to show. The default is the first that was compared.

    Returns:
        A Plotly figure.

    Raises:
        InputError: The argument is not a comparison, or it has no result for that number of cores.
    """
    _require(comparison, ComparisonData, "cct_tails")
    return _figure(comparison_charts.cct_tails(comparison_charts.on_cores(comparison, cores)))


def speedups(comparison: Comparison, cores: int | None = None) -> go.Figure:
    """Plot the distribution of each coflow's speedup over the baseline, for each method.

    Args:
        comparison: What `compare` returned.
        cores: The number of cores to show. The default is the first that was compared.

    Returns:
        A Plotly figure.

    Raises:
        InputError: The argument is not a comparison, or it has no result for that number of cores.
    """
    _require(comparison, ComparisonData, "speedups")
    return _figure(
        comparison_charts.speedup_distributions(comparison_charts.on_cores(comparison, cores))
    )


def against_bound(comparison: Comparison, cores: int | None = None) -> go.Figure:
    """Plot each method's value beside the lower bound.

    Args:
        comparison: What `compare` returned.
        cores: The number of cores to show. The default is the first that was compared.

    Returns:
        A Plotly figure.

    Raises:
        InputError: The argument is not a comparison, or it has no result for that number of cores.
    """
    _require(comparison, ComparisonData, "against_bound")
    return _figure(
        comparison_charts.against_bound(comparison, comparison_charts.on_cores(comparison, cores))
    )


def against_cores(comparison: Comparison) -> go.Figure:
    """Plot each method's value and the lower bound against the number of cores.

    Args:
        comparison: What `compare` returned.

    Returns:
        A Plotly figure.

    Raises:
        InputError: The argument is not a comparison.
    """
    _require(comparison, ComparisonData, "against_cores")
    return _figure(comparison_charts.against_cores(comparison))


def job_losses(comparison: Comparison) -> go.Figure:
    """Plot what each network, placement or failure costs each job, against the best setting.

    Args:
        comparison: What `compare` returned.

    Returns:
        A Plotly figure.

    Raises:
        InputError: The argument is not a comparison.
    """
    _require(comparison, ComparisonData, "job_losses")
    return _figure(comparison_charts.first_job_losses(comparison))


def job_times(comparison: Comparison) -> go.Figure:
    """Plot each method's mean job time on each fabric.

    Args:
        comparison: What `compare` returned.

    Returns:
        A Plotly figure.

    Raises:
        InputError: The argument is not a comparison.
    """
    _require(comparison, ComparisonData, "job_times")
    return _figure(comparison_charts.job_times(comparison))


def trend(runs: Any, factor: str, measure: str = "gap") -> go.Figure:
    """Plot a sweep's mean measure against one setting, with 95% intervals over the seeds.

    Only seeds are averaged. Each method has a line for each input and each of the other settings,
    so filter the runs to see fewer.

    Args:
        runs: What `sweep` returned, or results.csv: its path, or a Polars or pandas frame of it.
        factor: The column for the horizontal axis, such as "cores".
        measure: The column for the vertical axis, such as "mean_cct" or "speedup".

    Returns:
        A Plotly figure.

    Raises:
        InputError: The argument is not a sweep's table.
    """
    table = trends.as_runs(runs)
    _require(table, pl.DataFrame, "trend")
    return _figure(trends.trend(table, factor, measure))


def save(figure: go.Figure, path: AnyPath, *, width: int = 700, height: int | None = None) -> None:
    """Save a chart as PDF, SVG or PNG. This needs Kaleido and Chrome or Chromium, but no network.

    Args:
        figure: What any function here returned, or another Plotly figure.
        path: The file to write. Its suffix chooses the format.
        width: In pixels, of which 96 make an inch.
        height: In pixels. The default is the figure's own.

    Raises:
        InputError: The suffix is unknown, a tool is missing, or the file cannot be written.
    """
    _require(figure, go.Figure, "save")
    kind = Path(path).suffix.lower().removeprefix(".")
    check_choice("format of a chart", kind, ("pdf", "svg", "png"))
    size = {"width": width, "height": height or figure.layout.height or 450}
    settings = {key: whole_number(key, value, 10) for key, value in size.items()}
    try:
        import kaleido.errors
    except ImportError:
        raise InputError(
            'saving a chart needs Kaleido. Install it: pip install "kaleido>=1"'
        ) from None
    shown = go.Figure([t for t in figure.data if t.visible != "legendonly"], figure.layout)
    try:
        # Plotly's own `write_image` would fetch MathJax from the internet.
        content = kaleido.calc_fig_sync(
            shown, opts={"format": kind, **settings}, kopts={"mathjax": False}
        )
    except kaleido.errors.ChromeNotFoundError:
        raise InputError(
            "saving a chart needs Chrome or Chromium. Install one, or run plotly_get_chrome."
        ) from None
    with replacing(path) as temporary:
        temporary.write_bytes(content)
