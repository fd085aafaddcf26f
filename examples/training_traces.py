"""Write synthetic PyTorch profiler traces of three data-parallel jobs into the folder `traces`.

Each step computes, all-reduces its gradients on a ring at 200 Gbit/s, and updates the weights.
"""

import json
from pathlib import Path

RANKS, STEPS = 4, 3
BYTES_PER_US = 25_000
ROUND_TRIP_US = 10
UPDATE_US = 2_000
# Each job's compute time in µs, and its gradients in bytes.
JOBS = {"small": (10_000, 100e6), "medium": (15_000, 500e6), "large": (20_000, 1000e6)}


def span(category, name, start, duration, thread, **args):
    times = {"ts": start, "dur": duration}
    return {"ph": "X", "cat": category, "name": name, "tid": thread, **times, "args": args}


def events_of(compute_us, gradient_bytes):
    sent = 2 * (RANKS - 1) / RANKS * gradient_bytes
    collective = {
        "Collective name": "allreduce",
        "In msg nelems": int(gradient_bytes / 4),
        "dtype": "Float",
    }
    kernels = [
        ("gemm", compute_us, 7, {}),
        (
            "ncclDevKernel_AllReduce",
            sent / BYTES_PER_US + (RANKS - 1) * ROUND_TRIP_US,
            20,
            collective,
        ),
        ("adam", UPDATE_US, 7, {}),
    ]
    events, now = [], 0
    for step in range(STEPS):
        began = now
        for turn, (name, duration, stream, args) in enumerate(kernels):
            number = len(events)
            launch = began + 2 * turn
            events.append(
                span("cuda_runtime", "cudaLaunchKernel", launch, 1, 1, correlation=number)
            )
            events.append(span("kernel", name, now, duration, stream, correlation=number, **args))
            now += duration
        events.append(span("user_annotation", f"ProfilerStep#{step}", began, now - began, 1))
    return events


for job, shape in JOBS.items():
    folder = Path("traces", job)
    folder.mkdir(parents=True, exist_ok=True)
    for rank in range(RANKS):
        about = {"rank": rank, "world_size": RANKS}
        trace = {"distributedInfo": about, "traceEvents": events_of(*shape)}
        (folder / f"rank{rank}.json").write_text(json.dumps(trace))
