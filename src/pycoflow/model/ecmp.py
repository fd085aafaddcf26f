"""The ECMP hash, which gives each flow one spine.

A flow's identity is its coflow's id, its two hosts, and its number among the flows that share
those. So its spine does not depend on the order of the input or on other coflows, and the
arithmetic is the same on every machine.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xxhash
from numpy.typing import NDArray

from pycoflow.model.arrays import Ids
from pycoflow.model.instance import Instance

_Words = NDArray[np.uint64]


def hashed_spines(instance: Instance, spines: int, seed: int) -> Ids:
    ports = _digests(instance.port_names, seed)
    key = _digests(instance.coflow_ids, seed)[instance.flow_coflow]
    key = _mix(_mix(key + ports[instance.flow_src]) + ports[instance.flow_dst])
    order = np.argsort(key, kind="stable")
    repeats = np.arange(len(key)) - np.searchsorted(key[order], key[order])
    key[order] += repeats.astype(np.uint64)
    return (_mix(key) % np.uint64(spines)).astype(np.int32)


def _digests(names: Sequence[str], seed: int) -> _Words:
    return np.array([xxhash.xxh64_intdigest(n.encode(), seed % 2**64) for n in names], np.uint64)


def _mix(words: _Words) -> _Words:
    """The finaliser of SplitMix64, in which every input bit affects every output bit."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
