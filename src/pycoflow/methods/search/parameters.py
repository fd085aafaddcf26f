"""The tuned numbers that the scheduler and several steps share. A step's own are its fields.

Work is counted in *estimated seconds*: operations times a fixed cost for each, as measured on one
processor. The search never reads the clock to decide what to try, unless there is a time limit, so
one seed gives one result on every machine.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchParameters:
    """The defaults were chosen on generated workloads and the public traces."""

    left_out: frozenset[str] = frozenset()
    """The names of steps that are not to run, to measure what they gain."""

    # The cost model, in estimated seconds.
    seconds_per_segment: float = 1.2e-7
    """Placing one segment, or one flow."""
    inner_link_factor: int = 3
    """How many times as much that costs where paths have links besides their two ports."""
    seconds_per_lane: float = 2e-8
    """Setting up one link of one core for a placement."""
    seconds_per_call: float = 2e-4
    """The fixed cost of a placement."""
    seconds_per_rate: float = 2e-8
    """Setting one flow's rate in a simulation."""

    # Which steps an instance can afford, by the estimated seconds of one placement.
    fast_placement_seconds: float = 0.02
    """Below this, hundreds of placements fit into the default effort."""
    slow_placement_seconds: float = 0.1
    """From this on, fewer than a dozen do."""
    threaded_placement_seconds: float = 5e-4
    """Below this, handing a placement to another thread costs more than it saves."""
    most_routed_flows: int = 100_000
    """On fixed routes, placing more flows one at a time takes minutes and gigabytes, because the
    free time of four links must be intersected. `auto` then starts from an online policy.
    """

    # Going past the default effort, with --time-limit or --gap.
    first_round_seconds: float = 3.0
    """Each further round is twice as long as the one before."""
    longest_round_seconds: float = 24.0
    """Longer rounds would react too slowly to which step gains most."""
    most_rounds: int = 8
    """Without a time limit, the search ends after this many rounds."""
    least_round_gain: float = 0.05
    """Without a time limit, a round must close this share of the gap that is still too wide."""
    equal_share: float = 0.2
    """The part of a round that is divided equally. The rest follows each step's gain per second."""
    first_try_share: float = 0.15
    """The part of the time left that a step may take for its first try, even in a short round."""
    planned_time_share: float = 0.8
    """The part of the time left that a round plans for, so that its last step is not cut off."""
