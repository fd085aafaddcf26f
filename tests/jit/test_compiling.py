"""Kernels as Python and as machine code, and what is kept of them between runs."""

import gc
import json
import os
import select
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pycoflow
from pycoflow import jit
from pycoflow.experiments import warmup
from pycoflow.jit import heap as heaps
from pycoflow.jit import numba_internals, sorting

pytestmark = pytest.mark.slow

ALL_METHODS = """
import json, sys, pycoflow
from pycoflow import jit
jit._WORTH_LOADING, jit._WORTH_COMPILING = json.loads(sys.argv[1])
instance = pycoflow.generate(7, 4, seed=3, mix=(1, 1, 0, 0), load=2, depth=2, max_weight=4)
for settings in ({}, {"cores": 2}, {"cores": 2, "mode": "indivisible", "objective": "makespan"}):
    for r in pycoflow.compare(instance, pycoflow.METHODS, seed=5, **settings).results:
        print(r.method, r.lower_bound, r.completion.tolist())
print("numba" in sys.modules)
"""
ONE_KERNEL = """
import pycoflow
from pycoflow.model.demand import demand_of
from pycoflow.model.problem import Problem
print(demand_of(Problem(pycoflow.from_matrices([[[2, 3], [0, 1]]]))).bottleneck[0])
"""


