"""Transaction ids, translated so that controllers which use the same one each get their own reply.

Only the upper half of an id is replaced, by a tag that stands for a connection and that upper half. A
controller that counts upward needs a new tag once in 65,536 messages, and nothing is kept for a message. Tag 0
is the proxy's own.

A controller that draws ids at random needs a tag for nearly every message. Its stream of packet-outs and new
flows has a pool of its own, so that it cannot push out the tag of a question that awaits its answer.
"""

from collections import OrderedDict
from typing import Generic, TypeVar

QUESTIONS, ORDERS = range(2)
MOST_TAGS = (50_000, 2048)
KEPT_S = 120

_Owner = TypeVar("_Owner")


class Tags(Generic[_Owner]):
    def __init__(self) -> None:
        self._origins: dict[int, tuple[_Owner, int]] = {}
        # Each tag with the time of its last use, the least recent first.
        self._pools: list[OrderedDict[tuple[_Owner, int], tuple[int, float]]] = [OrderedDict(), OrderedDict()]
        self._last = 0
        self.evictions = 0
        """While this stands, a tag stays good for KEPT_S after `outward` gave it."""

    def outward(self, owner: _Owner, upper: int, pool: int, now: float) -> int:
        tags, origin = self._pools[pool], (owner, upper)
        tag = tags.pop(origin, (0,))[0]
        if not tag:
            if len(tags) == MOST_TAGS[pool]:
                self.evictions += 1
                del self._origins[tags.popitem(last=False)[1][0]]
            while (tag := self._last % 0xFFFF + 1) in self._origins:
                self._last = tag
            self._last = tag
            self._origins[tag] = origin
        tags[origin] = tag, now
        return tag

    def origin(self, tag: int) -> tuple[_Owner, int] | None:
        return self._origins.get(tag)

    def expire(self, now: float) -> None:
        for tags in self._pools:
            while tags and now - next(iter(tags.values()))[1] > KEPT_S:
                del self._origins[tags.popitem(last=False)[1][0]]

    def forget(self, owner: _Owner) -> None:
        for tags in self._pools:
            for origin in [origin for origin in tags if origin[0] is owner]:
                del self._origins[tags.pop(origin)[0]]
