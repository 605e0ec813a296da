"""All that the dispatcher's compiled code keeps, as one record of fixed size. That bounds its memory.

A request is at first *held*, in a lane of its switch. Once sent it is *pending* at its controller, until it is
answered or *passed*, which means that later requests have been answered and it was probably ignored.

Times are in seconds. Unless they say "wall", they are on the dispatcher's own clock, which stands still while
the dispatcher is kept from running. Its own lateness is thus never taken for a controller's.
"""

from typing import Annotated

import numpy as np

from driftplane.dispatch.chains import Chain, Link
from driftplane.model.requests import KINDS, TRAITS

MOST_CONTROLLERS = 64
MOST_SWITCHES = 100_000
MOST_KEPT = 2**17
"""Requests, held and pending together."""
BLOCK_BYTES = 128
MOST_BLOCKS = 2**19
MOST_PARCELS = 2**15
HASHES = 2**16

# Destinations are numbered: the controllers, then the local handler, then these, which are added to its number.
EVERYONE, NO_CONTROLLER, RATE_LIMIT, QUEUE_FULL, OVERLOAD = range(1, 6)
DESTINATIONS = MOST_CONTROLLERS + OVERLOAD + 1

# In `Switch.takes`: a bit for each reason of request that a destination accepts, and one for a full connection.
REASONS = 0xFF
FULL = 0x100

# How a controller's backlog is known.
MEASURED, MODEL, REPLIES = range(3)
# What is made of its silence. `health` explains them.
TRUSTED, DOUBTED, SHUT_OUT, BLIND = range(4)

BUCKETS_S = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5)


class Histogram:
    counts: Annotated[list[int], len(BUCKETS_S) + 1]
    total: float


class Request:
    switch: int
    port: int
    reason: int
    marks: int
    flow: int
    """Shared by requests that must stay in order, or 0."""
    tag: int
    traits: Annotated[list[int], TRAITS, np.int32]
    block: int
    length: int
    arrived: float
    sent: float
    wall: float
    """When it arrived, and later when it was sent."""
    controller: int
    bucket: int
    """Where it is filed under its tag."""
    next_in_parcel: int
    pinnable: bool
    bound: bool
    """It is part of an exchange that only the controller of its pin can go on with, however slowly."""
    passed: bool
    ordered: bool
    """A flow has been added for it, and its packet may yet follow."""
    alone: bool
    """Nothing was ahead of it at its controller."""
    doomed: bool
    """It went to a controller that had stopped answering."""
    resent: bool


class Lane:
    """The held requests of one port that wait for one controller, or for any."""

    requests: Chain
    port: int
    controller: int
    stopped_at: float
    """When it last stopped sending, so that its first flow could leave its pin."""


class Switch:
    row: int
    """Its place in the policy's arrays."""
    home: int
    homeless_until: float
    """Until this wall time it is served only if it has a home, which it is about to get."""
    paused: bool
    """It has just moved, and its requests wait until its old home has answered."""
    most_kept: float
    """The backlog up to which its local handler takes requests that no controller has room for."""
    held: int
    lanes: Chain
    requests: int
    arrivals: int
    """Its requests in this slot."""
    dropped: int
    refilled: float
    allowance: Annotated[list[float], KINDS]
    takes: Annotated[list[int], MOST_CONTROLLERS + 1, np.int16]
    parcels: Annotated[list[int], DESTINATIONS, np.int32]
    served: Annotated[list[int], MOST_CONTROLLERS + 1, np.int32]


