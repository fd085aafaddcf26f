"""Small traces of training jobs."""

import json

import pytest

import pycoflow
from pycoflow.formats.training.chakra_records import message_class

USUAL_DOUBTS = ("ignore:.*assumed to behave alike", "ignore:.*no ProfilerStep")
"""Filters for the warnings that most of these small traces get."""
KINDS = {
    "all-reduce": 0,
    "reduce": 1,
    "all-gather": 2,
    "broadcast": 5,
    "all-to-all": 6,
    "reduce-scatter": 7,
}


def node(number, kind, after=(), ms=0, name="op", **attributes):
    """`kind` is "compute", "send", "recv" or a collective's name."""
    made = message_class("Node")(id=number, name=name, data_deps=after, duration=1000 * ms)
    made.type = {"compute": 4, "send": 5, "recv": 6}.get(kind, 7)
    if made.type == 7:
        attributes = {"comm_type": KINDS.get(kind, kind)} | attributes
    for turn, (key, value) in enumerate(attributes.items()):
        width = "string" if isinstance(value, str) else ("int64", "uint64", "sint32")[turn % 3]
        made.attr.add(name=key, **{f"one_{width}": value})
    return made


def chakra(*nodes):
    data = b""
    for message in (message_class("Metadata")(version="1.0"), *nodes):
        size = len(body := message.SerializeToString())
        data += bytes([size] if size < 128 else [size & 127 | 128, size >> 7]) + body
    return data


class Profile:
    """A profiler's trace, with times in ms."""

    def __init__(self, rank=0, world=2, newer=True):
        self.info, self.newer, self.events = {"rank": rank, "world_size": world}, newer, []

    def add(self, category, name, start, end, tid=1, **args):
        times = {"ts": 1e9 + 1000 * start, "dur": 1000 * (end - start)}
        self.events.append(
            {"ph": "X", "cat": category, "name": name, "tid": tid, **times, "args": args}
        )

    def kernel(self, start, end, launch=None, name="gemm", stream=7, **args):
        launch, number = start if launch is None else launch, len(self.events)
        self.add("cuda_runtime", "cudaLaunchKernel", launch, launch + 0.001, correlation=number)
        self.add("kernel", name, start, end, stream, correlation=number, **args)
        return self

    def collective(
        self, name, floats, start, end, launch=None, dtype="Float", waited=False, **more
    ):
        launch = start if launch is None else launch
        details = {"Collective name": name, "In msg nelems": floats, "dtype": dtype} | more
        details = details if self.newer else {}
        shapes = (
            {}
            if self.newer or not floats
            else {"Input Dims": [[floats]], "Input type": [dtype.lower()]}
        )
        self.add("cpu_op", "record_param_comms", launch - 0.004, launch + 0.004, **details)
        self.add("user_annotation", f"nccl:{name}", launch - 0.002, launch + 0.002, **shapes)
        if self.newer and waited:
            self.add(
                "cpu_op",
                "record_param_comms",
                launch + 0.01,
                launch + 0.02,
                **{"Collective name": "wait"},
            )
        return self.kernel(start, end, launch, "ncclDevKernel_Generic", 20, **details)

    def step(self, number, start, end):
        self.add("user_annotation", f"ProfilerStep#{number}", start, end)
        return self

    def wait(self, time):
        self.add("cpu_op", "record_param_comms", time, time + 0.002, **{"Collective name": "wait"})
        return self

    def span(self, name, start, end):
        """An annotation or an operator on the program's thread."""
        self.add("cpu_op" if "::" in name else "user_annotation", name, start, end)
        return self

    def gloo(self, name, operator, start, end, floats, inputs=()):
        """A call as PyTorch records it with Gloo: an operator, and a span on another thread."""
        shapes = {"Input Dims": [[floats]], "Input type": ["float"]} if floats else {}
        given = {"Concrete Inputs": list(inputs), "Input Dims": [[[1]]]}
        self.add("cpu_op", f"c10d::{operator}", start, start + 0.02, **given)
        self.add("user_annotation", f"gloo:{name}", start + 0.01, end, 2, **shapes)
        return self

    def text(self):
        return json.dumps({"distributedInfo": self.info, "traceEvents": self.events})


def read_ranks(save, *ranks, name="job", rate="8Gbps", **settings):
    """Write each rank's trace into a folder, and read that. A port sends 1 MB in 1 ms."""
    for rank, trace in enumerate(ranks):
        if isinstance(trace, Profile):
            path = save(f"{name}/rank{trace.info['rank']}.json", trace.text())
        else:
            path = save(f"{name}/trace.{rank}.et", chakra(*trace))
    return pycoflow.read(path.parent, rate=rate, **settings)


def step(instance, **options):
    result = pycoflow.solve(instance, method="fair", quick_bound=True, **options)
    return pytest.approx(result.steps()[0]["scheduled"], abs=0.05)


def flows(instance):
    """Each as its source, its destination and its size in MB."""
    ends = (instance.flow_src, instance.flow_dst, instance.flow_size / 1e6)
    return sorted(zip(*(column.tolist() for column in ends), strict=True))
