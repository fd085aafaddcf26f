"""The pages on the command and the library say what the program does."""

import re
from pathlib import Path

import pytest
import typer

import pycoflow
from pycoflow.cli import app
from pycoflow.options import NETWORK, READING

DOCS = Path(__file__).parents[2] / "docs"
COMMANDS = typer.main.get_command(app).commands


def page(name):
    return (DOCS / f"{name}.md").read_text("utf-8")


def first_column(text, header):
    """The names in the first column of the table whose header starts like this."""
    table = text[text.index(header) :].partition("\n\n")[0]
    return {
        name
        for cell in re.findall(r"^\|(.*?)\|", table, re.M)
        for name in re.findall(r"`(\w+)`", cell)
    }


@pytest.fixture(scope="module")
def result():
    instance = pycoflow.generate_training(jobs=2, data=2, layers=1)
    return pycoflow.solve(instance, classes=2, per_job=True)


def test_the_json_keys_are_those_of_the_manual(result):
    assert first_column(page("command"), "| Key | Meaning") == result.to_dict().keys()


def test_a_key_is_an_attribute_unless_the_manual_says_where_it_is(result):
    elsewhere = first_column(page("api"), "| Key | In Python")
    for key, value in result.to_dict().items():
        attribute = getattr(result, key, "absent")
        same = (list(attribute) if isinstance(attribute, tuple) else attribute) == value
        assert same != (key in elsewhere) or value is None, key


@pytest.mark.parametrize("name", ["solve", "compare", "verify", "replay", "sweep"])
def test_every_option_is_in_the_manual(name):
    manual = "".join(path.read_text("utf-8") for path in DOCS.glob("*.md"))
    flags = [flag for each in COMMANDS[name].params for flag in each.opts if flag.startswith("--")]
    assert [flag for flag in flags if not re.search(rf"{flag}(?![\w-])", manual)] == []


def test_the_manual_names_the_options_that_take_a_list():
    sentence = re.search(r"also take a list.*?\.\s", page("command"), re.DOTALL)[0]
    listed = {option.flag for option in (READING | NETWORK).values() if option.varies}
    assert set(re.findall(r"`(--[\w-]+)`", sentence)) == listed
