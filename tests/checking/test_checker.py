"""The checker rejects each kind of corrupted schedule."""

import ast
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pycoflow
from cases import build
from pycoflow.checking import checker
from pycoflow.model.problem import Problem

INSTANCE = build(
    a=([("p", "q", 2), ("r", "s", 2)], {"release": 1}),
    gate=([], {"after": "a", "delay": 1}),
    b=([("p", "s", 1)], {"after": "gate", "delay": 1}),
    c=[("p", "t", 1), ("u", "s", 1)],
)
COLUMNS = ("flow", "core", "start", "end", "share")
VALID = [(0, 0, 1, 3, 1), (1, 0, 1, 3, 1), (2, 1, 5, 7, 0.5), (3, 0, 0, 1, 1), (4, 0, 0, 1, 1)]


def verify(rows, instance=INSTANCE, **settings):
    columns = {name: [float(row[c]) for row in rows] for c, name in enumerate(COLUMNS)}
    return pycoflow.verify(instance, columns, **{"cores": 2, "mode": "indivisible", **settings})


def test_a_valid_schedule():
    assert (verify(VALID).ok, verify(VALID).value) == (True, 3 + 4 + 7 + 1)


@pytest.mark.parametrize(
    ("flow", "rows", "kind", "words"),
    [
        (3, [(3, 0, 0.5, 1.5, 1)], "capacity", 'input port "p" of core 0'),
        (4, [(4, 0, 1, 11, 0.1)], "capacity", 'output port "s"'),
        (3, [(3, 0, 0, 0.5, 1)] * 2, "capacity", "flow 3"),
        (0, [(0, 0, 1, 2.999, 1)], "delivery", "delivers 1.999"),
        (2, [(2, 1, 5, 7, 1)], "delivery", "delivers 2"),
        (4, [], "delivery", "delivers 0"),
        (1, [(1, 0, 1, 2, 1), (1, 1, 2, 3, 1)], "core", "flow 1 of"),
        (1, [(1, 1, 1, 3, 1)], "core", "indivisible"),
        (1, [(1, 1, 0, 2, 1)], "release", "before its release at 1"),
        (2, [(2, 1, 4.5, 5.5, 1)], "precedence", "a delay of 1"),
        (2, [(2, 1, 2, 3, 1)], "precedence", '"gate" completes at 4'),
        (2, [(9, 1, 5, 6, 1)], "segment", "row 5: the segment names flow 9"),
        (2, [(2, 2, 5, 6, 1)], "segment", "core 2"),
        (2, [(2, 1, 6, 5, 1)], "segment", "runs from 6 to 5"),
        (2, [(2, 1, 5, 5.5, 2)], "segment", "share 2"),
        (2, [(2, 1, 5, 6, -1)], "segment", "share -1"),
    ],
)
def test_each_corruption_is_named(flow, rows, kind, words):
    verdict = verify([row for row in VALID if row[0] != flow] + rows)
    assert any(v.kind == kind and words in v.message for v in verdict.violations), verdict


def test_a_small_flow_cannot_hide_beside_a_large_one_or_an_epoch():
    instance = build(a=([(0, 1, 1e9), (0, 2, 1)], {"release": 1.7e12}))
    large, t = (0, 0, 1.7e12, 1.7e12 + 1e9, 1), 1.7e12 + 1e9
    assert verify([large, (1, 0, t, t + 1, 1)], instance).ok
    assert [v.kind for v in verify([large], instance).violations] == ["delivery"]
    assert [v.kind for v in verify([large, (1, 0, t - 1, t, 1)], instance).violations] == [
        "capacity"
    ]


@given(
    st.lists(
        st.tuples(
            *[st.integers(0, 1)] * 2,
            st.integers(0, 9),
            st.integers(1, 3),
            st.sampled_from([0.5, 1]),
        ),
        max_size=6,
    )
)
def test_capacity_equals_a_count_at_every_instant(rows):
    instance = build(a=[(i, j, length * share) for i, j, _, length, share in rows])
    use = np.zeros((2, 2, 12))
    for i, j, start, length, share in rows:
        use[[0, 1], [i, j], start : start + length] += share
    segments = [
        (f, 0, start, start + length, share) for f, (_, _, start, length, share) in enumerate(rows)
    ]
    assert verify(segments, instance).ok == (use.max() <= 1)


def test_streamed_batches_may_not_overlap():
    stream = checker.Checker(Problem(build(a=[(0, 1, 2), (0, 1, 2)])))
    for flow, start in enumerate((0.0, 1.0)):
        ids, times = np.array([[flow], [0]], "i4"), np.array([[start], [start + 2], [1]])
        stream.feed(pycoflow.Schedule(*ids, *times))
    assert "inside the last one" in stream.verdict().violations[0].message


def test_a_row_that_misnames_its_flow():
    frame = pycoflow.solve(INSTANCE).segment_frame().to_dict(as_series=False)
    frame["dst"][0] = "elsewhere"
    assert 'not "elsewhere"' in pycoflow.verify(INSTANCE, frame).violations[0].message


def test_the_checker_shares_no_code_with_the_engine():
    tree = ast.parse(Path(checker.__file__).read_text("utf-8"))
    imported = [node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    assert not [m for m in imported if any(part in m for part in ("engine", "methods", "demand"))]


@pytest.mark.parametrize("seed", range(40))
def test_overloads_are_found_as_by_adding_up_each_moment(seed):
    chance = np.random.default_rng(seed)
    count = chance.integers(2, 14)
    src, dst = chance.integers(3, size=(2, count))
    start = chance.integers(8, size=count).astype(float)
    start = np.sort(start) if seed % 2 else start
    end, share = start + chance.integers(1, 5, count), chance.choice([0.25, 0.5, 0.75], count)
    sizes = (end - start) * share
    instance = build(a=list(zip(src.tolist(), dst.tolist(), sizes.tolist(), strict=True)))
    rows = {"flow": np.arange(count), "core": 0 * src, "start": start, "end": end, "share": share}
    loads = [
        share[(start <= time) & (time < end) & (ports == port)].sum()
        for time in start
        for ports in (src, dst)
        for port in range(3)
    ]
    assert pycoflow.verify(instance, rows).ok == (max(loads) <= 1)
