"""Every public function and method documents its arguments, its result and its errors."""

import inspect
import re
import shutil
import textwrap
from pathlib import Path

import pytest

import pycoflow

MAIN = ("solve", "compare", "verify", "read", "generate", "calibrate")


def public_calls():
    for module in (pycoflow, pycoflow.plots):
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isfunction(thing):
                yield name, thing
            elif inspect.isclass(thing):
                for member, value in inspect.getmembers(thing, inspect.isroutine):
                    ours = (getattr(value, "__module__", None) or "").startswith("pycoflow")
                    if ours and callable(value) and not member.startswith("_"):
                        yield f"{name}.{member}", value


CALLS = dict(public_calls())


def section(function, title):
    found = re.search(rf"^{title}:\n((?: .*\n?|\n)+)", inspect.getdoc(function), re.MULTILINE)
    return textwrap.dedent(found[1]) if found else ""


@pytest.mark.parametrize("name", CALLS)
def test_arguments_result_and_errors_are_documented(name):
    function, signature = CALLS[name], inspect.signature(CALLS[name])
    documented = re.findall(r"^\**(\w+):", section(function, "Args"), re.MULTILINE)
    assert documented == [key for key in signature.parameters if key != "self"]
    assert bool(section(function, "Returns")) == (signature.return_annotation != "None")
    for error in re.findall(r"^ +raise ([A-Z]\w+)", inspect.getsource(function), re.MULTILINE):
        assert f"{error}:" in section(function, "Raises")
    if "." not in name:  # Every function checks what it is given.
        assert section(function, "Raises")


@pytest.mark.parametrize("name", [n for n in CALLS if n in MAIN or section(CALLS[n], "Example")])
def test_the_example_runs(name, tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent.parent / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    code = re.search(r"```python\n(.*)```", section(CALLS[name], "Example"), re.DOTALL)[1]
    assert f"pycoflow.{name}(" in code
    exec(code, {"pycoflow": pycoflow})


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parent.parent / "docs" / "reference.md").read_text("utf-8")
    assert sorted(re.findall(r"^::: pycoflow\.(\w+)", page, re.MULTILINE)) == sorted(
        pycoflow.__all__
    )
