"""Spark event logs."""

import gzip
import io
import tarfile
import zipfile

import pytest
import zstandard

import pycoflow
from cases import content
from logs import application, job, lz4, lzf, snappy, task, text
from pycoflow.model.limits import LIMITS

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


@pytest.mark.parametrize("pack", [gzip.compress, zstandard.compress, lz4, snappy, lzf])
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
    with pytest.warns(pycoflow.InputWarning, match="nothing crosses between hosts"):
        assert read(events)["stage-1"]["flows"] == [("a", "a", 70)]


@pytest.mark.parametrize(
    "cut",
    [
        LOG + '{"Event":"SparkListenerTaskEnd","Sta',
        gzip.compress(LOG.encode())[:-4],
        lz4(LOG.encode())[:-4],
    ],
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
        (b"LZ4Block\x25" + bytes(30), "lz4 data is damaged"),
        (b"\x82SNAPPY\0" + bytes(8) + b"\0\0\0\3\x09\xff\xff", "snappy data is damaged"),
        (b"ZV\1\0\2\0\x09\xff\xff", "lzf data is damaged"),
        (b"\xfd7zXZ" + bytes(30), "Decompress it with xz"),
    ],
)
def test_what_is_wrong_is_named(save, log, message):
    with pytest.raises(pycoflow.InputError, match=message):
        pycoflow.read(save("log", log))


def rolled(folder="eventlog_v2_app-1"):
    """A log in eleven parts, listed in the order of their names."""
    events = application() + [{"Event": "SparkListenerBlockUpdated"}] * 3
    parts = {
        f"{folder}/events_{n}_app-1.lz4": lz4(text([e]).encode()) for n, e in enumerate(events, 1)
    }
    return dict(sorted(parts.items())) | {f"{folder}/appstatus_app-1": b""}


def databricks(folder="cluster/context"):
    def part(number, events):
        first = {
            "Event": "DBCEventLoggingListenerMetadata",
            "Rollover Number": number,
            "SparkContext Id": 7,
        }
        return text([first, *events]).encode()

    events = application()
    return {
        f"{folder}/eventlog": part(2, events[5:]),
        f"{folder}/eventlog-2025-01-02--09-00.gz": gzip.compress(part(1, events[3:5])),
        f"{folder}/eventlog-2025-01-01--10-00.gz": gzip.compress(part(0, events[:3])),
    }


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in (files | {"__MACOSX/._log": b"\0\5"}).items():
            archive.writestr(name, data)
    return packed.getvalue()


def tarred(files, mode="w:gz"):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode=mode) as archive:
        for name, data in files.items():
            (entry := tarfile.TarInfo(f"./{name}")).size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return packed.getvalue()


@pytest.mark.parametrize("files", [{"a/b/log": LOG.encode()}, rolled(), databricks()], ids=len)
@pytest.mark.parametrize(
    "form", ["folder", "glob", "list", "zip", "tar", "tar.gz", "zip in a folder"]
)
def test_logs_as_they_are_delivered(save, read, tmp_path, files, form):
    expected = read(application())
    if form in ("folder", "glob", "list"):
        paths = [save(f"in/{name}", data) for name, data in files.items()]
        given = {"folder": tmp_path / "in", "glob": paths[0].parent / "*", "list": paths}[form]
    else:
        packed = zipped(files) if "zip" in form else tarred(files, "w:gz" if "gz" in form else "w")
        given = save("in/download", packed)
    before = set(tmp_path.rglob("*"))
    assert content(pycoflow.read(given.parent if " " in form else given, rate=1)) == expected
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.filterwarnings("ignore:.*cut short.*It is ignored")
@pytest.mark.parametrize("pack", [zipped, tarred])
def test_limits_and_damage_inside_archives(save, monkeypatch, pack):
    packed = pack({"one": LOG.encode(), "two": (LOG + " " * 10**6).encode()})
    with pytest.raises(pycoflow.InputError, match="cut"):
        pycoflow.read(save("cut", packed[:150]))
    monkeypatch.setitem(LIMITS, "bytes of Spark events", 10**5)
    with pytest.raises(pycoflow.InputError, match="past the limit"):
        pycoflow.read(save("large", packed))


def test_a_log_that_cannot_be_read_is_named_and_the_rest_are_used(save, read):
    old = [{k: v for k, v in e.items() if k != "Submission Time"} for e in application("old")[:4]]
    save("logs/old", text(old))
    save("logs/broken", LOG + "not JSON\n" + LOG)
    with pytest.warns(pycoflow.InputWarning, match="broken, line 9.*left out"):
        found = content(pycoflow.read(save("logs/good", LOG).parent, rate=1))
    assert found == read(application())
    with (
        pytest.raises(pycoflow.InputError, match="no Spark event log"),
        pytest.warns(pycoflow.InputWarning),
    ):
        pycoflow.read(save("other/notes", "hello").parent)


@pytest.mark.filterwarnings("ignore:.*nothing crosses")
def test_a_missing_databricks_part_is_noticed(save, tmp_path):
    for name, data in list(databricks().items())[::2]:
        save(f"in/{name}", data)
    with pytest.warns(pycoflow.InputWarning, match="parts of this log are missing"):
        pycoflow.read(tmp_path / "in")


def test_a_partial_rerun_keeps_the_other_partitions(read):
    first = [task(0, host, (0, 9), wrote=90, index=n) for n, host in enumerate("abc")]
    again = [job(1, 50, s2=([], [0]), s3=([2], [5])), task(2, "b", (50, 60), wrote=90, index=0)]
    events = [job(0, 0, s0=([], [0])), *first, *again, task(3, "d", (60, 70), read=30)]
    assert sorted(read(events)["stage-3"]["flows"]) == [("b", "d", 20), ("c", "d", 10)]


def test_a_stage_goes_to_the_earliest_active_job(read):
    start, *tasks = application()[2:]
    later, end = (
        start | {"Job ID": 1, "Submission Time": 1050},
        {"Event": "SparkListenerJobEnd", "Job ID": 0},
    )
    assert read([start, later, *tasks])["stage-1"]["job"] == "job-0"
    assert read([start, later, end, *tasks])["stage-1"]["job"] == "job-1"


def test_what_is_left_out_is_counted(save):
    scan = task(2, "a", (2000, 2100))
    scan["Task Metrics"]["Input Metrics"] = {"Bytes Read": 2_500_000_000}
    events = [*application(), job(1, 2000, s2=([], [2])), scan]
    provenance = pycoflow.read(save("log", text(events))).provenance
    assert provenance.recording.fetch_wait == {"job-0": 20}
    assert "1 of the 2 recorded jobs" in provenance.estimates[1]
    assert "2.5 GB of input" in provenance.estimates[2]
