"""The user's own methods, in every form and in every place that takes a method."""

import functools
import json
import logging
import sys

import numpy as np
import pytest

import pycoflow
from cases import build

OWN = """
import numpy as np

import pycoflow
from sizes import total


def largest_first(instance):
    return [instance.coflow_ids[k] for k in np.argsort(-total(instance))]


def on_core_0(instance, order, cores):
    return np.zeros(instance.num_flows)


crowded = pycoflow.Offline(largest_first, on_core_0)


class OneAtATime:
    def allocate(self, flows):
        return np.arange(len(flows.flow)) == 0


class Broken:
    def allocate(self, flows):
        return 1 // 0


class Tuned(OneAtATime):
    def __init__(self, knob):
        self.knob = knob
"""
SIZES = "import numpy as np\ntotal = lambda i: np.bincount(i.flow_coflow, i.flow_size)\n"
FLOWS = "coflow,src,dst,size\nbig,x,y,5\nsmall,x,y,1\n"
PAIR = build(big=[(0, 1, 5)], small=[(0, 1, 1)])


@pytest.fixture
def folder(save, tmp_path, monkeypatch):
    save("own.py", OWN)
    save("sizes.py", SIZES)
    save("flows.csv", FLOWS)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))


def by_name(instance, reverse=False):
    return sorted(instance.coflow_ids, reverse=reverse)


def values(comparison):
    assert comparison.failures == ()
    return {result.method: result.value for result in comparison.results}


def test_every_form_runs_in_a_comparison(folder):
    on_one = pycoflow.Offline("sebf", lambda instance, *_: [0, 0], name="one core")
    methods = [
        by_name,
        on_one,
        "own.py:crowded",
        "own:OneAtATime",
        pycoflow.Offline(["big", "small"]),
    ]
    assert values(pycoflow.compare(PAIR, methods, cores=2)) == {
        "by_name": 6,
        "one core": 7,
        "crowded": 11,
        "OneAtATime": 11,
        "order": 6,
    }


def test_a_dictionary_labels_the_methods_and_can_name_the_baseline():
    comparison = pycoflow.compare(PAIR, {"theirs": by_name, "ours": "sebf"}, against="theirs")
    assert values(comparison) == {"theirs": 11, "ours": 7}
    assert comparison.results[1].against.method == "theirs"
    assert comparison.results[1].against.speedup == pytest.approx(11 / 7)


def test_variants_get_different_labels():
    reverse = functools.partial(by_name, reverse=True)
    methods = [
        "aalo",
        pycoflow.Aalo(queues=2),
        by_name,
        reverse,
        lambda i: by_name(i),
        lambda i: reverse(i),
    ]
    assert list(values(pycoflow.compare(PAIR, methods))) == [
        *("aalo", "aalo(queues=2)", "by_name", "by_name(reverse=True)", "lambda", "lambda #2")
    ]
    result = pycoflow.solve(PAIR, method=by_name, against=reverse)
    assert (result.against.method, result.against.value) == ("by_name(reverse=True)", 7)


def test_a_variant_is_not_taken_for_the_baseline_of_the_same_name():
    instance = build(big=[(0, 1, 50)], small=[(0, 1, 1)])
    one_queue, _ = pycoflow.compare(
        instance, [pycoflow.Aalo(queues=1), "sebf"], against="aalo"
    ).results
    assert (
        one_queue.against.value == pycoflow.solve(instance, method="aalo").value < one_queue.value
    )


def test_an_own_order_is_enforced_by_classes():
    assert values(pycoflow.compare(PAIR, [by_name], classes=2)) == {"by_name": 11}
    assert values(pycoflow.compare(PAIR, [by_name], classes=1)) == {"by_name": 8}


def test_a_core_rule_keeps_its_cores_with_classes():
    together = pycoflow.Offline(by_name, lambda *_: [1, 1], name="together")
    network = {"cores": 2, "classes": 2}
    assert values(pycoflow.compare(PAIR, [together, by_name], **network)) == {
        "together": 11,
        "by_name": 6,
    }
    result = pycoflow.solve(PAIR, method=together, rtt=1, **network)
    assert set(result.schedule.core) == {1}


