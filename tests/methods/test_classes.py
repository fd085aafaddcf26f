"""Orders that only priority classes enforce."""

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cases
import oracles
import pycoflow


@given(cases.instances(6, 4, ports=4), st.data(), st.integers(1, 4))
def test_classes_follow_their_definition_on_any_fabric(instance, data, classes):
    fabric = data.draw(cases.fabrics(instance, cores=1))
    result = pycoflow.solve(instance, fabric=fabric, method="sebf", classes=classes)
    lanes = oracles.lanes_of(instance, fabric)

    def levels(keys):
        order = sorted(set(keys.values()))
        return {f: min(order.index(key), classes - 1) for f, key in keys.items()}

    expected = oracles.tightest_first(
        instance,
        lambda f, _: result.priority[instance.flow_coflow[f]],
        lambda f: lanes(f, 0),
        levels,
    )
    assert result.completion.tolist() == pytest.approx(expected)


@given(cases.instances(6, 4), cases.settings(), st.sampled_from(["auto", "paper", "varys"]))
def test_one_class_is_fair_sharing(instance, how, method):
    result = pycoflow.solve(instance, method=method, classes=1, **how)
    fair = pycoflow.solve(instance, method="fair", **how)
    assert result.completion.tolist() == pytest.approx(fair.completion.tolist())
    assert result.guarantee is None and result.lower_bound <= result.value + 1e-9


def test_the_search_is_for_the_classes_that_there_are():
    instance = pycoflow.generate(25, 5, seed=2, load=2, mix=(1, 1, 0, 0))
    found = pycoflow.solve(instance, classes=2)
    free = pycoflow.solve(instance).completion.argsort()
    order = [instance.coflow_ids[k] for k in free]
    assert found.value < pycoflow.solve(instance, order=order, classes=2).value


def test_the_classes_are_written_with_their_dscp_values(command, save, tmp_path):
    path = save("i.csv", "coflow,src,dst,size\na,x,y,1\nb,x,y,2\nc,x,y,3\n")
    assert not command("solve", path, "--method", "sebf", "--classes", 2, "--out", tmp_path / "o")[
        0
    ]
    rows = pl.read_csv(tmp_path / "o" / "classes.csv").rows()
    assert rows == [(0, "a", 0, 8), (0, "b", 1, 0), (0, "c", 1, 0), (1, "b", 0, 8), (3, "c", 0, 8)]


@pytest.mark.parametrize("how", [{"classes": 0}, {"classes": 65}, {"classes": 2, "method": "srpt"}])
def test_what_classes_cannot_do_is_refused(how, pipeline):
    with pytest.raises(pycoflow.InputError, match="classes"):
        pycoflow.solve(pipeline, **how)