def python(code, *arguments, **options):
    line = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.Popen(
        line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def test_compiled_or_not_one_seed_gives_one_result():
    children = [python(ALL_METHODS, limits) for limits in ([1e9, 1e9], [-1, -1])]
    plain, compiled = (child.communicate()[0].splitlines() for child in children)
    assert (plain.pop(), compiled.pop()) == ("False", "True")
    assert plain == compiled and len(plain) == 3 * len(pycoflow.METHODS)


def test_without_numbas_internals_kernels_give_the_same_and_nothing_is_stored(tmp_path):
    assert numba_internals.usable()
    changed = "import numba.core.compiler as c\ndel c.CompileResult._rebuild\n"
    child = python(changed + ONE_KERNEL, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    out, errors = child.communicate()
    assert float(out) == 5 and "every run compiles anew" in errors
    assert not list(tmp_path.rglob("*.code"))


def test_the_example_waits_for_no_compiler(process, example, tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = process("solve", example, "--method", "paper", "--out", tmp_path / "out", env=env)
    assert (done.returncode, done.stderr, list(tmp_path.rglob("*.code"))) == (0, "", [])


def test_compile_leaves_no_kernel_out(command, process, tmp_path):
    assert "kernels are compiled" in command("compile")[1]
    assert warmup.was_compiled_ahead()
    kernels = [k for k in gc.get_objects() if type(k) is jit.Kernel]
    ours = [k for k in kernels if k.function.__module__.startswith("pycoflow.")]
    assert len(ours) > 30
    assert [k.function.__qualname__ for k in ours if not k.machine().signatures] == []
    pycoflow.write(pycoflow.generate(30, 20, depth=2), path := tmp_path / "flows.csv")
    done = process("solve", path, "--cores", 2, "--time-limit", 1, "--out", tmp_path / "out")
    assert (done.returncode, done.stderr) == (0, "")


@pytest.fixture
def installed(tmp_path):
    """A copy of the package with nothing compiled, and a way to run one kernel of it."""
    package = tmp_path / "site" / "pycoflow"
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(pycoflow.__file__).parent, package, ignore=skipped)
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    env |= {"PYTHONPATH": str(package.parent), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    env |= {"PYTHONDONTWRITEBYTECODE": "1"}
    return package, lambda more="": python(ONE_KERNEL + more, env=env)


def outcome(child):
    out, errors = child.communicate()
    assert child.returncode == 0, errors
    return float(out), "compiling" in errors


def test_an_upgrade_loads_no_old_code(installed):
    package, start = installed

    def upgrade(file, old, new):
        """As an installer may, this leaves the file's size and time as they were."""
        path = package / file
        before = path.stat()
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    assert [outcome(start()) for _ in range(2)] == [(5, True), (5, False)]
    upgrade("jit/__init__.py", "inlined=True", "inlined=bool(1)")
    assert outcome(start()) == (5, True)
    upgrade("model/demand.py", "Loads", "Works")  # A renamed tuple is in the kernel's signature.
    upgrade("model/demand.py", "loads.load[entry[port]] += time", "loads.load[entry[port]] += 2.00")
    assert outcome(start()) == (4, True)
    assert len(list(package.rglob("*.code"))) == 1


def test_two_first_runs_at_once_and_then_a_damaged_file(installed):
    package, start = installed
    misses = "import pycoflow.model.demand as d\n"
    misses += "print(len(d._add_loads.machine().stats.cache_misses))"
    printed = [child.communicate()[0].split() for child in [start(misses), start(misses)]]
    assert [float(value) for value, _ in printed] == [5, 5]
    # One waits for the other's code, where files can be locked.
    assert sum(int(compiled) for _, compiled in printed) == 1 or sys.platform == "win32"
    assert outcome(start()) == (5, False)
    (code,) = package.rglob("*.code")
    code.write_bytes(code.read_bytes()[:-100])
    assert outcome(start()) == (5, True)


def test_only_these_sources_in_this_place_count_as_compiled_ahead(installed):
    package, _ = installed
    env = os.environ | {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": str(package / "code")}
    ask = "from pycoflow.experiments import warmup as w\nprint(w.was_compiled_ahead())"
    mark = "\nw._calls = lambda work: []\nw.compile_ahead(1)\nprint(w.was_compiled_ahead())"
    assert python(ask + mark, env=env).communicate()[0].split() == ["False", "True"]
    with (package / "model" / "demand.py").open("a") as source:
        source.write("# upgraded\n")
    assert python(ask, env=env).communicate()[0].split() == ["False"]


def test_a_read_only_install_compiles_once(installed):
    package, start = installed
    (package / "__pycache__").touch()  # Permissions would not stop root.
    assert [outcome(start()) for _ in range(2)] == [(5, True), (5, False)]


def test_reading_a_table_in_a_forked_pool(save):
    code = """if True:
        import json, multiprocessing, sys, warnings, pycoflow
        def read(path):
            with warnings.catch_warnings(record=True) as seen:
                try:
                    return pycoflow.read(path).num_flows, len(seen)
                except pycoflow.InputError as error:
                    return str(error)
        read(sys.argv[1])
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(json.dumps(pool.map_async(read, sys.argv[1:]).get(100)))
    """
    if not hasattr(os, "fork"):
        pytest.skip("processes are not forked here")
    good = save("good.csv", "coflow,src,dst,size\na,x,y,3\nb,x,y,1\n")
    doubtful = save("doubtful.csv", "coflow,src,dst,size,colour\na,x,y,3,red\n")
    wrong = save("wrong.csv", "coflow,src,dst,size\na,x,y,-3\n")
    first, second, third = json.loads(python(code, good, doubtful, wrong).communicate()[0])
    assert (first, second) == ([2, 0], [1, 1]) and "wrong.csv, line 2" in third


@given(st.lists(st.integers(0, 9), min_size=1, max_size=70), st.randoms())
def test_sorting_and_the_heap(values, chance):
    key, heap = np.array(values, float), np.empty(len(values), np.int64)
    expected = np.argsort(key, kind="stable").tolist()
    assert sorting.sorted_by(key).tolist() == expected
    rank = chance.randrange(len(key))
    assert sorting.select(key.copy(), rank) == key[expected[rank]]
    for size, item in enumerate(chance.sample(range(len(key)), len(key))):
        heaps.push(heap, size, key, item)
    assert [heaps.pop(heap, size, key) for size in range(len(key), 0, -1)] == expected


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_the_second_compiler_ends_with_a_parent_that_is_killed(tmp_path):
    code = """if True:
        import time
        from pycoflow.experiments import warmup
        with warmup._helping("all", wanted=True, at_once=True):
            print("started", flush=True)
            time.sleep(100)
    """
    with python(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) as parent:
        parent.stdout.readline()
        child = int(Path(f"/proc/{parent.pid}/task/{parent.pid}/children").read_text())
        ended = os.pidfd_open(child)
        parent.kill()
    assert select.select([ended], [], [], 20)[0] == [ended]
    assert not list(tmp_path.rglob("*.code"))


def test_a_kernel_with_fixed_types_gives_the_same_once_it_skips_the_dispatcher():
    from pycoflow.jit.repeated import with_fixed_types
    from pycoflow.model.demand import graph_of, heads

    graph = graph_of(pycoflow.generate(9, 4, depth=3))
    repeated = with_fixed_types(heads)
    for own in np.random.default_rng(0).random((150, 9)):
        assert repeated(graph, own).tolist() == heads.function(graph, own).tolist()
