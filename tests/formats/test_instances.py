"""JSON, traces, instances made in code, and writing each format."""

import csv
import json

import numpy as np
import pytest
from hypothesis import given

import cases
import pycoflow
from cases import build, content

SHUFFLE = [("0", "2", 24), ("1", "2", 24), ("0", "3", 8), ("1", "3", 8)]
TRACES = {
    "coflow-benchmark": "4 2\n1 0 2 0 1 2 2:6.0 3:2.0\n2 50 1 3 1 3:1\n",
    "weaver": "1\t0\t2\t2\t0,1#2:6,3:2\n2\t50\t1\t1\t3#3:1\n",
    "sincronia": "4 2\n1 0 4 2 2 0 2 3 1 2 3 0 3 1 1 3 1\n2 50 1 1 1 3 3 1\n",
}
NAMES = ["=1+1", "+x", "-2", "@a", "'=b", "007", "NA", 'say "hi"', "a,b", "x y", "naïve", "a\nb"]


@pytest.mark.parametrize("format", TRACES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_traces(save, format, encoding):
    path = save("trace", TRACES[format].replace("\n", "\r\n").encode(encoding))
    read = content(pycoflow.read(path))
    assert read == content(pycoflow.read(path, format=format))
    assert (read["1"]["flows"], read["2"]["flows"]) == (SHUFFLE, [("3", "3", 8)])
    assert read["2"]["release"] == 50


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("4 3\n1 0 1 0 1 2:6\n", "line 1: the header promises 3 coflows, but the trace has 1"),
        ("4 1\n1 0 1 0 2 2:6\n", "line 2: the counts promise 2 reducers"),
        ("4 2\n1 0 1 0 1 2:6\n2 0 3 0", "line 3: the line ends before"),
        ("4 1\n1 0 1 0 1 9:6\n", "line 2: port 9 does not exist"),
        ("4 1\n1 0 1 0 1 2:nan\n", "line 2: a size"),
        ("4 1\n1 -5 1 0 1 2:1\n", "line 2: the arrival time"),
        ("4 2\n1 0 1 0 1 2:6\n1 0 1 0 1 2:6\n", 'line 3: .*"1"'),
        (TRACES["sincronia"][:-3], "line 3: the counts promise 3 numbers"),
        ("1 0 3 1 0,1#2:6\n", "line 1: the counts promise 3 mappers"),
        ('{"coflows": [{"id": "a", "flows": [', "line 1, column 36: not valid JSON.*cut short"),
        ('{"format": 2, "coflows": []}', "reads format 1"),
        ('{"coflows": [{"id": "a"}]}', r'coflows\[0\]: "flows" is missing'),
        ('{"coflows": [{"id": "a", "flows": [[1, 2]]}]}', r"flows\[0\]: a flow is"),
        ('{"coflows": [{"id": "a", "flows": [[1, 2, NaN]]}]}', r"flows\[0\]: size"),
        ('{"coflows": [{"id": "a", "flows": [], "weight": true}]}', "weight"),
        ('{"coflows": [{"id": "a", "flows": [], "after": ["a"]}]}', "cycle"),
        ('{"coflows": [], "coflows": []}', "twice"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary data"),
    ],
)
def test_what_is_wrong_is_named(save, text, message):
    with pytest.raises(pycoflow.InputError, match=f"input.*{message}"):
        pycoflow.read(save("input", text))


def test_json(save):
    document = {
        "coflows": [
            {"id": "join", "flows": [["b", "c", 10]], "after": ["map"], "delay": 5, "job": "etl"},
            {"id": "map", "flows": [["a", "b", 40]], "weight": 2, "job": "etl", "relaese": 3},
        ],
        "jobs": [{"id": "etl", "weight": 3}],
    }
    with pytest.warns(pycoflow.InputWarning, match='Did you mean "release"'):
        instance = pycoflow.read(save("etl.json", json.dumps(document)))
    assert pycoflow.solve(instance).value == 2 * 40 + 55
    assert pycoflow.solve(instance, objective="job-completion").value == 3 * 55


