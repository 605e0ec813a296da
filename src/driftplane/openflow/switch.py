"""A switch's one connection, as the controllers that share it see it.

A mark is an echo request with a number. A switch works through what it is sent in order, so a mark's return
shows how far it has come: that it is alive under a long queue, that a tag is free, that a reply may follow.
"""

from driftplane.openflow import masks, wire
from driftplane.openflow.connection import Connection, Context, Transport
from driftplane.openflow.ports import PortChanges
from driftplane.openflow.runs import MOST_FLOWS, MOST_PACKET_OUTS
from driftplane.openflow.xids import Holder, Tags

QUIET_XID = 2
"""For messages of the proxy's own whose answers, errors included, do not matter."""
DESCRIPTION_XID = 5


def stage(mark: int, table_ids: bool) -> int:
    """For a line. Marks are numbered from 1, so 0 is no link's."""
    return 2 * mark + table_ids


class SwitchConnection(Connection):
    __slots__ = (
        "_description_mark", "answered_mark", "configured",
        "events", "generations", "is_ovs", "links_due", "miss_lengths", "name", "newcomers",
        "next_mark", "overheard", "peer", "ports", "ready_since", "table_ids", "tags", "writers",
    )  # fmt: skip

    side = "switch"
    probe_after = 5
    give_up_after = 20

    def __init__(self, transport: Transport, peer: str, context: Context, now: float) -> None:
        super().__init__(transport, f"the switch at {peer}", context, now)
        self.peer = peer
        self.name = ""
        self.tags: Tags[Holder] = Tags()
        self.ports = PortChanges()
        self.next_mark = 1
        self.answered_mark = 0
        self.links_due = now
        """When its links must next be checked."""
        self.writers: set[str] = set()
        """The addresses of the controllers that have added flows."""
        self.ready_since: dict[object, float] = {}
        """When each link that has ended its handshake was opened."""
        self.newcomers: set[object] = set()
        """The links that have not settled."""
        self.generations: dict[str, int | None] = {}
        """By controller's address. A generation id outlives a connection."""
        self.miss_lengths: dict[object, int] = {}
        """The bytes of a missed packet that each link wants."""
        self.configured = False
        """Whether any of them has been set on the switch."""
        self.table_ids = False
        """Whether the switch now expects Nicira's table ids in the flow-mods of OpenFlow 1.0."""
        self.events: tuple[int, ...] = ()
        """The masks of the events that the switch sends."""
        self.overheard = False
        """Whether a slave has asked for packet-ins."""
        self.is_ovs = False
        """Once it is `described`."""
        self._description_mark = 0

    def forward(self, data: bytes, changes: int, packet_outs: int = 0) -> None:
        """Send controllers' messages, with a mark now and then."""
        self.send(data)
        lines, key = self.context.lines, self.key
        # Packet-outs are quick, so they count only while the switch is silent.
        if lines.counted[key] != lines.heard[key]:
            lines.counted[key], lines.packet_outs[key] = lines.heard[key], 0
        lines.changes[key] += changes
        lines.packet_outs[key] += packet_outs
        if lines.changes[key] >= MOST_FLOWS or lines.packet_outs[key] >= MOST_PACKET_OUTS:
            self.mark()

    def arm(self) -> None:
        super().arm()
        self.restage()

    def restage(self) -> None:
        """Due whenever anything here changes."""
        self.context.lines.stage[self.key] = (
            0 if self.full or self.closed else stage(self.next_mark, self.table_ids)
        )

    def mark(self) -> int:
        lines = self.context.lines
        lines.changes[self.key] = lines.packet_outs[self.key] = 0
        self.next_mark += 1
        self.restage()
        self.send(wire.message(self.version, wire.ECHO_REQUEST, (self.next_mark - 1) % 2**32))
        return self.next_mark - 1

    def probe(self, now: float, xid: int = 0) -> None:
        self._probed = now
        self.mark()

    def described(self) -> bool:
        """Whether it has said what it is. The first call asks, and a mark follows the answer."""
        if not self._description_mark:
            self.send(wire.message(self.version, wire.MULTIPART_REQUEST, DESCRIPTION_XID, bytes(8)))
            self._description_mark = self.mark()
        return self._description_mark <= self.answered_mark

    def ask_for(self, wanted: masks.Masks) -> None:
        """Have the switch send these events too."""
        events = tuple(a | b | c for a, b, c in zip(self.events, *wanted, strict=True))
        if events != self.events:
            self.events = events
            body = masks.write_masks(
                self.version, masks.Masks(events, masks.default_masks(self.version).slave)
            )
            self.send(
                wire.message(
                    self.version, wire.NX_SET_ASYNC if self.version == wire.V10 else wire.SET_ASYNC, 0, body
                )
            )

    def _echoed(self, xid: int, now: float) -> None:
        latest = self.next_mark - 1
        self.answered_mark = max(self.answered_mark, latest - (latest - xid) % 2**32)
