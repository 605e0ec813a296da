"""What the proxy does on every connection: framing, hellos, echoes and a bounded queue.

Nothing that a peer sends raises out of `receive`. A breach of the protocol closes that one connection. A
connection never calls its owner: it writes to its transport, and has events for the rest.
"""

import logging
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import ClassVar, Protocol

from driftplane.openflow import hello, wire
from driftplane.openflow.lines import Lines
from driftplane.openflow.runs import Runs
from driftplane.openflow.wire import ECHO_REPLY, HEADER, Malformed

log = logging.getLogger(__name__)

OVERFLOW = 16
"""The most that is kept for a peer to read, in full queues."""
# Room for the message that crosses that limit.
_SLACK_BYTES = 2**17
_ANY_LENGTH: tuple[int, ...] = (HEADER.size,) * 256


class Transport(Protocol):
    """The part of an asyncio transport that is needed."""

    def write(self, data: bytes, /) -> None: ...
    def close(self) -> None: ...
    def abort(self) -> None: ...
    def get_write_buffer_size(self) -> int: ...
    def pause_reading(self) -> None: ...
    def resume_reading(self) -> None: ...


class Event:
    """Something that the owner of a connection has to act on."""

    __slots__ = ()


@dataclass(slots=True)
class Resumed(Event):
    """It holds bytes that it can now go on with, so `receive` must be called, with no more if need be."""

    connection: "Connection"


@dataclass
class Context:
    """What all connections share."""

    runs: Runs
    drops: Counter[str]
    closes: Counter[tuple[str, str]]
    queue_bytes: int = 2**20
    handshake_s: float = 10
    wipe_guard_s: float = 0
    lines: Lines = field(default_factory=Lines)
    events: deque[Event] = field(default_factory=deque)
    """Those that the owner has yet to take. It looks here after each call, `receive` included."""


