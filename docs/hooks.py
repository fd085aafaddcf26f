"""A MkDocs hook that runs the tutorials, and puts the output and the charts below each example.

Each page runs in a scratch folder with a copy of `examples/`. A fenced block with a title, as in
toml title="plan.toml", is saved under that name. An example that fails also fails the build.
"""

from __future__ import annotations

import contextlib
import io
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r'^```(\w+)(?: title="(\S+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
_MOST_LINES = 45
"""Longer output is cut, since the first lines hold the answer."""


class Tutorial:
    """Runs one page's examples in the current folder."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._variables: dict[str, Any] = {}
        self.reports: dict[str, str] = {}
        """The text of each report that a command wrote, by its place in the site."""

    def with_output(self, block: re.Match[str]) -> str:
        language, file, text = block.groups()
        if file:
            Path(file).write_text(text, "utf-8")
            return block[0]
        if language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(text, self._variables)
            return block[0] + _output(printed.getvalue())
        commands = [shlex.split(line, comments=True) for line in text.splitlines()]
        return block[0] + "".join(map(self._run, commands) if language == "sh" else ())

    def _run(self, words: list[str]) -> str:
        program = {"pycoflow": ["-m", "pycoflow"], "python": []}.get(words[0])
        if program is None:
            return ""
        line = [sys.executable, *program, *words[1:]]
        shown = _output(subprocess.run(line, stdout=subprocess.PIPE, check=True).stdout.decode())
        if "--out" in words:
            place = f"reports/{self._name}-{len(self.reports) + 1}.html"
            report = Path(words[words.index("--out") + 1], "report.html")
            self.reports[place] = report.read_text("utf-8")
            shown += (
                f'\n\n<iframe src="{place}" title="The report" loading="lazy" '
                'style="width: 100%; height: 36rem; border: 1px solid #ccc"></iframe>'
                f"\n\n[Open this report on its own page.]({place})"
            )
        return shown


def _output(text: str) -> str:
    lines = text.rstrip().splitlines()
    shown = "\n".join(lines[:_MOST_LINES] + ["..."] * (len(lines) > _MOST_LINES))
    return f'\n\n```text title="Output"\n{shown}\n```' if lines else ""


def on_files(files: Any, config: Any) -> Any:
    from mkdocs.structure.files import File

    for page in files.documentation_pages():
        if page.name.startswith("tutorial-"):
            tutorial, text = Tutorial(page.name), page.content_string
            with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
                shutil.copytree(ROOT / "examples", "examples")
                page.content_string = BLOCK.sub(tutorial.with_output, text)
            for place, report in tutorial.reports.items():
                files.append(File.generated(config, place, content=report))
    return files
