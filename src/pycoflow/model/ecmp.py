"""The ECMP hash, which picks one way at each switch that has several.

A flow's identity is its coflow's id, its two hosts, and its number among the flows that share
those. So its route does not depend on the order of the input or on other coflows, and the
arithmetic is the same on every machine.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xxhash
from numpy.typing import NDArray

from pycoflow.model.instance import Instance

Words = NDArray[np.uint64]


def flow_keys(instance: Instance, seed: int) -> Words:
    """Each flow's hash at its first hop."""
    ports = _digests(instance.port_names, seed)
    key = _digests(instance.coflow_ids, seed)[instance.flow_coflow]
    key = _mix(_mix(key + ports[instance.flow_src]) + ports[instance.flow_dst])
    order = np.argsort(key, kind="stable")
    repeats = np.arange(len(key)) - np.searchsorted(key[order], key[order])
    key[order] += repeats.astype(np.uint64)
    return _mix(key)


def next_keys(keys: Words) -> Words:
    """The hashes at the next hop. They are new, or each tier would repeat the last one's choice."""
    return _mix(keys + np.uint64(0x9E3779B97F4A7C15))


def _digests(names: Sequence[str], seed: int) -> Words:
    return np.array([xxhash.xxh64_intdigest(n.encode(), seed % 2**64) for n in names], np.uint64)


def _mix(words: Words) -> Words:
    """The finaliser of SplitMix64, in which every input bit affects every output bit."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
