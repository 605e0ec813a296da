"""Roles: the proxy's answers to its controllers' requests, and its own role on a switch."""

import math
import struct
from collections.abc import Callable

from driftplane.openflow import wire
from driftplane.openflow.wire import EQUAL, MASTER, NO_CHANGE, SLAVE, V10, Refusal

UNDEFINED = 2**64 - 1
"""What a switch gives as its generation id before it has been told one."""
ROLE_XID = 3

_ROLE = struct.Struct("!I4xQ")
_NX_BAD_ROLE = struct.pack("!HHIHH", 0xB0C2, 0, 0x2320, 1, 513)


def answer_role(request: bytes, role: int, generation: int | None) -> tuple[bytes, int, int | None]:
    """The reply, with the role and the generation id after it."""
    version, xid = request[0], wire.xid_of(request)
    if request[1] == wire.EXPERIMENTER:
        # Nicira's form counts its roles from 0, and has no generation id.
        if len(request) != 20:
            raise Refusal(wire.BAD_LENGTH)
        if (wanted := int.from_bytes(request[16:]) + 1) <= SLAVE:
            return wire.message(version, wire.NX_ROLE_REPLY, xid, request[16:]), wanted, generation
        if version == V10:
            return wire.message(version, wire.ERROR, xid, _NX_BAD_ROLE + request), role, generation
        raise Refusal(wire.BAD_ROLE)
    if len(request) != 8 + _ROLE.size:
        raise Refusal(wire.BAD_LENGTH)
    wanted, given = _ROLE.unpack_from(request, 8)
    if wanted > SLAVE:
        raise Refusal(wire.BAD_ROLE)
    if wanted in (MASTER, SLAVE):
        # Generation ids wrap around, so the older is the one that lies less than half the circle behind.
        if generation is not None and (given - generation) & 2**63:
            raise Refusal(wire.STALE, "stale_role")
        generation = given
    role = wanted or role
    body = _ROLE.pack(role, UNDEFINED if generation is None else generation)
    return wire.message(version, wire.ROLE_REPLY, xid, body), role, generation


class OwnRole:
    """Only a proxy of a pair asks for a role. A switch has one master, and makes a slave of the one before."""

    def __init__(self, version: int, send: Callable[[bytes], None], mark: Callable[[], int]) -> None:
        self.role = EQUAL
        self.generation = UNDEFINED
        self.supported: bool | None = None
        """None until the first request has been answered, or passed over."""
        self.stale = False
        """The last claim was refused, since somebody has made a later one."""
        self.told = self.changed = -math.inf
        """When the switch last gave its generation id, and when that was last news."""
        self._version = version
        self._send = send
        self._mark = mark
        self._awaited = 0

    @property
    def pending(self) -> bool:
        return bool(self._awaited)

    @property
    def has_generations(self) -> bool:
        return self._version != V10

    def ask(self) -> None:
        """Learn the role and the generation id, and change neither."""
        if self.has_generations or self.supported is None:
            self._request(NO_CHANGE if self.has_generations else EQUAL, 0)
            return
        # Nicira's roles cannot be asked for. A packet-out that does nothing is refused to a slave.
        nothing = wire.packet_out(V10, wire.PacketIn(wire.NO_BUFFER, wire.CONTROLLER, bytes(14), True), None)
        assert nothing
        self._send(nothing[:4] + ROLE_XID.to_bytes(4) + nothing[8:])
        self._awaited = self._mark()

    def take(self, role: int, step: int = 0) -> None:
        """Ask for a role, with a generation id that far ahead of the last one seen."""
        self.stale = False
        self._request(role, (self.generation + step) % 2**64)

    def _request(self, role: int, generation: int) -> None:
        if self.has_generations:
            self._send(wire.message(self._version, wire.ROLE_REQUEST, ROLE_XID, _ROLE.pack(role, generation)))
        else:
            self._send(wire.message(V10, wire.NX_ROLE_REQUEST, ROLE_XID, (role - 1).to_bytes(4)))
        # Some switches pass over what they do not know, so only a mark shows that no answer will come.
        self._awaited = self._mark()

    def marked(self, answered: int) -> bool:
        """Whether this mark has ended a request."""
        if not 0 < self._awaited <= answered:
            return False
        self._awaited, self.supported = 0, bool(self.supported)
        return True

    def hear(self, kind: int, message: bytes, now: float) -> None:
        body = message[wire.body_at(message) :]
        if kind == wire.ERROR:
            cause = struct.unpack_from("!HH", body)
            self.stale |= cause == wire.STALE
            if self.supported and cause == wire.NOT_PERMITTED:
                self.role = SLAVE
        elif kind == wire.NX_ROLE_REPLY and len(body) >= 4:
            self.supported, self.role = True, int.from_bytes(body[:4]) + 1
        elif kind in (wire.ROLE_REPLY, wire.ROLE_STATUS, wire.ONF_ROLE_STATUS) and len(body) >= _ROLE.size:
            self.role, generation = _ROLE.unpack_from(body)
            if generation != self.generation:
                self.generation, self.changed = generation, now
            self.supported, self.told = True, now
