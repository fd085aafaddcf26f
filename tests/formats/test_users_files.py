"""Inputs as users have them, and what `--out` may and may not touch."""

import json
import os
import unicodedata

import numpy as np
import pytest

import pycoflow
from cases import content

FLOWS = "coflow,src,dst,size\na,x,y,3\nb,x,z,1\n"
NATIVE = {"coflows": [{"id": "a", "flows": [["x", "y", 3]], "job": "ETL"}]}
COMPOSED, DECOMPOSED = (unicodedata.normalize(form, "café") for form in ("NFC", "NFD"))


@pytest.mark.parametrize(
    ("trace", "weights"),
    [
        ("7 0 1 0 1 1:4\n8 30 2 0 1 1 2:6\n", [1, 1]),
        ("3 2\n7 2 0 1 0 1 1:4\n8 9 30 2 0 1 1 2:6\n", [2, 9]),
        ("7 2 0 1 0 1 1:4\n8 9 30 2 0 1 1 2:6\n", [2, 9]),
        ("7 0 1 1 1 0 1 4\n8 30 2 2 1 0 2 3 1 2 3\n", [1, 1]),
    ],
)
def test_traces_with_no_header_or_with_weights(save, trace, weights):
    instance = pycoflow.read(save("trace.txt", trace))
    assert (instance.weight.tolist(), instance.release.tolist()) == (weights, [0, 30])
    assert instance.flow_size.tolist() == [4, 3, 3]


def test_accents_are_the_same_however_composed(save):
    rows = "{0},{0},y,1,{0},\n{1},x,{1},1,,\nb,x,y,1,{1},{1}".format(COMPOSED, DECOMPOSED)  # noqa: UP032
    table = save("weights.csv", f"coflow,job_weight\n{DECOMPOSED},4")
    instance = pycoflow.read(
        save("flows.csv", "coflow,src,dst,size,job,after\n" + rows), coflows=table
    )
    assert (instance.coflow_ids, instance.job_ids) == ((COMPOSED, "b"), (COMPOSED,))
    assert (instance.num_ports, instance.mu, instance.job_weight.tolist()) == (3, 2, [4])
    assert pycoflow.solve(instance, order=[DECOMPOSED, "b"]).completion.tolist() == [1, 2]


@pytest.mark.parametrize(
    "wrapped",
    [
        "// exported\n%s",
        "/* a\n b */ %s",
        "# note\n\n%s",
        "```json\n%s\n```\n",
        "Here:\n```\n%s\n```\nBye",
    ],
)
def test_json_in_comments_or_a_fence(save, wrapped):
    plain = content(pycoflow.read(save("plain", json.dumps(NATIVE))))
    assert content(pycoflow.read(save("wrapped", wrapped % json.dumps(NATIVE)))) == plain


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_table_in_a_fence(save, ending):
    lines = ["Here:", "```csv", "coflow,src,dst,size", "a,0,1,5", "```", "Bye"]
    fenced = pycoflow.read(save("fenced.csv", ending.join(lines)))
    assert content(fenced) == content(pycoflow.read(save("plain.csv", "\n".join(lines[2:4]))))


def test_small_kindnesses(save):
    with pytest.warns(pycoflow.InputWarning, match="no rows"):
        assert pycoflow.read(save("empty.csv", "coflow,src,dst,size\n")).num_coflows == 0
    with pytest.warns(pycoflow.InputWarning, match='Did you mean "ETL"'):
        pycoflow.read(save("a.json", json.dumps(NATIVE | {"format": "1", "jobs": [{"id": "etl"}]})))
    with pytest.warns(pycoflow.InputWarning, match='Did you mean "ETL"'):
        pycoflow.Builder().add_coflow("a", job="ETL").add_job("etl", weight=2).build()
    built = pycoflow.Builder().add_coflow("a", np.array([[0, 1, 2.5]])).build()
    assert built.port_names == ("0", "1")
    with pytest.raises(pycoflow.InputError, match="a port must be text"):
        pycoflow.Builder().add_coflow("a", np.array([[0.5, 1, 2]]))


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
@pytest.mark.parametrize(
    ("line", "name", "text"),
    [
        ("solve flows.csv --coflows", "coflows.csv", "coflow,weight\na,2\n"),
        ("solve flows.csv --order", "segments.csv", "a\nb\n"),
        ("solve flows.csv --hosts", "job_times.csv", "host,rate\nx,1\ny,1\nz,2\n"),
        ("compare", "comparison.csv", FLOWS),
    ],
)
def test_no_result_replaces_an_input(command, save, tmp_path, monkeypatch, line, name, text, link):
    monkeypatch.chdir(save("flows.csv", FLOWS).parent)
    (tmp_path / "out").mkdir()
    given = save("mine" if link else f"out/{name}", text)
    if link:
        link(given, tmp_path / "out" / name)
    status, out, error = command(*line.split(), given, "--out", "out/../out")
    assert (status, out, given.read_text()) == (2, "", text) and "would replace the input" in error
    assert [path.name for path in (tmp_path / "out").iterdir()] == [name]


def test_nor_from_python_or_a_sweep(save, tmp_path):
    path = save("summary.csv", FLOWS)
    with pytest.raises(pycoflow.InputError, match="would replace the input"):
        pycoflow.sweep(save("plan.toml", 'inputs = ["summary.csv"]'), tmp_path, workers=0)
    with pytest.raises(pycoflow.InputError, match="would replace the input"):
        pycoflow.solve(pycoflow.read(save("segments.csv", FLOWS))).save(tmp_path)
    assert path.read_text() == (tmp_path / "segments.csv").read_text() == FLOWS


def test_a_reused_folder_holds_one_runs_files_and_all_of_the_users(pipeline, save, tmp_path):
    def listed():
        return {path.name for path in tmp_path.iterdir()}

    theirs = save("segments.csv", "coflow,flow,src,dst,core,start,end,share\n")
    mine = {save(name, "mine").name for name in ("notes.txt", "summary.csv")}
    (compared := pycoflow.compare(pipeline, ["fifo"])).save(tmp_path)
    assert theirs.exists()  # No run of ours had been here.
    common = {"summary.json", "coflows.csv", "job_times.csv", "report.html", *mine}
    pycoflow.solve(pipeline, method="fifo").save(tmp_path)
    assert listed() == {*common, "segments.csv"}
    compared.save(tmp_path)
    assert listed() == {*common, "comparison.csv"}