WIDE = [[n % 7, str(n % 5), n / 2] for n in range(100)]


def test_a_wide_json_coflow_equals_a_built_one(save):
    coflows = [{"id": "a", "flows": [["4", "z", 1]]}, {"id": "b", "flows": WIDE, "after": ["a"]}]
    read = pycoflow.read(save("wide.json", json.dumps({"coflows": coflows})))
    assert content(read) == content(build(a=[("4", "z", 1)], b=(WIDE, {"after": "a"})))


@pytest.mark.parametrize(
    "flow", [[1, 2], "abc", [True, 2, 3], ["", 2, 3], [1, 2, -3], [1, 2, 10**400], [1, 2, None]]
)
def test_a_wrong_flow_among_many_is_named(save, flow):
    path = save("wide.json", json.dumps({"coflows": [{"id": "a", "flows": [*WIDE, flow]}]}))
    with pytest.raises(pycoflow.InputError, match=r"coflows\[0\], flows\[100\]"):
        pycoflow.read(path)


def test_matrices():
    matrices = {"a": [[0, 2], [3, 0]], "b": np.eye(1, 3)}
    instance = pycoflow.from_matrices(matrices, weights=[1, 4], precedence=[("a", "b")])
    same = build(a=[(0, 1, 2), (1, 0, 3)], b=([(0, 0, 1)], {"weight": 4, "after": "a"}))
    assert content(instance) == content(same)
    with pytest.raises(pycoflow.InputError, match=r'matrix "0": entry \[0, 1\]'):
        pycoflow.from_matrices([[[0, -1]]])


def test_a_refused_coflow_leaves_the_builder_unchanged():
    builder = pycoflow.Builder().add_coflow("a", [(0, 1, 1)])
    with pytest.raises(pycoflow.InputError, match=r"flows\[1\]"):
        builder.add_coflow("b", [(5, 6, 1), (0, 1, -1)])
    assert builder.add_coflow("b").build().port_names == ("0", "1")


@pytest.mark.parametrize("suffix", [".json", ".csv", ".tsv.gz", ".parquet", ".json.zst"])
@given(instance=cases.instances(sizes=cases.ROUGH, times=cases.ROUGH, origin=1.7e12))
def test_what_is_written_reads_back(tmp_path, suffix, instance):
    pycoflow.write(instance, tmp_path / f"copy{suffix}")
    assert content(pycoflow.read(tmp_path / f"copy{suffix}")) == content(instance)


@pytest.mark.parametrize("suffix", [".json", ".csv", ".parquet", ".txt"])
def test_units_and_rates_read_back(tmp_path, suffix):
    instance = pycoflow.generate(20, 6, rate=None if suffix == ".txt" else "25Gbps")
    pycoflow.write(instance, tmp_path / f"copy{suffix}")
    copy = pycoflow.read(tmp_path / f"copy{suffix}")
    assert (content(copy), copy.time_unit) == (content(instance), "ms")


def test_a_format_that_would_lose_something_keeps_the_old_file(save, pipeline):
    path = save("out/trace.txt", "old")
    with pytest.raises(pycoflow.InputError, match="cannot hold weights"):
        pycoflow.write(pipeline, path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_no_name_becomes_a_formula_and_all_read_back(tmp_path):
    builder = pycoflow.Builder()
    for k, name in enumerate(NAMES):
        builder.add_coflow(name, [(name, "b", 1)], after=NAMES[:k][-2:], job=name + "!")
    instance = builder.build()
    pycoflow.write(instance, tmp_path / "flows.csv")
    pycoflow.solve(instance, method="fifo").save(tmp_path)
    pycoflow.compare(instance, ["fifo"]).save(tmp_path / "compared")
    for path in tmp_path.rglob("*.csv"):
        with path.open(newline="", encoding="utf-8") as file:
            assert not [c for row in csv.reader(file) for c in row if c.startswith((*"=+-@",))]
    assert content(pycoflow.read(tmp_path / "flows.csv")) == content(instance)
    assert pycoflow.verify(instance, tmp_path / "segments.csv").ok
