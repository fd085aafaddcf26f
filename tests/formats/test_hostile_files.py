"""Damaged files give an instance or our own error, and huge ones are refused in little memory."""

import contextlib
import gzip
import json
import random
import re
import subprocess
import sys

import polars as pl
import pytest
import xlsxwriter
import zstandard
from hypothesis import settings

import logs
import pycoflow
import training

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pycoflow.InputWarning")]

TOKENS = [
    *(b"-1", b"0", b"1e999", b"nan", b"1e-320", b"9" * 23, b"1,5", b"null", b"true"),
    *(b"[]", b"{}", b'""', b"[[1]]", b'"x"', b";", b":", b"#", b"|", b'"'),
    *(b"", b" ", b"\n", b"\r", b"\t", b"\0", b"\xff", b'"\\ud800"', "²".encode(), b"2024-13-45"),
]
TEXTS = {
    "benchmark.txt": "4 2\n1 0 2 0 1 2 2:6.0 3:2.0\n2 50 1 3 1 3:1\n",
    "weaver.txt": "1 0 2 2 0,1#2:6,3:2\n2 50 1 1 3#3:1\n",
    "units.csv": "coflow;src;dst;size;release\na;x;y;1,5 GB;2024-05-01T12:00:00Z\nb;x;z;3 MB;\n",
    "spark": logs.text(logs.application()),
    "profile.json": training.Profile().kernel(0, 1).collective("allreduce", 9, 1, 2).text(),
    "gloo.json": training.Profile()
    .gloo("all_reduce", "allreduce_", 0, 5, 9)
    .span("f", 0, 6)
    .text(),
    "cluster.toml": 'hosts = "n[1-4]"\nranks_per_host = 2\n[[jobs]]\nname = "a"\nhosts = "n[1-2]"\n'
    "generate = { data = 4, layers = 1 }\n[[jobs]]\nweight = 2\ngenerate = { data = 3 }",
    "rank.0.et": training.chakra(training.node(1, "send", comm_size=9, comm_dst=1)),
    "spark.lz4": logs.lz4(logs.text(logs.application()).encode()),
    "workflow.json": json.dumps(logs.workflow()),
}
WRITTEN = ["flows.json", "flows.csv", "flows.parquet", "flows.csv.gz", "flows.json.zst"]


def mutations(data, seed, effort=5):
    chance = random.Random(seed)
    for _ in range(int(effort * settings().max_examples)):
        pieces = re.findall(rb'"\w*"|[\w.]+|.', data, re.DOTALL)
        for _ in range(chance.choice([1, 1, 2, 4])):
            at = chance.randrange(len(pieces))
            choices = [*TOKENS, chance.choice(pieces), pieces[at] * 2, chance.randbytes(1)]
            same_size = chance.randbytes(len(pieces[at]))
            pieces[at] = same_size if chance.random() < 0.2 else chance.choice(choices)
        yield b"".join(pieces)[: chance.randrange(len(data)) if chance.random() < 0.1 else None]


@pytest.mark.parametrize("name", [*TEXTS, *WRITTEN, "sincronia.txt", "flows.xlsx"])
def test_a_damaged_input(save, pipeline, name):
    path = save(name, TEXTS.get(name, ""))
    if name == "flows.xlsx":
        pl.DataFrame({"coflow": ["a"], "src": [1], "dst": [2], "size": [3]}).write_excel(path)
    elif name not in TEXTS:
        pycoflow.write(pipeline if name in WRITTEN else pycoflow.generate(3, 2), path)
    refused = 0
    for data in mutations(path.read_bytes(), name, 0.6 if "parquet" in name else 5):
        try:
            instance = pycoflow.read(save(name, data))
        except pycoflow.InputError as error:
            assert name in str(error)
            refused += 1
        else:
            result = pycoflow.solve(instance, method="sebf", quick_bound=True)
            assert (result.completion >= instance.release).all()
    assert refused


def test_a_parquet_reader_that_aborts_takes_nothing_with_it(save, monkeypatch):
    monkeypatch.syspath_prepend(save("site/polars.py", "import os; os._exit(134)").parent)
    with pytest.raises(pycoflow.InputError, match=r"flows.parquet: the Parquet data is damaged"):
        pycoflow.read(save("flows.parquet", "PAR1"))


def test_a_damaged_coflow_table_or_segments_file(save, tmp_path, example, pipeline):
    for data in mutations(b"coflow,release,after,job,job_weight\njoin,2s,lookup|answer,j,3\n", 1):
        with contextlib.suppress(pycoflow.InputError):
            assert pycoflow.read(example, coflows=save("table", data)).num_coflows == 8
    pycoflow.solve(pipeline, method="fifo").save(tmp_path)
    for data in mutations((tmp_path / "segments.csv").read_bytes(), 2):
        with contextlib.suppress(pycoflow.InputError):
            verdict = pycoflow.verify(pipeline, save("segments", data))
            assert verdict.ok or verdict.violations[0].message


def _square(path):
    side = range(20_000)
    mappers, reducers = " ".join(map(str, side)), " ".join(f"{port}:1" for port in side)
    path.write_text(f"20000 1\n1 0 20000 {mappers} 20000 {reducers}\n")


def _spark_square(path):
    hosts = [f"h{n}" for n in range(8000)]
    tasks = [logs.task(stage, host, (0, 1), 10**6 * stage, 1) for stage in (0, 1) for host in hosts]
    path.write_text(logs.text([logs.job(0, 0, s0=([], [0]), s1=([0], [1])), *tasks]))


def _bomb(pack, start):
    return lambda path: path.write_bytes(pack(start) + pack(b"1" * (16 << 20)) * 140)


def _far_cell(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "coflow")
        sheet.write(1_000_000, 16_000, 1)


def _long_parquet(path):
    rows = pl.LazyFrame().select(pl.repeat(True, 101_000_000).alias("size"))
    rows.sink_parquet(path)


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
@pytest.mark.parametrize(
    ("make", "what"),
    [
        (_square, "flows"),
        (_spark_square, "flows"),
        (lambda path: path.write_text("4000000000 1\n1 0 1 0 1 1:1\n"), "ports"),
        (lambda path: path.write_text('{"coflows": ' + "[" * 10**6), "levels of nesting"),
        (_bomb(zstandard.compress, b"coflow,src,dst,size\n"), "bytes once decompressed"),
        (_bomb(gzip.compress, b'{"Event": "SparkListenerLogStart"}\n'), "bytes in a line"),
        (_far_cell, "cells in a sheet"),
        (_long_parquet, "flows"),
    ],
)
def test_past_a_limit_under_a_memory_cap(tmp_path, monkeypatch, make, what):
    make(path := tmp_path / "input")
    for library in ("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"):  # Their stacks count too.
        monkeypatch.setenv(library, "1")
    capped = 'ulimit -d 700000 && exec "$0" -m pycoflow info "$1"'
    done = subprocess.run(["sh", "-c", capped, sys.executable, path], capture_output=True)
    assert done.returncode == 2
    assert f"{what} is past the limit" in done.stderr.decode()
