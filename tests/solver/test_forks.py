"""Forked and killed processes: nothing hangs, and nothing is left behind."""

import os
import signal
import subprocess
import sys

import pytest

import pycoflow

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="processes are not forked here")


@pytest.mark.slow
def test_a_forked_child_solves_saves_and_writes(example, tmp_path):
    code = """if True:
        import multiprocessing, sys, highspy, pycoflow
        from pycoflow.highs import Solver
        from pycoflow.progress import Clock
        import numpy as np

        def knapsack():
            solver, sizes = Solver(), np.random.default_rng(0).random((5, 30))
            solver.start(-sizes.sum(axis=0) ** 2, 0, 1, integer=True)
            solver.add_rows(*np.nonzero(sizes), -sizes.ravel(), np.full(5, -4.0))
            return solver.run(Clock(), nodes=50).integer_bound

        def work(name):
            instance = pycoflow.read(sys.argv[1])
            pycoflow.solve(instance, method="paper").save(name)
            pycoflow.write(instance, f"{name}/flows.parquet")
            return knapsack()

        with_threads = highspy.Highs()
        with_threads.silent()
        with_threads.setOptionValue("threads", 4)
        with_threads.addVariable()
        with_threads.run()
        expected = work("parent")
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply_async(work, ["child"]).get(100) < 0.9 * expected < 0
    """
    subprocess.run([sys.executable, "-c", code, example], cwd=tmp_path, check=True)
    for name in ("segments.csv", "flows.parquet"):
        parent, child = (tmp_path / folder / name for folder in ("parent", "child"))
        assert child.read_bytes() == parent.read_bytes()


def test_the_next_run_removes_the_temporary_file_of_a_killed_one_only(pipeline, tmp_path):
    code = """if True:
        import sys
        from pycoflow.formats.safe_files import replacing
        with replacing("summary.json") as path:
            path.write_text("half")
            print(path.name, flush=True)
            sys.stdin.read()
    """
    line = [sys.executable, "-c", code]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": tmp_path}
    with subprocess.Popen(line, **pipes) as killed, subprocess.Popen(line, **pipes) as running:
        abandoned, in_use = (tmp_path / p.stdout.readline().strip() for p in (killed, running))
        killed.send_signal(signal.SIGTERM)
        killed.wait()
        assert abandoned.exists()
        pycoflow.write(pipeline, tmp_path / "copy.json")
        assert in_use.exists() and not abandoned.exists()
