"""Every tuned number of the search.

Work is counted in *estimated seconds*: operations times a fixed cost for each, as measured on one
processor. The search never reads the clock to decide what to try, unless there is a time limit, so
one seed gives one result on every machine.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchParameters:
    """The defaults were chosen on generated workloads and the public traces."""

    # The cost model, in estimated seconds.
    seconds_per_segment: float = 1.2e-7
    """Placing one segment, or one flow."""
    seconds_per_lane: float = 2e-8
    """Setting up one link of one core for a placement."""
    seconds_per_call: float = 2e-4
    """The fixed cost of a placement."""
    seconds_per_load: float = 1.5e-8
    """Serving one coflow on one link in the estimate from link loads."""
    seconds_per_released_load: float = 4e-8
    """The same with releases, which break a link's busy time into many periods."""
    seconds_per_simulated_segment: float = 3e-8
    """Simulating one segment under priority classes."""
    seconds_per_simulated_coflow: float = 2e-4
    """The events of one coflow in that simulation."""
    seconds_per_plan: float = 5e-3
    """The fixed cost of one linear program for deadlines."""
    seconds_per_plan_column: float = 1.5e-5
    """One column of that program."""
    seconds_per_amount: float = 1e-6
    """Rebuilding one flow's amount in one span, when rates are retimed."""
    seconds_per_window: float = 2e-3
    """The fixed cost of retiming one window."""
    seconds_per_window_size: float = 1e-6
    """Solving a window, per column to the power of 1.5."""

    # Which steps an instance can afford, by the estimated seconds of one placement.
    quick_placement_seconds: float = 0.005
    """Above this, single moves gain too little after the feedback from real completion times."""
    fast_placement_seconds: float = 0.02
    """Below this, hundreds of placements fit into the default effort."""
    moderate_placement_seconds: float = 0.1
    """Below this, a dozen do."""
    threaded_placement_seconds: float = 5e-4
    """Below this, handing a placement to another thread costs more than it saves."""

    # The default effort of each step, in estimated seconds.
    ordering_seconds: float = 0.8
    """Improving the order on the estimate."""
    polishing_seconds: float = 1.5
    """Hill climbing on real schedules."""
    class_search_seconds: float = 1.5
    """Improving an order that priority classes enforce."""
    rate_planning_seconds: float = 1.0
    """Testing sets of deadlines by linear programs."""
    swapping_seconds: float = 0.5
    """Admitting a late coflow in exchange for others."""

    # Starting points.
    policies_share: float = 0.4
    """The share of a time limit for the online policies, which give nothing if cut short."""
    all_policies_flows: int = 200
    """Up to this many flows, every policy is tried."""
    several_policies_flows: int = 10_000
    """Up to this many, the policies that do not know sizes are tried as well."""
    most_policy_flows: int = 200_000
    """Beyond this many, policies are tried only if the coflows are narrow."""
    narrow_coflow_flows: int = 50
    """The mean number of flows up to which coflows count as narrow."""
    most_matched_flows: int = 50_000
    """Beyond this many flows, `matching` is not tried: it solves a matching at every flow's end."""
    most_ranked_coflows: int = 50_000
    """Beyond this many coflows, only `srpt` is tried. The others rank anew at every arrival."""
    reorder_passes: int = 4
    """How often coflows are placed again in the order in which they completed."""

    # Reordering on the estimate.
    insertion_window: int = 600
    """The most coflows that are reordered at a time, so that a sweep is linear in their number."""
    window_with_precedence: int = 250
    """The same by default for larger instances with precedence, where real placements gain more."""
    essential_sweeps: int = 3
    """Sweeps that run at any cost. On those larger instances, only one does."""
    weight_noise: float = 0.15
    """The log-normal spread of the weights in a sweep that leaves a local optimum."""
    weight_noise_with_cores: float = 0.4
    """The same where whole coflows choose cores, whose local optima are deeper."""
    stalled_gain: float = 2e-4
    """A sweep that gains less than this share of the value has stalled."""
    thorough_failures: int = 30
    """Stalled sweeps in a row after which even a long search stops reordering."""

    # Placing again from real completion times.
    feedback_seconds: float = 0.4
    """The default effort, or that of `fewest_feedback_turns` if this is more."""
    fewest_feedback_turns: int = 10
    """Most of the gain comes in these turns, at any size."""
    least_feedback_loss: float = 0.05
    """The share of the value that a slow placement must lose against its estimate."""
    placements_per_feedback: float = 1.5
    """The cost of a turn, which also orders the coflows and chooses cores."""
    feedback_steps: tuple[float, float] = (0.25, 0.6)
    """The range of the share by which expected times move towards the real ones."""
    feedback_restart: int = 12
    """Turns without a gain after which the chains go back to the best plan."""
    feedback_failures: int = 120
    """Turns without a gain after which they stop."""
    failures_per_coflow: float = 1.4
    """The same for each coflow, if that is less, since few coflows have few orders."""
    feedback_share: float = 0.3
    """The share of thorough polishing that goes to these turns."""

    # Moving blocked coflows ahead, across uplinks.
    blocked_delay: float = 2.0
    """A coflow is blocked if it ends this many times its least duration later than estimated."""
    least_promotion_gain: float = 0.01
    """The share of the value that blocked coflows must lose to be worth another placement."""
    blocker_draws: int = 50
    """Random moves that are rated on the estimate before the search gives up."""

    # Polishing real schedules.
    refresh_turns: int = 25
    """Moves between two updates of which coflows lose most against the estimate."""
    move_flow_chance: float = 0.35
    """How often a move sends one flow to another core."""
    restyle_chance: float = 0.3
    """How often one of the other moves reorders a coflow's flows."""
    batch_size: int = 32
    """Coflows that one trial placement changes at once."""
    batch_share: float = 0.5
    """The share of thorough polishing that changes coflows in batches."""
    slow_batch_share: float = 0.8
    """The same where placements are slow, so that single moves are too few to matter."""
    alike_flows_ratio: float = 0.5
    """A coflow's flows count as alike if their mean is at least this share of the longest."""

    # Priority classes.
    class_search_flows: int = 100_000
    """With more flows, the default effort affords only one simulation."""
    class_failures_per_coflow: int = 12
    """Moves in a row that may fail before the search for an order stops."""

    exact_class_jobs: int = 4
    """Up to this many jobs, every plan of one class for each job is tried. Four jobs have 75."""
    job_class_seconds: float = 8.0
    """The default effort of the search for such a plan."""
    seconds_per_job_coflow: float = 8e-5
    """The events of one coflow in a simulation of such a plan."""

    # Deadlines.
    late_flow_pieces: int = 6
    """A coflow that is just too late has each flow placed in this many pieces, to pack tightly."""
    extra_pieces_share: float = 0.5
    """Those pieces may add this share to the number of flows."""
    repair_rounds: int = 12
    """Rounds of refusing coflows that end late, where placements are fast."""

    # Going past the default effort, with --time-limit or --gap.
    first_round_seconds: float = 2.0
    """Each further round is twice as long as the one before."""
    longest_round_seconds: float = 16.0
    """Longer rounds would react too slowly to which of search and bound gains more."""
    most_rounds: int = 8
    """Without a time limit, the search ends after this many rounds."""
    least_round_gain: float = 0.05
    """Without a time limit, a round must close this share of the gap that is still too wide."""
    winner_share: float = 0.8
    """The share of a round for whichever of search and bound gained faster in the last."""
    ordering_share: float = 0.25
    """The share of a round's search for the order, or the rest where placements are slow."""
    share_beside_retiming: float = 0.03
    """What orders and placements keep of a round while better rates are being found."""
    retiming_gain: float = 1e-6
    """The share of the value that retiming usually gains in the time of one placement."""
    planned_time_share: float = 0.8
    """The share of the time left that a round plans for, so that its last step is not cut off."""
    first_retiming_width: int = 12
    """Completions in one window of the first pass of retiming."""
    retiming_growth: float = 1.5
    """The factor by which windows widen after a pass that gains little."""
    retiming_overrun: float = 2.0
    """A pass is budgeted at its cost divided by this, since it cannot be split over rounds."""
    little_retiming_gain: float = 0.005
    """A pass gains little if it closes less than this share of the gap."""
    retiming_shuffle: int = 3
    """By how many places chance may move a coflow among those that complete together."""
    early_sending_reward: float = 0.05
    """The reward for sending early, against that for completing early. It leaves the next pass
    room.
    """


PARAMETERS = SearchParameters()