class Connection:
    __slots__ = (
        "_agreed", "_partial", "_probed", "_shortest", "blocked", "closed", "context", "full",
        "holds", "introduced", "key", "label", "offer", "opened", "transport", "version",
    )  # fmt: skip

    side: ClassVar[str]
    probe_after: ClassVar[float]
    give_up_after: ClassVar[float]

    def __init__(self, transport: Transport, label: str, context: Context, now: float) -> None:
        self.transport = transport
        self.label = label
        self.context = context
        self.key = context.lines.add(self, transport)
        self.opened = self._probed = context.lines.heard[self.key] = now
        self.offer: hello.Offer | None = None
        """What the peer's hello said."""
        self.version = 0
        self.introduced = self.full = self.closed = False
        self.blocked = False
        """It has stopped in the middle of what it has read, until `unblock`."""
        self.holds: set[str] = set()
        """The reasons for which it is not being read."""
        self._shortest = _ANY_LENGTH
        self._agreed = -1
        self._partial = b""

    @property
    def heard(self) -> float:
        """When it was last read from."""
        return self.context.lines.heard[self.key]  # type: ignore[no-any-return]

    def arm(self) -> None:
        """Bring its line up to date."""
        self.context.lines.armed[self.key] = (
            not (self._partial or self.blocked or self.closed) and self._steady()
        )

    def release(self) -> None:
        """It is closed, and no read of it is left in a batch, so its key may go to another."""
        self.context.lines.remove(self.key)
        self.key = 0

    def receive(self, data: bytes, now: float) -> Iterable[Event]:
        """Each event must be acted on before the next is taken, and is not to be kept. All must be taken."""
        events = self.context.events
        self.context.lines.heard[self.key] = now
        if self._partial:
            data, self._partial = self._partial + data, b""
        at, size = 0, len(data)
        while True:
            while events:
                yield events.popleft()
            if at + 8 > size or self.closed or self.blocked:
                break
            version, kind, length, _ = HEADER.unpack_from(data, at)
            end = at + length
            try:
                if version != self._agreed or length < self._shortest[kind]:
                    self._object(version, kind, length)
                if end > size or self.closed:
                    break
                at = (
                    self._handle(data, at, end, now)
                    if kind > ECHO_REPLY
                    else self._symmetric(data, at, end, now)
                )
            except Malformed as fault:
                self.close("malformed", str(fault))
        if at < size and not self.closed:
            self._partial = data[at:]
        self.arm()
        while events:
            yield events.popleft()

    def _object(self, version: int, kind: int, length: int) -> None:
        """To a header that does not fit the agreed version, unless it belongs to the handshake."""
        if self.offer is None and kind != wire.HELLO:
            raise Malformed("it did not begin with an OpenFlow hello (is it using TLS?)")
        if length < self._shortest[kind]:
            raise Malformed(f"a message of type {kind} claims to be {length} bytes long")
        if self.offer is None:
            return
        if self.introduced or (kind != wire.ERROR and self.offer.promises(self.version)):
            raise Malformed(f"a message has version {version}, after {self.version} was agreed")
        self.close("version")

    def _symmetric(self, data: bytes, at: int, end: int, now: float) -> int:
        message = data[at:end]
        kind = message[1]
        if kind == wire.ECHO_REQUEST:
            self._answer_echo(message[:1] + bytes([ECHO_REPLY]) + message[2:], now)
        elif kind == ECHO_REPLY:
            self._echoed(wire.xid_of(message), now)
        elif kind == wire.HELLO:
            if self.offer is None:
                self.offer = hello.read_hello(message)
                self._greeted(self.offer)
        elif message[8:10] == b"\0\0" and not self.introduced:
            self.close("version")
        else:
            return self._handle(data, at, end, now)
        return end

    def _agree(self, version: int) -> None:
        self.version = self._agreed = self.context.lines.version[self.key] = version
        self._shortest = wire.SHORTEST[version]

    def refuse_version(self) -> None:
        self.send(hello.refusal(self.version or (self.offer.highest if self.offer else wire.V13)))
        self.close("version")

    def send(self, data: bytes) -> None:
        if self.closed:
            return
        if self.full and self.unsent > OVERFLOW * self.context.queue_bytes + _SLACK_BYTES:
            self.close("overflow", "it has stopped reading")
        else:
            self.transport.write(data)

    @property
    def unsent(self) -> int:
        return self.transport.get_write_buffer_size()

    @property
    def past_reserve(self) -> bool:
        """Discovery and requests marked first may enter a full queue, until it holds twice its limit."""
        return self.unsent > 2 * self.context.queue_bytes

    def set_full(self, full: bool) -> None:
        """Called when the unsent bytes pass the limit, and again when they have drained."""
        self.full = full

    def hold(self, reason: str, held: bool) -> None:
        """Stop reading for as long as there is any reason to."""
        before = bool(self.holds)
        (self.holds.add if held else self.holds.discard)(reason)
        if bool(self.holds) != before and not self.closed:
            (self.transport.resume_reading if before else self.transport.pause_reading)()

    def block(self) -> None:
        self.blocked = True
        self.arm()
        self.hold("blocked", True)

    def unblock(self) -> None:
        if self.blocked:
            self.blocked = False
            self.hold("blocked", False)
            self.context.events.append(Resumed(self))

    def check(self, now: float) -> None:
        if not self.introduced:
            if now - self.opened > self.context.handshake_s:
                self._time_out()
        elif self.holds:
            self.context.lines.heard[self.key] = now
        elif now - self.heard > self.give_up_after:
            self.close("silent", f"nothing came from it for {self.give_up_after:g} s")
        elif now - max(self.heard, self._probed) > self.probe_after:
            self.probe(now)

    def probe(self, now: float, xid: int = 0) -> None:
        self._probed = now
        self.send(wire.message(self.version, wire.ECHO_REQUEST, xid))

    def close(self, reason: str, detail: str = "") -> None:
        if self.closed:
            return
        self.closed = True
        self.arm()
        self.context.closes[self.side, reason] += 1
        log.log(logging.WARNING if detail else logging.DEBUG, "closed %s: %s", self.label, detail or reason)
        # A peer that is not reading would keep a graceful close waiting for ever.
        (self.transport.abort if self.full else self.transport.close)()
        self._end(reason)

    def _steady(self) -> bool:
        """Whether its usual reads need nothing that is not in its line. If so, that has been filled in."""
        return False

    def _time_out(self) -> None:
        self.close("handshake_timeout", "it did not finish the handshake in time")

    def _answer_echo(self, reply: bytes, now: float) -> None:
        self.send(reply)

    def _greeted(self, offer: hello.Offer) -> None:
        raise NotImplementedError

    def _echoed(self, xid: int, now: float) -> None:
        """An echo reply has come."""

    def _handle(self, data: bytes, at: int, end: int, now: float) -> int:
        """Act on the whole message at `at`, and perhaps on those after it. Return where they end."""
        raise NotImplementedError

    def _end(self, reason: str) -> None:
        raise NotImplementedError
