"""What a dispatcher is told. Times are in seconds unless named otherwise, and capacities are per slot."""

import math
from dataclasses import dataclass

from driftplane.dispatch.rules import Rule

MAX_WAIT_S = 0.05
STALE_S = 2.0
"""By then, TCP and ARP have tried again."""

_RAREST_CHECK_MS = 10


@dataclass(frozen=True)
class Parameters:
    controllers: tuple[str, ...]
    capacities: tuple[float | None, ...]
    """First guesses, where there are any."""
    local_capacity: float
    """What each switch can keep. 0 without devolution."""
    slot_ms: float
    V: float | None
    rules: tuple[Rule, ...] = ()
    whole_switches: bool = False
    """Each switch has one controller, and stays with it for `hold_s` at least."""
    hold_s: float = 0.0
    move_cost: float = math.inf
    """The price of moving one. At infinity it moves only for the sake of the wait."""
    pin_pairs: bool = False
    pins: int = 0
    pin_idle_s: float = 0.0
    rate: float = 0.0
    """The most requests of one kind that a switch may send in a second, or 0 for no limit."""
    echo_timeout_s: float = math.inf
    max_wait_s: float = MAX_WAIT_S
    """A request that has waited half of this may be devolved, or leave its pin."""
    stale_s: float = STALE_S
    """One that has waited this long is dropped."""

    @property
    def checks(self) -> int:
        """In each slot, counting the one that ends it."""
        return math.ceil(self.slot_ms / _RAREST_CHECK_MS)

    @property
    def check_s(self) -> float:
        return self.slot_ms / 1000 / self.checks
