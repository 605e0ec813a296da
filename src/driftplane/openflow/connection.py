"""What the proxy does on every connection: framing, version negotiation, echoes and a bounded queue.

Nothing that a peer sends raises out of `receive`. A breach of the protocol closes that one connection.
"""

import logging
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar, Protocol

from driftplane.openflow import wire
from driftplane.openflow.runs import Runs
from driftplane.openflow.wire import HEADER, SHORTEST, VERSION, Malformed

log = logging.getLogger(__name__)

_OVERFLOW = 16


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


@dataclass
class Context:
    """What all connections share."""

    runs: Runs
    drops: Counter[str]
    closes: Counter[tuple[str, str]]
    queue_bytes: int = 2**20
    handshake_s: float = 10
    wipe_guard_s: float = 0
    events: deque[Event] = field(default_factory=deque)
    """Those that the owner has yet to take. `receive` yields them, and after any other call they wait here."""


class Connection:
    side: ClassVar[str]
    probe_after: ClassVar[float]
    give_up_after: ClassVar[float]

    def __init__(self, transport: Transport, label: str, context: Context, now: float) -> None:
        self.transport = transport
        self.label = label
        self.context = context
        self.opened = self.heard = self._probed = now
        self.greeted = self.introduced = self.full = self.closed = False
        self._holds: set[str] = set()
        self._partial = b""
        self.send(wire.hello())

    def receive(self, data: bytes, now: float) -> Iterator[Event]:
        """Each event must be acted on before the next is taken, and all must be taken."""
        events = self.context.events
        while events:
            yield events.popleft()
        self.heard = now
        if self._partial:
            data = self._partial + data
        at, size = 0, len(data)
        try:
            while at + 8 <= size and not self.closed:
                version, kind, length, xid = HEADER.unpack_from(data, at)
                if not self.greeted and kind != wire.HELLO:
                    raise Malformed("it did not begin with an OpenFlow hello (is it using TLS?)")
                if self.greeted and version != VERSION:
                    raise Malformed(f"a message has version {version}, after {VERSION} was agreed")
                if length < SHORTEST[kind]:
                    raise Malformed(f"a message of type {kind} claims to be {length} bytes long")
                end = at + length
                if end > size:
                    break
                if kind == wire.ECHO_REQUEST:
                    self.send(wire.message(wire.ECHO_REPLY, xid, data[at + 8 : end]))
                elif kind == wire.ECHO_REPLY:
                    self._echoed(xid, now)
                elif kind == wire.HELLO:
                    self._greet(data[at:end])
                else:
                    end = self._handle(data, at, end, now)
                at = end
                while events:
                    yield events.popleft()
        except Malformed as fault:
            self.close("malformed", str(fault))
        self._partial = b"" if self.closed else data[at:]
        while events:
            yield events.popleft()

    def _greet(self, greeting: bytes) -> None:
        if self.greeted:
            return
        if wire.offers_our_version(greeting):
            self.greeted = True
            self._begin()
        else:
            # In the peer's own version, so that it can read why.
            self.send(greeting[:1] + wire.error(wire.INCOMPATIBLE, bytes(8))[1:])
            self.close("version", "it does not speak OpenFlow 1.3")

    def send(self, data: bytes) -> None:
        if self.closed:
            return
        if self.full and self.transport.get_write_buffer_size() > _OVERFLOW * self.context.queue_bytes:
            self.close("overflow", "it has stopped reading")
        else:
            self.transport.write(data)

    @property
    def past_reserve(self) -> bool:
        """Discovery and requests marked first may enter a full queue, until it holds twice its limit."""
        return self.transport.get_write_buffer_size() > 2 * self.context.queue_bytes

    def set_full(self, full: bool) -> None:
        """Called when the unsent bytes pass the limit, and again when they have drained."""
        self.full = full

    def hold(self, reason: str, held: bool) -> None:
        """Stop reading for as long as there is any reason to."""
        before = bool(self._holds)
        (self._holds.add if held else self._holds.discard)(reason)
        if bool(self._holds) != before and not self.closed:
            (self.transport.resume_reading if before else self.transport.pause_reading)()

    def check(self, now: float) -> None:
        if not self.introduced:
            if now - self.opened > self.context.handshake_s:
                self.close("handshake_timeout", "it did not finish the handshake in time")
        elif self._holds:
            self.heard = now
        elif now - self.heard > self.give_up_after:
            self.close("silent", f"nothing came from it for {self.give_up_after:g} s")
        elif now - max(self.heard, self._probed) > self.probe_after:
            self.probe(now)

    def probe(self, now: float, xid: int = 0) -> None:
        self._probed = now
        self.send(wire.message(wire.ECHO_REQUEST, xid))

    def close(self, reason: str, detail: str = "") -> None:
        if self.closed:
            return
        self.closed = True
        self.context.closes[self.side, reason] += 1
        log.log(logging.WARNING if detail else logging.DEBUG, "closed %s: %s", self.label, detail or reason)
        # A peer that is not reading would keep a graceful close waiting for ever.
        (self.transport.abort if self.full else self.transport.close)()
        self._end(reason)

    def _begin(self) -> None:
        """The version has been agreed."""

    def _echoed(self, xid: int, now: float) -> None:
        """An echo reply has come."""

    def _handle(self, data: bytes, at: int, end: int, now: float) -> int:
        """Act on the whole message at `at`, and perhaps on those after it. Return where they end."""
        raise NotImplementedError

    def _end(self, reason: str) -> None:
        raise NotImplementedError