class Gauge:
    """What is known of one controller."""

    serial: int
    """Unlike its number, this outlasts a reload."""
    source: int
    connected: bool
    up: bool
    pending: Chain
    passed: Chain
    parked: int
    """Held requests that wait for it alone."""

    # Counts.
    sent: int
    answered: int
    resent: int
    lost: float
    times: Histogram

    # The model: what was sent, less capacity × time.
    assumed: float
    """Requests a second, for as long as it is not measured."""
    guessed: bool
    """Neither the file nor a counter has said what to assume."""
    modelled: float
    foreign: float
    """Requests a second from other agents."""
    load: float
    offered: float
    """All that it has been sent, other agents' requests included."""
    counted: int
    """`sent` as the slot began."""
    loaded: float
    """The wall time at which it was last sent a request."""
    alive: float
    """The wall time of its last sign of life."""
    unheard: int
    """The requests sent since then, once it is late with an echo."""
    mute: bool
    """It answers no echoes, so the model takes it to serve nothing."""

    # Its answers. `measures` explains these.
    measured: bool
    share: float
    share_weight: float
    run: float
    credit: float
    follows: float
    """How often a packet follows a flow that it has added."""
    packets: int
    """Answers that sent a packet on."""
    newest: float
    """When the latest request that it has answered was sent."""
    reordering: float
    answered_at: float
    average: float
    deviation: float
    baseline: float
    lag: float
    """For how long requests that were sent later have been answered sooner, on average."""
    overtaken: float
    lone: Annotated[list[float], 2]
    lone_at: float
    lone_peak: float
    spread: float
    """How far a lone request's answer time strays from the baseline."""
    fits: float
    """How late its next answer is, as a mean over time."""
    emptied_at: float
    """When it last answered a request that had hardly waited."""
    floors: Annotated[list[float], 2]
    floored_at: float
    echo: float

    # Its rate.
    service: float
    weight: float
    steady_service: float
    steady_weight: float
    finish: float
    busy: float
    settled: int
    excused: float
    """The dispatcher's lateness since its last answer, and in `slack` that before the answers now in `busy`."""
    slack: float
    tried_at: float
    tried_after: int
    """`State.sent` when it was last sent a request."""
    starved: bool

    # Its window.
    window: float
    trial: float
    limited: float
    draining: int
    drained_to: float
    """The least answer time in this drain."""
    confirmed: bool

    # Its health.
    verdict: int
    silent_since: float
    unanswered: int
    flows_unanswered: int
    forgotten: int
    """Pending requests that were given up since its last answer. If it dies now, they were lost and not ignored."""
    probes: int
    probed_at: float
    probe_at: float
    pause: float
    silence: float
    """As of the last check."""
    working: bool
    """Its own counter rose between the last two readings."""
    ramp: float
    usual: float
    usual_weight: float
    unusual_for: float
    slow_for: float
    slow: bool
    sick_at: float
    """When it was last slow, shut out or coming back. 0 if never."""


class Parcel:
    """Requests of one switch that go to one destination together."""

    switch: int
    destination: int
    count: int
    first: int
    last: int


class State:
    # Settings.
    local: int
    """The number of the local handler, and so of the controllers."""
    slot_s: float
    check_s: float
    """The longest that the dispatcher expects to go without a check."""
    queue_s: float
    """How much work a controller is given beyond what keeps it busy."""
    max_wait_s: float
    stale_s: float
    hold_s: float
    pin_ms: int
    pin_pairs: bool
    whole_switches: bool
    binding: bool
    """A request waits for the controller that it is given, even if others have room."""
    continuous: bool
    rate: float
    policy_entry: int
    policy_state: int

    # The clock.
    wall: float
    epoch: float
    """What turns a wall time into one that other machines share."""
    now: float
    due: float
    checked: float
    late: float
    lateness: float

    # Counts.
    serials: int
    sent: int
    held: int
    waits: Histogram
    pinned: int
    cost: float
    quantum: int

    # Free places, each a list through the places that were given back, and the highest yet used.
    kept: int
    free_request: int
    last_request: int
    blocks: int
    held_blocks: int
    free_block: int
    last_block: int
    free_lane: int
    last_lane: int

    turns: Chain
    """The switches that have held requests, the one whose turn is next first."""
    posted: int
    """The bytes in parcels."""
    parcel_count: int
    active_count: int

    gauges: Annotated[list[Gauge], MOST_CONTROLLERS + 1]
    parcels: Annotated[list[Parcel], MOST_PARCELS]
    flying: Annotated[list[int], HASHES, np.int32]
    """Pending requests, by a hash of their flow. In `parked` are those that wait for one controller."""
    parked: Annotated[list[int], HASHES, np.int32]
    parked_lanes: Annotated[list[int], HASHES]
    """The sum of their lanes."""
    buckets: Annotated[list[Chain], 2 * HASHES]
    active: Annotated[list[int], MOST_SWITCHES + 1]
    """The switches that have sent requests in this slot."""
    turn_links: Annotated[list[Link], MOST_SWITCHES + 1]
    switches: Annotated[list[Switch], MOST_SWITCHES + 1]
    lane_links: Annotated[list[Link], MOST_KEPT + 2]
    lanes: Annotated[list[Lane], MOST_KEPT + 2]
    links: Annotated[list[Link], MOST_KEPT + 1]
    bucket_links: Annotated[list[Link], MOST_KEPT + 1]
    requests: Annotated[list[Request], MOST_KEPT + 1]
    next_block: Annotated[list[int], MOST_BLOCKS + 1]
    content: Annotated[list[int], (MOST_BLOCKS + 1) * BLOCK_BYTES, np.uint8]
