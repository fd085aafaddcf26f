"""Real bytes between network namespaces. Nothing here depends on how long they take."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import cases
import pycoflow
from pycoflow import InputError, ScheduleError
from pycoflow.replaying import measuring, scaling

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pycoflow.InputWarning")]
TWO = cases.build(first=[("a", "b", 1)], second=[("a", "c", 2)])


@pytest.fixture(scope="module")
def namespaces():
    try:
        pycoflow.replay(TWO, seconds=0.05)
    except InputError as error:
        if not any(lack in str(error) for lack in ("namespaces", "iproute2", "kernel needs")):
            raise
        pytest.skip(str(error))


def wire_of(parent):
    """The process that holds the network, once it has left the machine's."""
    ours = Path("/proc/self/ns/net").readlink()
    for listed in Path(f"/proc/{parent}/task").glob("*/children"):
        for child in listed.read_text().split():
            with suppress(OSError):
                if Path(f"/proc/{child}/ns/net").readlink() != ours:
                    return int(child)
    return None


def is_running(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def eventually(condition):
    for _ in range(3000):
        if found := condition():
            return found
        time.sleep(0.02)
    raise AssertionError("it never happened")


def test_every_byte_arrives_after_its_predecessors_on_any_fabric(namespaces):
    instance = cases.build(
        one=[("a", "c", 4), ("b", "b", 1), ("b", "d", 0)],
        gate=([], {"after": ["one"], "delay": 1}),
        two=([("c", "a", 2), ("d", "a", 2)], {"after": ["gate"], "delay": 2}),
        late=([("a", "d", 1)], {"release": 3}),
    )
    racks = dict(zip("abcd", "rrss", strict=True))
    fabric = pycoflow.Fabric(core_speeds=[1, 0.5], racks=racks, oversubscription=2)
    before = socket.if_nameindex()
    replayed = pycoflow.replay(instance, fabric=fabric, seconds=0.4)
    figures, (start, done) = replayed.to_dict(), replayed.frame()["start", "completion"]
    assert figures["bytes_received"] == figures["bytes_sent"] > 0
    assert start[2] >= done[0] + 3 - 1e-6 and start[3] >= 3 - 1e-6
    assert socket.if_nameindex() == before


def test_live_sockets_are_marked_again_as_their_class_changes(namespaces):
    replayed = pycoflow.replay(TWO, classes=2, seconds=0.6, against="fair")
    assert [change[1:] for change in replayed._wire.changes] == [(0, 0), (1, 1), (1, 0)]
    figures = replayed.to_dict()
    top, rest = figures["bytes_by_class"]
    assert top > 0.7 * figures["bytes_sent"] and rest > 0  # `first` alone is a third of the bytes.
    assert figures["against"]["bytes_by_class"][0] > figures["bytes_sent"]


def test_the_command_writes_its_files(namespaces, command, example, tmp_path):
    status, out, _ = command("replay", example, "--seconds", 0.3, "--json", "--out", tmp_path / "o")
    assert not status and json.loads(out)["completed"] == 8
    assert {p.name for p in (tmp_path / "o").iterdir()} == {
        "summary.json",
        "replay.csv",
        "report.html",
    }


def test_nothing_outlives_a_killed_command(namespaces, example):
    line = [sys.executable, "-m", "pycoflow", "replay", example, "--seconds", "600"]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL) as command:
        try:
            wire = eventually(lambda: wire_of(command.pid))
        finally:
            command.kill()
    assert eventually(lambda: not is_running(wire))


def test_a_dead_sender_is_an_error(namespaces):
    def kill(text):
        if text.startswith("replaying") and (wire := wire_of(os.getpid())):
            os.kill(wire, signal.SIGKILL)

    with pytest.raises(ScheduleError, match="died"):
        pycoflow.replay(TWO, seconds=60, progress=kill)


def test_a_stalled_transfer_is_an_error(namespaces, monkeypatch):
    monkeypatch.setattr(scaling, "_PATIENCE", 1e-9)
    with pytest.raises(ScheduleError, match="stalled"):
        pycoflow.replay(TWO, seconds=60)


def test_ctrl_c_keeps_what_was_measured(namespaces):
    def stop(text):
        if text.startswith("replaying: 1 of"):
            raise KeyboardInterrupt

    replayed = pycoflow.replay(TWO, seconds=0.5, progress=stop)
    assert replayed.interrupted and np.isnan(replayed.cct).tolist() == [False, True]
    assert "interrupted" in replayed.summary()


def test_what_the_machine_lacks_is_named(monkeypatch):
    monkeypatch.setattr(measuring, "_search_path", lambda: "")
    with pytest.raises(InputError, match=r"iproute2|Linux"):
        pycoflow.replay(TWO)
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(InputError, match="Linux"):
        measuring.check_machine()


@pytest.mark.parametrize(
    ("flows", "how", "named"),
    [
        ([(host, 0, 1) for host in range(65)], {}, "hosts"),
        ([(0, 1, 1)] * 8001, {}, "flows"),
        ([(0, 1, 1)], {"seconds": 601}, "seconds"),
        ([(0, 1, 1)], {"classes": 9}, "classes"),
        ([(0, 1, 0)], {}, "nothing"),
    ],
)
def test_too_much_is_refused_at_once(flows, how, named):
    with pytest.raises(InputError, match=named):
        pycoflow.replay(cases.build(a=flows), **how)
