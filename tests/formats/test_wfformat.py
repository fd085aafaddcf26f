"""Workflows in WfFormat."""

import functools
import json

import pytest

import pycoflow
from cases import content
from logs import workflow


def test_only_files_from_other_machines_are_sent(save):
    instance = pycoflow.read(save("flow.json", json.dumps(workflow())))
    assert content(instance)["merge"]["flows"] == [("m1", "m2", 1000)]
    assert pycoflow.solve(instance, objective="makespan").value == 5000 + 1000 + 7000


@pytest.mark.parametrize("name", ["1000genome", "soykb"])
def test_on_an_instant_network_the_makespan_is_the_longest_chain_of_run_times(data, name):
    path = data / "wfformat" / f"{name}.json"
    document = json.loads(path.read_text())["workflow"]
    parents = {task["id"]: task["parents"] for task in document["specification"]["tasks"]}
    seconds = {task["id"]: task["runtimeInSeconds"] for task in document["execution"]["tasks"]}

    @functools.cache
    def end(task):
        return seconds[task] + max(map(end, parents[task]), default=0)

    result = pycoflow.solve(pycoflow.read(path, rate=1e15), objective="makespan", method="fifo")
    assert result.value == pytest.approx(1000 * max(map(end, parents)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"specification"', '"tasks"', "not WfFormat 1.5"),
        ('"execution"', '"other"', "workflow.execution is missing"),
        ('["left", "right"]', '["left", "rihgt"]', r'tasks\[2\]: .* Did you mean "right"'),
        ('"runtimeInSeconds": 5', '"runtimeInSeconds": -5', r"tasks\[1\]: runtimeInSeconds"),
        ('["m1"]', "[]", "names no machine"),
        ('"left", "parents": []', '"left", "parents": ["merge"]', "cycle"),
    ],
)
def test_what_is_wrong_is_named(save, old, new, message):
    with pytest.raises(pycoflow.InputError, match=message):
        pycoflow.read(save("flow.json", json.dumps(workflow()).replace(old, new)))


def test_the_older_layout(save):
    def task(name, machine, parents, **files):
        listed = [{"link": link, "name": f, "sizeInBytes": 125e6} for link, f in files.items()]
        return {
            "name": name,
            "id": f"ID-{name}",
            "machine": machine,
            "parents": parents,
            "files": listed,
            "runtimeInSeconds": 2,
        }

    tasks = [task("p", "a", [], output="f"), task("q", "b", ["ID-p"], input="f")]
    path = save("flow.json", json.dumps({"schemaVersion": "1.4", "workflow": {"tasks": tasks}}))
    q = content(pycoflow.read(path))["q"]
    assert (q["flows"], q["after"], q["delay"]) == ([("a", "b", 1000)], ["p"], 2000)


def test_tasks_with_no_machine_are_dealt_out(save):
    document = workflow()
    for task in document["workflow"]["execution"]["tasks"]:
        del task["machines"]
    with pytest.raises(pycoflow.InputError, match="--machines N"):
        pycoflow.read(path := save("flow.json", json.dumps(document)))
    assert content(pycoflow.read(path, machines=2))["merge"]["flows"] == [
        ("machine-1", "machine-0", 2000)
    ]
