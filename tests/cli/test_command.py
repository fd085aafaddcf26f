"""The command, as a user runs it."""

import csv
import json
import os
import signal
import subprocess
import sys

import pytest

import pycoflow

KEYS = {
    *("format", "method", "mode", "objective", "cores", "ports", "coflows", "flows", "mu"),
    *("total_size", "value", "lower_bound", "gap", "lp_bound", "lp_gap", "guarantee"),
    *("mean_cct", "p95_cct", "makespan", "verified", "seconds"),
}


def test_the_summary_has_units(command, example):
    status, out, _ = command("solve", example, "--cores", 2, "--method", "paper")
    lines = {line[:13].strip(): line for line in out.partition("\n\n")[2].splitlines()}
    assert status == 0 and " s " in lines["Value"] and " s " in lines["Lower bound"]
    assert "%" in lines["Gap"] and "15×" in lines["Guarantee"] and "yes" in lines["Checked"]


@pytest.mark.parametrize("method", ["auto", "fair"])
def test_what_solve_writes_verifies(command, example, tmp_path, method):
    fabric = ("--cores", 2, "--mode", "indivisible", "--objective", "job-completion")
    out = command("solve", example, *fabric, "--method", method, "--json", "--out", tmp_path)[1]
    summary = json.loads(out)
    assert summary.keys() >= KEYS and summary["seconds"]["total"] > 0
    assert json.loads((tmp_path / "summary.json").read_text()) == summary
    coflows, flows = ((tmp_path / f"{name}.csv").read_text() for name in ("coflows", "segments"))
    assert coflows.startswith("coflow,job,weight,release,ready,start,completion,cct,priority")
    assert flows.startswith("coflow,flow,src,dst,core,start,end,share\n")
    segments = tmp_path / "segments.csv"
    status, out, _ = command("verify", example, segments, *fabric, "--json")
    assert (status, json.loads(out)["value"]) == (0, pytest.approx(summary["value"]))
    segments.write_text("\n".join(segments.read_text().split()[:-1]))
    status, out, _ = command("verify", example, segments, *fabric)
    assert status == 1 and "not valid" in out


def test_info_and_convert(command, example, tmp_path):
    assert command("convert", example, tmp_path / "flows.csv", "--zero-release")[0] == 0
    info = json.loads(command("info", tmp_path / "flows.csv", "--json")[1])
    assert [info[key] for key in ("coflows", "flows", "mu", "last_release")] == [8, 21, 3, 0]
    assert "3.84 GB" in command("info", example)[1]


def test_compare(command, example, tmp_path):
    arguments = ("compare", example, "--methods", "auto,fair", "--cores", "1,4")
    rows = json.loads(command(*arguments, "--json", "--out", tmp_path)[1])
    assert [(row["method"], row["cores"]) for row in rows] == [
        (method, cores) for cores in (1, 4) for method in ("auto", "fair")
    ]
    assert all(row.keys() >= KEYS for row in rows)
    assert rows[0]["lower_bound"] == rows[1]["lower_bound"] > rows[2]["lower_bound"]
    with (tmp_path / "comparison.csv").open() as file:
        assert [float(row["value"]) for row in csv.DictReader(file)] == [r["value"] for r in rows]
    out = command(*arguments, "--short", 100, "--narrow", 2)[1]
    assert "slowdown" in out and "short-narrow (2)" in out


def test_generate(command, example, tmp_path):
    assert command("generate", tmp_path / "a.csv", "--count", 9, "--ports", 4, "--seed", 3)[0] == 0
    assert pycoflow.read(tmp_path / "a.csv").num_flows == pycoflow.generate(9, 4, seed=3).num_flows
    command("generate", tmp_path / "jobs.csv", "--over", tmp_path / "a.csv", "--depth", 4)
    assert pycoflow.read(tmp_path / "a.csv", coflows=tmp_path / "jobs.csv").mu == 4


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve nowhere.csv", "nowhere.csv: cannot read the file"),
        ("solve EXAMPLE --method papre", 'Did you mean "paper"'),
        ("solve EXAMPLE --cores 0", "cores must be"),
        ("solve EXAMPLE --cores two", "--cores"),
        ("solve EXAMPLE --rate fast", "cannot read the rate"),
        ("solve EXAMPLE --time-limit -1", "time limit"),
        ("solve EXAMPLE --order EXAMPLE", "pipeline.json, line 1"),
        ("solve EXAMPLE --out EXAMPLE", "cannot write"),
        ("solve EXAMPLE --method aalo --aalo 0,1,1", "queues"),
        ("solve EXAMPLE EXAMPLE", "only Spark event logs"),
        ("verify EXAMPLE EXAMPLE", "a segments file needs the columns"),
        ("compare EXAMPLE --cores 1,x", "--cores takes numbers"),
        ("compare EXAMPLE --methods auto,best", "unknown method"),
        ("convert EXAMPLE out.doc", "which format"),
        ("generate out.json --count 3 --depth 4", "a depth of 4"),
        ("generate out.csv --over EXAMPLE --load 2", "--load has no effect"),
    ],
)
def test_bad_input_exits_with_2(command, example, tmp_path, monkeypatch, line, message):
    monkeypatch.chdir(tmp_path)
    status, out, error = command(*(example if word == "EXAMPLE" else word for word in line.split()))
    assert (status, out, list(tmp_path.iterdir())) == (2, "", [])
    assert message in error and "Traceback" not in error


def test_a_failed_write_replaces_no_file_and_still_answers(command, example, tmp_path):
    command("solve", example, "--method", "fifo", "--out", tmp_path)
    (tmp_path / "segments.csv").unlink()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    (tmp_path / "segments.csv").mkdir()
    status, out, error = command("solve", example, "--out", tmp_path)
    assert status == 2 and "segments.csv: cannot write" in error and "Value" in out
    assert {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()} == before


def test_standard_input_and_warnings(process):
    done = process("solve", "-", "--json", input="coflow,src,dst,size,weigth\na,x,y,3,2\n")
    assert json.loads(done.stdout)["value"] == 3
    assert 'warning: standard input, line 1: unknown column "weigth"' in done.stderr


def test_help_loads_nothing_heavy(process):
    done = process("solve", "--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "--cores" in done.stdout and "typer" in loaded
    assert not loaded & {"numba", "numpy", "polars", "highspy", "plotly", "dask"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_gives_the_best_so_far(tmp_path):
    pycoflow.write(pycoflow.generate(40, 10, load=0), path := tmp_path / "flows.json")
    screen, terminal = os.openpty()
    with subprocess.Popen(
        [sys.executable, "-m", "pycoflow", "solve", path, "--time-limit", "200", "--json"],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        os.close(terminal)
        shown = b""
        while b"search: gap" not in shown:
            shown += os.read(screen, 4096)
        child.send_signal(signal.SIGINT)
        summary = json.load(child.stdout)
    os.close(screen)
    assert child.returncode == 0 and summary["interrupted"]
