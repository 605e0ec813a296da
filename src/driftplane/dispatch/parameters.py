"""What a dispatcher is told. Times are in seconds unless named otherwise, and capacities are per slot."""

from dataclasses import dataclass

from driftplane.dispatch.rules import Rule


@dataclass(frozen=True)
class Parameters:
    controllers: tuple[str, ...]
    capacities: tuple[float, ...]
    local_capacity: float
    """What each switch can keep. 0 without devolution."""
    slot_ms: float
    V: float | None
    rules: tuple[Rule, ...]
    whole_switches: bool
    """Each switch has one controller, and stays with it for `hold_s` at least."""
    hold_s: float
    pin_pairs: bool
    pins: int
    pin_idle_s: float
    rate: float
    """The most requests of one kind that a switch may send in a second, or 0 for no limit."""
    echo_timeout_s: float
