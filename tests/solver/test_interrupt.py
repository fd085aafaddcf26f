"""Ctrl-C ends every phase, and leaves the best checked schedule if there is one."""

import signal

import pytest

import pycoflow
from pycoflow import progress

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def ctrl_c_works():
    """A shell starts background jobs with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def pressing_at(phase):
    pressed = []

    def watch(text):
        if text.startswith(phase) and not pressed:
            pressed.append(text)
            signal.raise_signal(signal.SIGINT)

    return watch


@pytest.mark.parametrize("phase", ["bound", "schedule", "search", "prove", "check", "baseline"])
def test_every_phase_leaves_a_checked_schedule(phase, monkeypatch):
    monkeypatch.setattr(progress, "_GRACE_SECONDS", 600)  # The first run may have to compile.
    instance = pycoflow.generate(30, 8, seed=4, mix=(1, 1, 0, 0), load=2, depth=2)
    limit = 100 if phase in ("bound", "schedule", "search", "prove") else None
    result = pycoflow.solve(instance, cores=2, time_limit=limit, progress=pressing_at(phase))
    assert result.interrupted and result.lower_bound <= result.value
    assert pycoflow.verify(instance, result.schedule, cores=2).ok


def test_a_simulation_with_no_schedule_yet_gives_up(monkeypatch):
    monkeypatch.setattr(progress, "_GRACE_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        pycoflow.solve(pycoflow.generate(60, 8), method="fair", progress=pressing_at("simulate"))


def test_an_interrupted_admission_is_no_worse_than_varys(monkeypatch):
    monkeypatch.setattr(progress, "_GRACE_SECONDS", 600)
    instance = pycoflow.generate(60, 8, pattern="all-to-all", workers=4, load=3, slack=(2, 6))
    result = pycoflow.solve(instance, objective="late", progress=pressing_at("bound"))
    varys = pycoflow.solve(instance, objective="late", method="varys-deadline")
    assert result.interrupted and result.value <= varys.value
