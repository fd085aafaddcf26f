"""The baseline for placement: a plain walk over two sorted arrays of gaps, on one thread."""

import numba
import numpy as np


@numba.njit(cache=True)
def _occupy(gaps, count, port, at, start, end):
    low, high = gaps[port, at]
    before, after = start - low > 1e-12 * start, high - end > 1e-12 * end
    if before and after:
        for g in range(count[port], at, -1):
            gaps[port, g, 0], gaps[port, g, 1] = gaps[port, g - 1, 0], gaps[port, g - 1, 1]
        count[port] += 1
        gaps[port, at, 1], gaps[port, at + 1, 0] = start, end
    elif before:
        gaps[port, at, 1] = start
    elif after:
        gaps[port, at, 0] = end
    else:
        count[port] -= 1
        for g in range(at, count[port]):
            gaps[port, g, 0], gaps[port, g, 1] = gaps[port, g + 1, 0], gaps[port, g + 1, 1]
    return at + before


@numba.njit(cache=True)
def gap_walk(order, start, src, dst, duration, ports):
    """Completion times, segments and gap steps on one core, with all releases zero."""
    gaps = np.zeros((ports, 1 << 15, 2))
    gaps[:, 0, 1] = np.inf
    count = np.ones(ports, np.int64)
    segments = np.empty((8 * len(src) + 64, 3))
    completion = np.zeros(len(order))
    used = steps = 0
    for k in order:
        for f in range(start[k], start[k + 1]):
            i, j, left, a, b = src[f], dst[f], duration[f], 0, 0
            while left > 0:
                steps += 1
                low = max(gaps[i, a, 0], gaps[j, b, 0])
                high = min(gaps[i, a, 1], gaps[j, b, 1])
                if high - low > 1e-12 * low:
                    if used == len(segments) or max(count[i], count[j]) == gaps.shape[1]:
                        raise MemoryError("the baseline's fixed buffers are too small")
                    end = min(high, low + left)
                    left = 0.0 if low + left - high <= 1e-12 * low else left - (end - low)
                    a = _occupy(gaps, count, i, a, low, end)
                    b = _occupy(gaps, count, j, b, low, end)
                    segments[used, 0], segments[used, 1], segments[used, 2] = f, low, end
                    used += 1
                    completion[k] = max(completion[k], end)
                elif gaps[i, a, 1] < gaps[j, b, 1]:
                    a += 1
                else:
                    b += 1
    return completion, segments[:used], steps
