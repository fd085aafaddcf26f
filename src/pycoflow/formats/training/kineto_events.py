"""The events of a PyTorch profiler trace, sorted into the kinds that the reader needs."""

from __future__ import annotations

import functools
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

Event = dict[str, Any]

_ON_THE_DEVICE = {"kernel", "Kernel", "gpu_memcpy", "gpu_memset", "Memcpy", "Memset"}
_BACKENDS = ("nccl:", "gloo:", "xccl:", "rccl:", "hccl:", "ccl:", "ucc:", "mpi:")
_LIBRARIES = ("vllm::", "symm_mem::", "_C_custom_ar::", "sglang::", "sgl_kernel::")
"""Namespaces of operators that run collectives of their own, outside `torch.distributed`."""
COLLECTIVE_NAME = re.compile(r"all_?reduce|all_?gather|reduce_?scatter|all_?to_?all", re.I)
_TRANSFER_KERNEL = re.compile(
    r"^(n|r|x|h|ms|one)ccl|cross_device_reduce|quickreduce|nvshmem|"
    # The exchanges of experts: DeepEP under any namespace, and pplx-kernels.
    r"(^|[_:])ep::(?!layout|.*_layout$)|"
    r"(inter|intra)node\w*::(?!get_dispatch_layout)|^(dispatch|combine)Kernel$|"
    + COLLECTIVE_NAME.pattern,
    re.I,
)


@dataclass
class Events:
    records: list[Event] = field(default_factory=list)
    """Operators and annotations of `torch.distributed` that name a collective."""
    library_calls: list[Event] = field(default_factory=list)
    """Collective operators of other libraries, such as vLLM's."""
    dispatches: list[Event] = field(default_factory=list)
    """The `c10d::` operators, which hold roots, peers and splits."""
    waits: list[Event] = field(default_factory=list)
    """The calls of `Work.wait`."""
    tensor_waits: list[Event] = field(default_factory=list)
    """DTensor's operator around such a call. Older versions record only this."""
    fsdp: list[Event] = field(default_factory=list)
    """FSDP's annotations."""
    synchronisations: list[Event] = field(default_factory=list)
    """Calls in which the processor waits for the device."""
    transfers: list[Event] = field(default_factory=list)
    """Kernels that communicate."""
    compute: list[Event] = field(default_factory=list)
    """All other work on the device."""
    operators: list[Event] = field(default_factory=list)
    """The `aten::` operators, which are the compute of a job without a device."""
    launches: dict[Any, Event] = field(default_factory=dict)
    """By their kernels' correlation id."""
    updates: list[Event] = field(default_factory=list)
    """The optimizer's steps."""
    steps: list[Event] = field(default_factory=list)
    unsized: list[Event] = field(default_factory=list)
    """Transfers whose size is not recorded."""
    on_processor: list[Event] = field(default_factory=list)
    """Every operator and annotation, but those of the transfers themselves."""

    def program_thread(self) -> list[Event]:
        """The events of the thread that makes most of the calls."""
        threads = Counter(e.get("tid") for e in self.dispatches or self.on_processor)
        main = max(threads, key=threads.__getitem__, default=None)
        return [event for event in self.on_processor if event.get("tid") == main]


def sort_events(trace: Iterable[Event]) -> Events:
    found = Events()
    for event in trace:
        if event.get("ph") != "X":
            continue
        category, name = event.get("cat") or "", event["name"]
        if category in _ON_THE_DEVICE:
            event.setdefault("args", {})
            (found.transfers if _communicates(name) else found.compute).append(event)
        elif category.endswith(("_runtime", "_driver", "Runtime")):
            found.launches[event.get("args", {}).get("correlation")] = event
            if name.endswith("Synchronize") or "Memcpy" in name:
                found.synchronisations.append(event)
        elif category not in ("gpu_user_annotation", "Trace"):
            if not name.startswith(_BACKENDS):
                found.on_processor.append(event)
            if (kind := _kind(found, event)) is not None:
                event.setdefault("args", {})
                kind.append(event)
    found.launches.pop(None, None)
    waits = (found.waits, found.tensor_waits, found.fsdp)
    for events in (found.transfers, found.dispatches, found.steps, *waits):
        events.sort(key=lambda event: event["ts"])
    return found


def _kind(found: Events, event: Event) -> list[Event] | None:
    name = event["name"]
    if name.startswith("aten::"):
        return found.operators
    if name == "record_param_comms" and "Collective name" in event.get("args", ()):
        return found.waits if event["args"]["Collective name"] == "wait" else found.records
    if name.startswith(_BACKENDS):
        return found.records
    if name.startswith("c10d::"):
        return found.dispatches
    if name.startswith(_LIBRARIES) and COLLECTIVE_NAME.search(name):
        return found.library_calls
    if name.endswith("c10d_functional::wait_tensor"):
        return found.tensor_waits
    if name.startswith(("FSDP::", "FullyShardedDataParallel.")):
        return found.fsdp
    if name.startswith("ProfilerStep"):
        return found.steps
    return found.updates if name.startswith("Optimizer.step") else None


def plain_name(kernel: str) -> str:
    """A kernel's name without its return type, its template arguments and its parameters."""
    name = kernel.replace("(anonymous namespace)::", "").removeprefix("void ")
    return re.split("[<(]", name, maxsplit=1)[0]


@functools.lru_cache(4096)
def _communicates(kernel: str) -> bool:
    return _TRANSFER_KERNEL.search(plain_name(kernel)) is not None
