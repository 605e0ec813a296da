"""A controller of known capacity, as a program: mock.py PORT CAPACITY [KEY=VALUE ...].

Its queue is worked out from the clock, so a busy machine makes it late but no slower.
"""

import asyncio
import random
import struct
import sys
import time
from collections import deque

port, capacity = int(sys.argv[1]), float(sys.argv[2])
options = {"version": 4, "share": 1, "queue_s": 1e9, "delay_s": 0, "exponential": 0, "dies_after": 1e18}
options |= {key: float(value) for key, value in (each.split("=") for each in sys.argv[3:])}
version, rng, answers = int(options["version"]), random.Random(1), deque()
free = taken = 0


def message(kind, body=b""):
    return struct.pack("!BBHI", version, kind, 8 + len(body), 7) + body


class Link(asyncio.Protocol):
    def connection_made(self, transport):
        self.transport, self.unread = transport, b""
        transport.write(message(0) + message(5))

    def data_received(self, data):
        global free, taken
        data, at, now = self.unread + data, 0, time.monotonic()
        while at + 8 <= len(data) and (end := at + int.from_bytes(data[at + 2 : at + 4])) <= len(data):
            if data[at + 1] == 10 and free - now < options["queue_s"]:
                if (taken := taken + 1) > options["dies_after"]:
                    self.transport.abort()
                free = max(free, now) + (
                    rng.expovariate(capacity) if options["exponential"] else 1 / capacity
                )
                if rng.random() < options["share"]:
                    answers.append((free + options["delay_s"], self, data[end - 60 : end]))
            at = end
        self.unread = data[at:]


async def main():
    await asyncio.get_running_loop().create_server(Link, "127.0.0.1", port)
    head = b"\xff" * 4 + bytes(4 if version == 1 else 12)
    while True:
        now, batches = time.monotonic(), {}
        while answers and answers[0][0] <= now:
            _, link, frame = answers.popleft()
            batches.setdefault(link, []).append(message(13, head + frame))
        for link, batch in batches.items():
            link.transport.write(b"".join(batch))
        await asyncio.sleep(0.001)


asyncio.run(main())
