"""A switch's one connection, and where each message from it goes."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from driftplane.openflow import wire
from driftplane.openflow.batch import FULL, KINDS
from driftplane.openflow.connection import Connection, Wire
from driftplane.openflow.learning import LearningSwitch, table_miss
from driftplane.openflow.link import DEFAULT_MASKS, MASKS, Link
from driftplane.openflow.schedule import Costs
from driftplane.openflow.settings import switch_name
from driftplane.openflow.xids import Tags

if TYPE_CHECKING:
    from driftplane.openflow.proxy import Proxy

_REASON_AT = {wire.PORT_STATUS: 8, wire.FLOW_REMOVED: 18}
_INVALID_TTL = 0b100
_EARLY_S = 2.0
_LISTING = 1
_SETTLED_CHECK_S = 4.0


class Switch(Connection):
    side = "switch"
    probe_after = 5
    give_up_after = 20

    def __init__(self, line: Wire, peer: str, proxy: Proxy, now: float) -> None:
        self.proxy = proxy
        self.peer = peer
        self.name = ""
        self.active = False
        """False until it has named itself, and for as long as another switch holds that name."""
        self.links: dict[int, Link] = {}
        self.links_due = now
        """When its links must next be checked."""
        self.tags: Tags[Link] = Tags()
        self.writers: set[str] = set()
        """The addresses of the controllers that have added flows."""
        self._early = bytearray()
        self.early_until = now
        self.learner: LearningSwitch | None = None
        self._lacks_table_miss = False
        self.row = 0
        self.costs: Costs = ()
        self.takes = np.zeros(0, np.int64)
        self.allowance = np.full(KINDS, math.inf)
        self.refilled = now
        self.home: int | None = None
        """Where all its requests go, when whole switches move or a scheduler decides."""
        self.moved = now
        self.requests = 0
        self.served: dict[int, int] = {}
        """Requests by destination since the last tally, and in `recent` those of the one before."""
        self.recent: dict[int, int] = {}
        super().__init__(line, f"the switch at {peer}", proxy.tally, proxy.settings.limits, now)

    def configure(self, row: int, costs: Costs, now: float) -> None:
        settings, self.early_until = self.proxy.settings, now + _EARLY_S
        self.active, self.row, self.costs, self.limits = True, row, costs, settings.limits
        self.takes = np.zeros(len(costs), np.int64)
        for link in self.links.values():
            link.limits = self.limits
            link.publish()
        if settings.local is None or settings.local.handler is None:
            self.learner = None
        elif self.learner is None:
            self.learner = LearningSwitch(settings.local, settings.requests)
            # A controller's table-miss flow may be a rule to drop, and a switch would let ours replace it.
            self._lacks_table_miss = True
            self.send(wire.list_flows(_LISTING) if settings.controllers else table_miss())
        self.set_full(self.full)

    def set_full(self, full: bool) -> None:
        """While a switch is not reading, neither are its controllers read. Their other switches go on."""
        super().set_full(full)
        for link in self.links.values():
            link.hold("switch", full)
        if self.learner:
            self.takes[-1] = 0b011 | FULL * full

    def widen_async(self, packet_in_mask: int) -> None:
        """A switch sends everything else by default."""
        if packet_in_mask & _INVALID_TTL:
            self.send(wire.message(wire.SET_ASYNC, 0, MASKS.pack(0b111, *DEFAULT_MASKS[1:])))

    def keep_early(self, requests: bytes, now: float) -> bool:
        """Requests that come while its controllers still shake hands wait for one that can take them."""
        if now >= self.early_until or len(self._early) + len(requests) > self.limits.queue_bytes:
            return False
        self._early += requests
        return True

    def release_early(self, now: float) -> None:
        early, at = bytes(self._early), 0
        self._early.clear()
        while at < len(early):
            at = self.proxy.steering.relay(self, early, at, now, fresh=False)

    def check(self, now: float) -> None:
        if self._early and now >= self.early_until:
            self.release_early(now)
        if now >= self.links_due:
            self.tags.expire(now)
            for link in list(self.links.values()):
                link.check(now)
            settled = all(link.ready and link.pending is None for link in self.links.values())
            self.links_due = now + _SETTLED_CHECK_S * settled
        super().check(now)

    def _begin(self) -> None:
        self.send(wire.message(wire.FEATURES_REQUEST, 0))

    def _handle(self, data: bytes, at: int, end: int, now: float) -> int:
        kind = data[at + 1]
        if kind == wire.PACKET_IN and self.active and not self.proxy.draining:
            return self.proxy.steering.relay(self, data, at, now)
        message = data[at:end]
        if kind == wire.FEATURES_REPLY and not self.introduced:
            self._introduce(message, now)
        elif not self.active:
            self.tally.drops["duplicate_switch" if self.introduced else "handshake"] += 1
        elif kind == wire.PACKET_IN:
            self.tally.requests += 1
            self.tally.drops["draining"] += 1
        elif kind in _REASON_AT:
            reason = message[_REASON_AT[kind]]
            self._announce(message, [link for link in self.links.values() if link.wants(kind, reason)])
        elif origin := self.tags.origin(wire.xid_of(message) >> 16):
            link, upper = origin
            link.deliver(_restored(message, upper), now)
        elif kind == wire.EXPERIMENTER and not wire.xid_of(message) >> 16:
            self._announce(message, [link for link in self.links.values() if link.introduced])
        elif kind == wire.ERROR and wire.xid_of(message) <= _LISTING:
            self.tally.drops["switch_error"] += 1
        elif kind == wire.MULTIPART_REPLY and wire.xid_of(message) == _LISTING:
            self._lacks_table_miss &= not wire.lists_table_miss(message)
            if self._lacks_table_miss and not message[11] & 1 and self.learner and not self.writers:
                self.send(table_miss())
        else:
            self.tally.drops["orphan_reply"] += 1
        return end

    def _introduce(self, features: bytes, now: float) -> None:
        if features[21]:
            self.close("auxiliary", "auxiliary connections are not supported")
            return
        self.introduced = True
        self.name = switch_name(int.from_bytes(features[8:16]))
        self.label = f"switch {self.name} at {self.peer}"
        self.proxy.admit(self, now)

    def _announce(self, message: bytes, links: list[Link]) -> None:
        for link in links:
            link.send(message)
        if not links:
            self.tally.drops["unwanted"] += 1

    def _end(self, reason: str) -> None:
        for link in list(self.links.values()):
            link.close("switch_gone")
        if self._early:
            self.tally.drops["no_controller"] += sum(1 for _ in wire.split(bytes(self._early)))
        self.proxy.dismiss(self)


def _restored(reply: bytes, upper: int) -> bytes:
    out = bytearray(reply)
    out[4:6] = upper.to_bytes(2)
    if reply[1] == wire.ERROR:
        # An error quotes the request, id included. An experimenter's error has one more field before that.
        quoted = 20 if reply[8:10] == b"\xff\xff" else 16
        if reply[quoted : quoted + 4] == reply[4:8]:
            out[quoted : quoted + 4] = out[4:8]
    return bytes(out)
