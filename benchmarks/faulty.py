"""A controller that falls ill on demand, as: python faulty.py PORT SERVICE_MS mock|mute|os-ken.

SIGUSR1 makes it six times slower, SIGUSR2 hangs its application but not its echoes, and SIGHUP cures it.
"""

import asyncio
import signal
import struct
import sys
import time

HEADER = struct.Struct("!BBHI")
PORT, SERVICE_S, KIND = int(sys.argv[1]), float(sys.argv[2]) / 1000, sys.argv[3]


class Health:
    slowness, hung = 1, False

    @classmethod
    def hear(cls, number, _):
        cls.slowness, cls.hung = 6 if number == signal.SIGUSR1 else 1, number == signal.SIGUSR2


async def mock():
    queue = asyncio.Queue()

    async def talk(reader, writer):
        writer.write(HEADER.pack(4, 0, 8, 0) + HEADER.pack(4, 5, 8, 1))
        try:
            while True:
                _, kind, length, xid = HEADER.unpack(await reader.readexactly(8))
                body = await reader.readexactly(length - 8)
                if kind == 2:
                    writer.write(HEADER.pack(4, 3, 8, xid))
                elif kind == 10:
                    queue.put_nowait((time.monotonic(), writer, body[34:]))
        except (asyncio.IncompleteReadError, OSError):
            writer.close()

    await asyncio.start_server(talk, "127.0.0.1", PORT)
    done = 0.0
    while True:
        arrived, writer, frame = await queue.get()
        while Health.hung:
            await asyncio.sleep(0.01)
            done = time.monotonic()
        # Timed from when the last request was due to end, so that oversleeping does not add up.
        done = max(done, arrived) + SERVICE_S * Health.slowness
        await asyncio.sleep(done - time.monotonic())
        if KIND == "mute":
            print(int.from_bytes(frame[6:12]), flush=True)
        elif not writer.is_closing():
            writer.write(
                HEADER.pack(4, 13, 24 + len(frame), 1) + struct.pack("!IIH6x", 2**32 - 1, 1, 0) + frame
            )


def os_ken():
    from driftplane.lab import controller

    work = controller.LearningSwitch.work

    def work_ill(app, arrived):
        while Health.hung:
            time.sleep(0.01)
            app.done = time.time()
        app.service_s = SERVICE_S * Health.slowness
        work(app, arrived)

    controller.LearningSwitch.work = work_ill
    controller.main()


if __name__ == "__main__":
    for each in signal.SIGUSR1, signal.SIGUSR2, signal.SIGHUP:
        signal.signal(each, Health.hear)
    os_ken() if KIND == "os-ken" else asyncio.run(mock())
