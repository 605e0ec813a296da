"""When to dial a controller again for each switch on which it has hung up."""

import random

# As in Open vSwitch, so that a controller is troubled no more than by the switches themselves.
_FIRST_S, _LONGEST_S = 1.0, 8.0
_RETRIES_A_SECOND = 10
_FORGOTTEN_S = 60.0


class Backoff:
    def __init__(self) -> None:
        # By switch: the wait after its last failure, and when that ends.
        self._waits: dict[str, tuple[float, float]] = {}
        self._next_retry = self._tidied = 0.0

    def __contains__(self, switch: str) -> bool:
        return switch in self._waits

    def failed(self, switch: str, now: float) -> None:
        if now - self._tidied > _FORGOTTEN_S:
            self._tidied = now
            self._waits = {name: each for name, each in self._waits.items() if now - each[1] < _FORGOTTEN_S}
        wait = min(2 * self._waits[switch][0], _LONGEST_S) if switch in self._waits else _FIRST_S
        self._waits[switch] = wait, now + wait * random.uniform(0.5, 1.25)

    def next_retry(self, switches: list[str], now: float) -> str | None:
        """The one of these that may be dialled now, if any. It is the one that has been due for longest."""
        due = min(switches, key=lambda name: self._waits[name][1], default=None)
        if due is None or now < max(self._waits[due][1], self._next_retry):
            return None
        self._next_retry = now + 1 / _RETRIES_A_SECOND
        return due

    def forget(self, switch: str) -> None:
        self._waits.pop(switch, None)

    def clear(self) -> None:
        self._waits.clear()
