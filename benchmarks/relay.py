"""The baseline for the proxy: a bare asyncio relay, as python relay.py PORT CONTROLLER_PORT...

It holds a connection for each switch and controller, deals packet-ins out in turn and translates transaction
ids. It has no policy, pins, limits, health checks or counts. Like the proxy, it runs on uvloop, and writes
once for each read and destination.
"""

import asyncio
import struct
import sys

import uvloop

HEADER = struct.Struct("!BBHI")
HELLO = HEADER.pack(4, 0, 8, 0)
PACKET_IN = 10


class Framed(asyncio.Protocol):
    rest = b""

    def connection_made(self, transport):
        self.transport = transport
        transport.write(HELLO)


class FromSwitch(Framed):
    def connection_made(self, transport):
        super().connection_made(transport)
        self.links, self.turn = [], 0
        self.task = asyncio.create_task(self.dial())

    async def dial(self):
        for port in sys.argv[2:]:
            await asyncio.get_running_loop().create_connection(
                lambda: FromController(self), "127.0.0.1", port
            )

    def data_received(self, data):
        data, at, out = self.rest + data, 0, {}
        while len(data) - at >= 8:
            version, kind, length, xid = HEADER.unpack_from(data, at)
            if at + length > len(data):
                break
            if kind == PACKET_IN:
                self.turn = (self.turn + 1) % len(self.links)
                out.setdefault(self.turn, []).append(data[at : at + length])
            elif kind:
                header = HEADER.pack(version, kind, length, xid & 0xFFFFFF)
                out.setdefault(xid >> 24, []).append(header + data[at + 8 : at + length])
            at += length
        self.rest = data[at:]
        for index, messages in out.items():
            self.links[index].write(b"".join(messages))


class FromController(Framed):
    def __init__(self, switch):
        self.switch = switch

    def connection_made(self, transport):
        super().connection_made(transport)
        self.tag = len(self.switch.links) << 24
        self.switch.links.append(transport)

    def data_received(self, data):
        data, at, out = self.rest + data, 0, []
        while len(data) - at >= 8:
            version, kind, length, xid = HEADER.unpack_from(data, at)
            if at + length > len(data):
                break
            if kind:
                out.append(HEADER.pack(version, kind, length, xid | self.tag) + data[at + 8 : at + length])
            at += length
        self.rest = data[at:]
        self.switch.transport.write(b"".join(out))


async def main():
    server = await asyncio.get_running_loop().create_server(
        FromSwitch, "127.0.0.1", sys.argv[1], backlog=4096
    )
    await server.serve_forever()


uvloop.run(main())
