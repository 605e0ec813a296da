"""The frames of made-up hosts: numbered clients behind one port of a switch, and a server behind another.

Their IP addresses are from 198.18.0.0/15, which RFC 2544 sets aside for benchmarks.
"""

import random
import struct

CLIENT_PORT, SERVER_PORT = 1, 2
MOST_CLIENTS = 2**24
"""An Ethernet address has three bytes for a client's number."""

SERVER = bytes.fromhex("02ffffffff00")
_CLIENTS_IP, _SERVER_IP = 0xC6120000, 0xC6130001
_FRAME_BYTES = 60
# Ethernet, IPv4 and UDP, with the bytes that never change in runs.
_FRAME = struct.Struct("!6sQ10sHI30s")
_IP_START = struct.pack("!BxH4xBB", 0x45, _FRAME_BYTES - 14, 64, 17)
_IP_END = struct.pack("!IHHH", _SERVER_IP, 49152, 9, _FRAME_BYTES - 34)
_FIXED_SUM = sum(struct.unpack("!5H", _IP_START)) + sum(
    struct.unpack("!4H", struct.pack("!II", _CLIENTS_IP, _SERVER_IP))
)

ANNOUNCEMENT = (
    SERVER * 2 + struct.pack("!HHHBBH6sI6xI", 0x0806, 1, 0x0800, 6, 4, 2, SERVER, _SERVER_IP, _SERVER_IP)
).ljust(_FRAME_BYTES, b"\0")
"""An ARP reply from the server to itself, so that a controller learns its port and has nothing to flood."""


class Clients:
    def __init__(self) -> None:
        # Some controllers answer only for hosts that are new to them, so no two runs may share addresses.
        self.prefix = bytes([random.randrange(1, 64) << 2 | 2, *random.sample(range(1, 255), 2)])
        """How each client's Ethernet address begins."""
        self._source = int.from_bytes(self.prefix) << 40 | 0x0800

    def frame(self, number: int) -> bytes:
        """The first frame of a flow from this client to the server."""
        host = number & 0xFFFF
        checksum = -(_FIXED_SUM + host) % 0xFFFF
        return _FRAME.pack(
            SERVER, self._source | number << 16, _IP_START, checksum, _CLIENTS_IP | host, _IP_END
        )

    def named_in(self, data: bytes) -> int | None:
        """The client whose address is in a frame or a message."""
        at = data.find(self.prefix)
        return None if at < 0 else int.from_bytes(data[at + 3 : at + 6])