def test_a_core_rule_gets_the_speeds_only_if_it_asks():
    def fastest(instance, order, cores, speeds):
        return np.full(instance.num_flows, speeds.argmax())

    def optional(instance, order, cores, *, speeds=None):
        return fastest(instance, order, cores, speeds)

    def salted(instance, order, cores, salt=0):
        return np.full(instance.num_flows, salt)

    methods = [pycoflow.Offline("sebf", rule) for rule in (fastest, optional, salted)]
    assert values(pycoflow.compare(PAIR, methods, core_speeds=[1, 2])) == {
        "sebf+fastest": 3.5,
        "sebf+optional": 3.5,
        "sebf+salted": 7,
    }


def test_a_failing_method_shows_its_own_traceback_and_the_others_go_on(folder, caplog):
    with caplog.at_level(logging.ERROR, "pycoflow"):
        comparison = pycoflow.compare(PAIR, ["own.py:Broken", "sebf"], cores=[1, 2])
    assert [result.method for result in comparison.results] == ["sebf", "sebf"]
    assert all(
        "ZeroDivisionError" in f.error and "own.py, line 26" in f.error for f in comparison.failures
    )
    (traceback,) = caplog.messages
    assert traceback.count('File "') == 1 and "return 1 // 0" in traceback


def test_a_failing_baseline_costs_no_result(folder, caplog):
    comparison = pycoflow.compare(PAIR, ["fifo", "sebf"], against="own.py:Broken")
    assert [result.value for result in comparison.results] == [11, 7]
    assert [failure.method for failure in comparison.failures] == ["Broken"]
    assert "return 1 // 0" in caplog.text


def test_the_command_takes_own_methods(folder, command):
    line = ("flows.csv", "--against", "own:largest_first", "--json")
    summary = json.loads(command("solve", *line, "--method", "own.py:OneAtATime")[1])
    assert (summary["method"], summary["against"]["method"]) == ("OneAtATime", "largest_first")
    status, out, error = command("compare", *line, "--methods", "sebf,own.py:Broken")
    assert status == 0 and json.loads(out)[0]["against"]["value"] == 11
    assert "return 1 // 0" in error
    status, _, error = command("solve", "flows.csv", "--method", "own.py:Broken")
    assert status == 2 and error.count('File "') == 1 and "return 1 // 0" in error


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("own.py", "as in own.py:NAME"),
        ("own.py:", "FILE.py:NAME or MODULE:NAME"),
        ("gone.py:f", "gone.py: cannot read the file"),
        ("gone:f", 'no module "gone"'),
        ("own.py:Brokn", 'Did you mean "Broken"'),
        ("own.py:Tuned", "needs arguments"),
        ("own.py:np", "A method is a name"),
        ("typo.py:f", "def f(:"),
        ("quits.py:f", "raise SystemExit(3)"),
    ],
)
def test_a_method_that_cannot_be_loaded_is_refused(folder, save, command, method, message):
    save("typo.py", "def f(:\n")
    save("quits.py", "raise SystemExit(3)\n")
    status, out, error = command("solve", "flows.csv", "--method", method)
    assert (status, out) == (2, "") and message in error and "loading.py" not in error


def test_two_files_with_one_name_are_told_apart_and_may_print(folder, save, command):
    for name in ("old", "new"):
        save(f"{name}.py", "print('loading')\norder = lambda i: print('ordering') or i.coflow_ids")
    _, out, error = command(
        "compare", "flows.csv", "--methods", "old.py:order,new.py:order", "--json"
    )
    assert [row["method"] for row in json.loads(out)] == [
        "order(file=old.py)",
        "order(file=new.py)",
    ]
    assert "loading" in error and "ordering" in error


def test_an_edit_is_seen_in_the_same_process(folder, save):
    assert pycoflow.solve(PAIR, method="own.py:largest_first").value == 11
    save("sizes.py", SIZES.replace("i: np", "i:-np"))
    assert pycoflow.solve(PAIR, method="own.py:largest_first").value == 7


def test_a_ranking_from_a_file_runs_with_classes_and_in_a_sweep(folder, save):
    save("ranking.py", "class Smallest:\n    def rank(self, coflows): return coflows.remaining")
    methods = ["ranking.py:Smallest", "own.py:OneAtATime"]
    plan = {"inputs": "flows.csv", "methods": methods, "classes": [None, 1, 2]}
    runs = pycoflow.sweep(plan, "out", workers=0)
    assert runs["value"].to_list() == [7, 8, 7, 11, None, None]
    assert "no order of whole coflows" in runs["error"][-1]
