"""The manual is true: its examples run, its links lead somewhere, and its lists are whole.

A fenced block whose first line names a file, as in csv title="flows.csv", is saved under that name
for the commands that follow it on the page.
"""

import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

import pycoflow
from pycoflow.model.limits import LIMITS

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(\S+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
USERS_FILES = {
    "FB2010-1Hr-150-0.txt": "facebook/FB2010-1Hr-150-0.txt",
    "my-spark-log": "spark/dynamic-allocation.zstd",
    "workflow.json": "wfformat/*.json",
}


def examples():
    """Each page's examples. Those that need the real traces stand apart, so as to skip alone."""
    for page in PAGES:
        steps = []
        for language, name, text in BLOCK.findall(page.read_text("utf-8")):
            if name or language == "python":
                steps.append((name or language, text))
            for line in text.splitlines() if language == "sh" else ():
                words = shlex.split(line, comments=True)
                if real := USERS_FILES.keys() & words:
                    yield pytest.param([("sh", words)], id=f"{page.stem}-{min(real)}")
                elif words[0] == "pycoflow" or words[1].startswith("examples/"):
                    steps.append(("sh", words))
        if steps:
            yield pytest.param(steps, id=page.stem)


@pytest.mark.parametrize("steps", list(examples()))
def test_the_examples_run(steps, command, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = shutil.copytree(ROOT / "examples", tmp_path / "examples") / "ratios.toml"
    plan.write_text(re.sub(r"\[1, (2), .*\]", r"[\1]", plan.read_text()))  # One of each will do.
    names = {}
    for kind, content in steps:
        if kind == "python":
            exec(content, names)
        elif kind != "sh":
            Path(kind).write_text(content, "utf-8")
        elif content[0] == "python":
            runpy.run_path(content[1], run_name="__main__")
        else:
            for name in USERS_FILES.keys() & content:
                shutil.copy(min(request.getfixturevalue("data").glob(USERS_FILES[name])), name)
            status, _, errors = command(*content[1:])
            assert not status and "warning" not in errors, (content, errors)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text("utf-8"))
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / (path or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_method_and_public_name_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert [name for name in pycoflow.METHODS if f"`{name}`" not in manual] == []
    public = (*pycoflow.__all__, *pycoflow.plots.__all__)
    assert [name for name in public if not re.search(rf"[`.]{name}\b", manual)] == []


def test_the_code_and_tests_that_the_manual_names_exist():
    tests = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/*/test_*.py"))
    for page in ("paper.md", "development.md"):
        text = (ROOT / "docs" / page).read_text("utf-8")
        for path in re.findall(r"`(\w+/[\w/]+\.py)`", text):
            assert any(
                (root / path).exists() for root in (ROOT, ROOT / "src", ROOT / "src/pycoflow")
            )
        for name in re.findall(r"`(test_\w+)`", text):
            assert f"def {name}(" in tests


def test_the_stated_limits_are_the_real_ones():
    text = (ROOT / "docs" / "formats.md").read_text("utf-8")
    for what, limit in LIMITS.items():
        number, unit = re.search(rf"\| {what}[a-z ]* \| ([\d,]+) ?(\w*) \|", text).groups()
        assert int(number.replace(",", "")) << {"": 0, "MiB": 20, "GiB": 30}[unit] == limit


def test_the_oldest_version_of_every_dependency_is_tested():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    floors = [re.sub(r">=([\d.]+).*", r"==\1.*", requirement) for requirement in needed]
    assert (ROOT / ".ci" / "floors.txt").read_text().splitlines()[1:] == floors
