"""Choosing a switch's version of OpenFlow from what its controllers speak, and naming a mismatch."""

import logging
from collections.abc import Sequence

from driftplane.openflow.hello import Offer

log = logging.getLogger(__name__)

# A controller may be replaced by one that speaks more, and nothing but another trial would show it.
_REFUSAL_S = 10.0
# Longer than the longest wait between a peer's attempts.
_MISMATCH_S = 30.0


class Versions:
    """What trials and links have shown of one controller."""

    def __init__(self) -> None:
        self.offer: Offer | None = None
        self.wanted: int | None = None
        """A version that a switch is waiting to have tried."""
        self._spoken: set[int] = set()
        self._refused: dict[int, float] = {}

    def speaks(self, version: int, now: float) -> bool | None:
        if version in self._spoken:
            return True
        return False if now - self._refused.get(version, -_REFUSAL_S) < _REFUSAL_S else None

    def learn(self, version: int, speaks: bool, offer: Offer | None, now: float) -> None:
        if self.speaks(version, now) == (not speaks):
            self.forget()
        self.offer = offer
        if speaks:
            self._spoken.add(version)
        else:
            self._refused[version] = now

    def forget(self) -> None:
        self._spoken.clear()
        self._refused.clear()


def choose(choices: Sequence[int], controllers: Sequence[Versions], now: float, patient: bool) -> int | None:
    """The first choice that all speak, or else the first that any does. None while trials are wanted for it."""
    if len(choices) == 1:
        return choices[0]
    for version in choices:
        answers = [each.speaks(version, now) for each in controllers]
        if False in answers:
            continue
        if None not in answers or not patient:
            return version
        for each, answer in zip(controllers, answers, strict=True):
            if answer is None:
                each.wanted = version
        return None
    for version in choices:
        answers = [each.speaks(version, now) for each in controllers]
        if True in answers:
            return version
        if None in answers and patient:
            controllers[answers.index(None)].wanted = version
            return None
    return choices[0]


class Mismatches:
    """Each is logged once, however many switches it concerns and however often they try again."""

    def __init__(self) -> None:
        self._seen: dict[object, tuple[str, float]] = {}

    def add(self, key: object, message: str, now: float) -> None:
        self.current(now)
        if key not in self._seen:
            log.warning("version mismatch: %s", message)
        self._seen[key] = self._seen.get(key, (message,))[0], now

    def current(self, now: float) -> list[str]:
        self._seen = {
            key: each for key, each in list(self._seen.items())[-100:] if now - each[1] < _MISMATCH_S
        }
        return [message for message, _ in self._seen.values()]
