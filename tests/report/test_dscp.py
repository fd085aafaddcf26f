"""The DSCP values of a plan are safe to apply on a RoCE network."""

import pytest

import pycoflow
from cases import build
from pycoflow.model.dscp import MOST_JOB_CLASSES, job_dscp

QUEUE = build(small=[(0, 1, 1)], medium=[(0, 1, 3)], large=[(0, 1, 9)])


@pytest.mark.parametrize("classes", [1, 2, 6, 7, 8, 9, 64])
def test_no_default_value_for_jobs_is_reserved(classes):
    for used in range(1, min(classes, MOST_JOB_CLASSES) + 1):
        values = job_dscp(classes, used)[:used]
        assert len(set(values)) == used and max(values) < 48
        assert list(values) == sorted(values, reverse=True)
        assert used > 6 or len({value // 8 for value in values}) == used


def test_the_answer_says_what_the_values_need(tmp_path):
    result = pycoflow.solve(QUEUE, classes=8, per_job=True)
    assert [row["nccl_ib_tc"] for row in result.job_classes()] == [160, 128, 96]
    assert result.class_frame()["dscp"].to_list() == [40, 32, 24]
    result.save(tmp_path)
    for text in (" ".join(result.summary().split()), (tmp_path / "report.html").read_text()):
        assert all(need in text for need in ("lossless queue", "host-wide traffic class", "--dscp"))


def test_the_users_values_are_used_for_jobs_and_for_coflows():
    plan = pycoflow.solve(QUEUE, classes=3, per_job=True, dscp="26,18,10")
    assert [(row["dscp"], row["nccl_ib_tc"]) for row in plan.job_classes()] == [
        (26, 104), (18, 72), (10, 40),
    ]  # fmt: skip
    marked = pycoflow.solve(QUEUE, method="sebf", classes=2, dscp=[10, 26]).class_frame()
    assert set(marked.select("class", "dscp").rows()) == {(0, 10), (1, 26)}


@pytest.mark.parametrize(
    ("dscp", "message"),
    [
        ("106,26", "divide it by 4"),
        ("26,-1", "from 0 to 63"),
        ("26,", "from 0 to 63"),
        ([26, 2.5], "whole numbers"),
        ("26,26", "26 twice"),
        ("26", "it has 1, and --classes is 2"),
    ],
)
def test_wrong_values_are_refused(dscp, message):
    with pytest.raises(pycoflow.InputError, match=message):
        pycoflow.solve(QUEUE, classes=2, dscp=dscp)


def test_a_reserved_value_gets_a_warning():
    with pytest.warns(pycoflow.InputWarning, match="48.*congestion notifications"):
        pycoflow.solve(QUEUE, method="sebf", classes=2, dscp="48,26")
