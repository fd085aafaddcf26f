"""Spark event logs."""

import gzip

import pytest
import zstandard

import pycoflow
from cases import content
from logs import application, job, task, text

LOG = text(application())


@pytest.fixture
def read(save):
    return lambda events: content(pycoflow.read(save("log", text(events)), rate=1))


def test_reads_are_divided_by_what_the_other_hosts_wrote(read):
    coflows = read(application())
    assert coflows["stage-1"]["flows"] == [("a", "c", 300), ("b", "c", 100)]
    assert (coflows["stage-1"]["after"], coflows["stage-1"]["delay"]) == (["stage-0"], 100)
    assert coflows["stage-1:done"]["delay"] == 30
    assert {(c["job"], c["release"]) for c in coflows.values()} == {("job-0", 0)}


def test_no_byte_is_lost_to_rounding(read):
    flows = read([*application(), task(1, "d", (1100, 1150), read=1001)])["stage-1"]["flows"]
    assert sum(size for _, dst, size in flows if dst == "d") == 1001


@pytest.mark.parametrize("pack", [gzip.compress, zstandard.compress])
def test_compressed_logs(save, read, pack):
    halves = pack(LOG[:200].encode()) + pack(LOG[200:].encode())
    assert content(pycoflow.read(save("packed", halves), rate=1)) == read(application())


@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_line_endings(save, read, ending):
    path = save("copied", LOG.replace("\n", ending))
    assert content(pycoflow.read(path, rate=1)) == read(application())


def test_a_rolling_log(save, read):
    events = application() + [{"Event": "SparkListenerBlockUpdated"}] * 4
    for number, event in enumerate(events, 1):
        part = zstandard.compress(text([event]).encode())
        folder = save(f"eventlog_v2_app-1/events_{number}_app-1.zstd", part).parent
    save("eventlog_v2_app-1/appstatus_app-1", "")
    assert content(pycoflow.read(folder, rate=1)) == read(events)
    (folder / "events_3_app-1.zstd").unlink()
    with pytest.raises(pycoflow.InputError, match="events_3 is missing"):
        pycoflow.read(folder)


def test_applications_share_a_clock_and_their_hosts(save):
    logs = [save("logs/one", LOG), save("logs/two", text(application("app-2", 1700)))]
    both = pycoflow.read(logs)
    assert content(both) == content(pycoflow.read(logs[0].parent))
    assert [content(both)[f"app-{n}/stage-1"]["release"] for n in (1, 2)] == [0, 700]
    assert both.num_ports == 3


def test_a_skipped_stage_stands_for_the_one_that_ran(read):
    later = [job(1, 2000, s2=([], [0]), s3=([2], [5])), task(3, "a", (2000, 2010), read=50)]
    stage = read(application() + later)["stage-3"]
    assert (stage["after"], stage["job"], stage["release"]) == (["stage-0"], "job-1", 1000)
    assert stage["flows"] == [("b", "a", 25), ("c", "a", 25)]


def test_a_shared_stage_belongs_to_its_first_job(read):
    later = [job(1, 2000, s0=([], [0]), s2=([0], [5])), task(2, "a", (2000, 2010), read=50)]
    coflows = read(application() + later)
    assert (coflows["stage-0"]["job"], coflows["stage-2"]["after"]) == ("job-0", ["stage-0"])


def test_failures_add_nothing_and_retries_add_their_bytes(read):
    more = [
        task(1, "a", (1100, 1120), read=999, reason="FetchFailed"),
        {"Event": "SparkListenerExecutorRemoved", "Executor ID": "2"},
        task(1, "b", (1100, 1120), read=999, reason="ExecutorLostFailure"),
        task(1, "a", (5000, 5010), read=20, attempt=1),
    ]
    coflows = read(application() + more)
    assert sum(size for *_, size in coflows["stage-1"]["flows"]) == 420
    assert coflows["stage-1:done"]["delay"] == pytest.approx(40)


def test_executors_of_one_host(read):
    events = [*application()[:4], task(1, "a", (1100, 1150), read=70)]
    assert read(events)["stage-1"]["flows"] == [("a", "a", 70)]


@pytest.mark.parametrize(
    "cut", [LOG + '{"Event":"SparkListenerTaskEnd","Sta', gzip.compress(LOG.encode())[:-4]]
)
def test_an_unfinished_log(save, read, cut):
    with pytest.warns(pycoflow.InputWarning, match="unfinished"):
        assert content(pycoflow.read(save("log.inprogress", cut), rate=1)) == read(application())


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (text(application()[:-1]), "no successful task read remote shuffle data"),
        (LOG + "not JSON\n" + LOG, "line 9: not a Spark event"),
        (LOG.replace('Read": 400', 'Read": -400'), "line 8: Remote Bytes Read"),
        (b"LZ4Block\x25" + bytes(30), "lz4.*spark.eventLog.compression.codec=zstd"),
        (b"\x82SNAPPY\0" + bytes(30), "snappy"),
    ],
)
def test_what_is_wrong_is_named(save, log, message):
    with pytest.raises(pycoflow.InputError, match=message):
        pycoflow.read(save("log", log))
