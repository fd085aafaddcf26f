"""Generated workloads have what was asked for."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pycoflow
from cases import content
from pycoflow.experiments.settings import SHAPES


def test_a_seed_gives_one_instance():
    first, again, other = (content(pycoflow.generate(20, 8, seed=s, depth=3)) for s in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("load", [0.3, 0.9, 4])
@pytest.mark.parametrize("more", [{}, {"depth": 3, "rate": "10Gbps"}, {"pattern": "all-to-all"}])
def test_the_load(load, more):
    instance = pycoflow.generate(200, 20, load=load, **more)
    capacity = instance.num_ports * instance.rate * np.ptp(instance.release)
    assert instance.flow_size.sum() / capacity == pytest.approx(load)


def test_arrivals_are_poisson():
    gaps = np.diff(pycoflow.generate(4000, 5, mix=(1, 0, 0, 0)).release)
    for multiple in (0.5, 1, 3):
        assert (gaps > multiple * gaps.mean()).mean() == pytest.approx(np.exp(-multiple), abs=0.025)


@pytest.mark.parametrize("shape", SHAPES)
@given(depth=st.integers(1, 9), spare=st.integers(0, 30), width=st.integers(1, 6))
def test_the_depth(shape, depth, spare, width):
    instance = pycoflow.generate(depth + spare, 3, shape=shape, depth=depth, width=width)
    assert (instance.mu, instance.num_coflows) == (depth, depth + spare)
    earlier, later = instance.arcs()
    assert (instance.job[earlier] == instance.job[later]).all()
    if shape in ("chain", "tree"):
        assert len(set(earlier)) == len(earlier) == instance.num_coflows - len(instance.job_ids)


def test_the_mix_is_varyss_bins_with_a_heavy_tail():
    instance = pycoflow.generate(2000, 12, mix=(4, 3, 2, 1), max_weight=3)
    bins = pycoflow.compare(instance, ["fifo"], time_limit=0).bins()
    assert [inside.mean() for inside in bins.values()] == pytest.approx(
        [0.4, 0.3, 0.2, 0.1], abs=0.03
    )
    sizes = np.sort(np.bincount(instance.flow_coflow, instance.flow_size))
    assert sizes[-100:].sum() > sizes.sum() / 2
    assert set(instance.weight) == {1, 2, 3}


def test_collectives():
    ring = pycoflow.generate(12, 9, pattern="ring-all-reduce", workers=4)
    assert (ring.mu, len(ring.job_ids)) == (6, 2)
    for coflow in content(ring).values():
        following = {src: dst for src, dst, _ in coflow["flows"]}
        walk = [next(iter(following))]
        for _ in range(4):
            walk.append(following[walk[-1]])
        assert walk[0] == walk[-1] and len(set(walk)) == len(coflow["flows"]) == 4
    for coflow in content(pycoflow.generate(3, 9, pattern="all-to-all", workers=4)).values():
        assert len({(src, dst) for src, dst, _ in coflow["flows"] if src != dst}) == 12


def test_resampling_keeps_each_coflows_sizes(pipeline):
    def sizes(instance):
        return {tuple(size for *_, size in c["flows"]) for c in content(instance).values()}

    assert sizes(pycoflow.generate(100, 30, resample=pipeline)) == sizes(pipeline)


def test_jobs_over_a_trace(tmp_path):
    pycoflow.write(trace := pycoflow.generate(40, 6), tmp_path / "trace.txt")
    table = pycoflow.generate_jobs(trace, depth=5, delay=20, max_weight=4)
    laid = pycoflow.read(tmp_path / "trace.txt", coflows=table)
    assert laid.mu == 5 and laid.delay.any() and laid.job_weight.max() > 1
    assert laid.release.tolist() == trace.release.tolist()


@pytest.mark.parametrize(
    "wrong",
    [
        {"count": -1},
        {"ports": 0},
        {"load": -1},
        {"mix": (1, 2)},
        {"shape": "star"},
        {"pattern": "all-to-all", "workers": 99},
        {"pattern": "ring-all-reduce", "depth": 2},
        {"count": 100_000, "ports": 150, "mix": (0, 0, 1, 0)},
    ],
)
def test_wrong_settings_are_refused(wrong):
    with pytest.raises(pycoflow.InputError):
        pycoflow.generate(**wrong)
