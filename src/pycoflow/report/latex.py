"""A sweep's summary as a LaTeX table, which needs no package."""

from __future__ import annotations

import polars as pl

from pycoflow.errors import printable
from pycoflow.report.sweep_summary import Mean, speedup_text, summary_table

_ESCAPES = str.maketrans(
    {
        **{special: f"\\{special}" for special in "#$%&_{}"},
        # After the end of a row, a bare bracket or star would be read as part of that command.
        **{special: f"{{{special}}}" for special in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def summary_tex(summary: pl.DataFrame, baseline: str | None) -> str:
    table = summary_table(summary)
    alignment = "l" * (len(table.settings) - 1) + "r" * (len(table.measures) + 1)
    rows = [[*map(_escaped, cells), *map(_number, means)] for cells, means in table.rows]
    lines = [
        "% pycoflow sweep: means over seeds, with half the width of Student's 95\\% interval.",
        "% Times are in ms, or in the input's own unit.",
        *([f"% {_escaped(speedup_text(baseline))}"] if baseline else []),
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        _row([_escaped(heading) for heading in (*table.settings, *table.measures)]),
        r"\hline",
        *map(_row, rows),
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _escaped(text: str) -> str:
    return printable(text).translate(_ESCAPES)


def _number(mean: Mean) -> str:
    return rf"{mean.text} $\pm$ {mean.half_width}" if mean.half_width else mean.text or "--"
