"""Small Spark event logs and WfFormat documents."""

import json
import struct

import cramjam
import lzf as liblzf
import xxhash


def job(number, time, **stages):
    """Stages are given as s3=(parents, RDD ids)."""
    infos = [
        {"Stage ID": int(key[1:]), "Parent IDs": parents, "RDD Info": [{"RDD ID": r} for r in rdds]}
        for key, (parents, rdds) in stages.items()
    ]
    return {
        "Event": "SparkListenerJobStart",
        "Job ID": number,
        "Submission Time": time,
        "Stage Infos": infos,
        "Stage IDs": [info["Stage ID"] for info in infos],
    }


def task(stage, host, span, read=0, wrote=0, reason="Success", attempt=0, wait=0, index=None):
    return {
        "Event": "SparkListenerTaskEnd",
        "Stage ID": stage,
        "Stage Attempt ID": attempt,
        "Task End Reason": {"Reason": reason},
        "Task Info": {"Host": host, "Launch Time": span[0], "Finish Time": span[1]}
        | ({} if index is None else {"Index": index}),
        "Task Metrics": {
            "Shuffle Read Metrics": {"Remote Bytes Read": read, "Fetch Wait Time": wait},
            "Shuffle Write Metrics": {"Shuffle Bytes Written": wrote},
        },
    }


def application(name="app-1", start=1000):
    """A map stage that takes 100 ms on three hosts, and a reduce stage that computes for 30."""
    return [
        {"Event": "SparkListenerLogStart", "Spark Version": "3.5.0"},
        {"Event": "SparkListenerApplicationStart", "App ID": name},
        job(0, start, s0=([], [0]), s1=([0], [1])),
        task(0, "a", (start, start + 100), wrote=300),
        task(0, "b", (start, start + 80), wrote=100),
        task(0, "c", (start, start + 90), wrote=100),
        {"Event": "org.example.Unknown", "Stage ID": "whatever"},
        task(1, "c", (start + 100, start + 150), read=400, wait=20),
    ]


def text(events):
    return "".join(json.dumps(event) + "\n" for event in events)


def _blocks(data):
    return [data[at : at + 300] for at in range(0, len(data), 300)]


def lz4(data):
    """As lz4-java frames it."""

    def checksum(block):
        return xxhash.xxh32_intdigest(block, 0x9747B28C) & 0xFFFFFFF if block else 0

    parts = [
        (0x25, bytes(cramjam.lz4.compress_block(b, store_size=False)), b) for b in _blocks(data)
    ]
    return b"".join(
        b"LZ4Block"
        + struct.pack("<BIII", method, len(packed), len(block), checksum(block))
        + packed
        for method, packed, block in [*parts, (0x15, b"", b"")]
    )


def snappy(data):
    packed = [bytes(cramjam.snappy.compress_raw(block)) for block in _blocks(data)]
    return b"\x82SNAPPY\0\0\0\0\1\0\0\0\1" + b"".join(struct.pack(">I", len(p)) + p for p in packed)


def lzf(data):
    def chunk(block):
        if packed := liblzf.compress(block):
            return b"ZV\1" + struct.pack(">HH", len(packed), len(block)) + packed
        return b"ZV\0" + struct.pack(">H", len(block)) + block

    return b"".join(map(chunk, _blocks(data)))


def workflow():
    """Two tasks on two machines feed a third."""
    tasks = [
        {"id": "left", "parents": [], "inputFiles": ["raw"], "outputFiles": ["l"]},
        {"id": "right", "parents": [], "inputFiles": [], "outputFiles": ["r"]},
        {"id": "merge", "parents": ["left", "right"], "inputFiles": ["l", "r", "raw"]},
    ]
    sizes = {"raw": 9e9, "l": 125e6, "r": 250e6}
    runs = {"left": (2, "m1"), "right": (5, "m2"), "merge": (7, "m2")}
    return {
        "name": "demo",
        "schemaVersion": "1.5",
        "workflow": {
            "specification": {
                "tasks": tasks,
                "files": [{"id": key, "sizeInBytes": size} for key, size in sizes.items()],
            },
            "execution": {
                "tasks": [
                    {"id": key, "runtimeInSeconds": seconds, "machines": [machine]}
                    for key, (seconds, machine) in runs.items()
                ]
            },
        },
    }
