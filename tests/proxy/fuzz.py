"""Bytes from a switch or a controller must never raise, nor harm a bystander.

With atheris installed, `python -m tests.proxy.fuzz -max_total_time=300` searches for a counterexample.
It turns compilation off, so that the hot path is traced and its array bounds are checked.
"""

import functools
import logging
import os
import struct
import sys
import warnings

from tests.openflow import dialects as d
from tests.openflow import messages as m


def seeds(version):
    of = d.Dialect(version)
    fragment = bytes(6) + b"\0" + bytes(33) + b"\x2c\0" + bytes(6) + b"\x11" + bytes(15)
    update = of.monitor(0, 1)[8:] + struct.pack("!HH28x", 32, 1)
    return [
        of.packet_in(m.frame(2, 4)),
        of.packet_in(m.frame(4, 2, 0x0800, m.udp(53), vlan=True), port=2),
        of.packet_in(m.frame(2, 4, 0x86DD, fragment)),
        of.packet_in(m.frame(2, ethertype=m.LLDP)),
        of.packet_in(m.frame(2, 0x0180C2000003, 0x888E)),
        of.packet_out(m.frame(2, 4)),
        of.flow_mod(port=1, actions=of.output(2)),
        of.flow_mod(command=d.DELETE),
        of.nicira_flow_mod(command=d.DELETE, port=1),
        of.port_mod(0, 1, bytes(6), 1, 1),
        of.role(m.SLAVE),
        of.nicira_role(m.MASTER),
        of.set_config(0, 4, 128),
        of.set_async(0, [7] * 6),
        of.bundle(0, 1, d.COMMIT),
        of.bundle_add(1, of.flow_mod(command=d.DELETE)),
        of.monitor(0, 1),
        of.cancel_monitor(0, 1),
        of.extension(d.NICIRA, 15, 0, b"\1" + bytes(7)),
        of.extension(d.ONF, 1911, 0, bytes(16)),
        of.features(1, 0x10000),
        of.features(1, 4),
        of.hello(),
        *(of.message(kind, xid, bytes(80)) for kind in (8, 11, 12, 25, 30, 31, 32) for xid in (3, 0x10000)),
        *(
            of.message(m.ERROR, 0x10000, bytes(4) + each)
            for each in (of.bundle_add(1, of.flow_mod(0x10000)), of.monitor(0x10000, 1))
        ),
        *(of.multipart(kind, xid, bytes(64), reply=True) for kind, xid in ((13, 0x10000), (13, 4), (1, 1))),
        of.message(of.MULTIPART + 1, 0, update),
    ]


SEEDS = {version: seeds(version) for version in d.VERSIONS.values()}


@functools.cache
def _bench():
    from tests.proxy.bench import Bench

    bench = Bench(
        each=[{"backlog": "replies"}, {}],
        policy="greedy",
        V=1,
        local={"handler": "learning-switch", "cost": 0},
        requests=[{"port": 67, "controller_only": True}, {"ethertype": "arp", "first": True}],
        sharing={"pins": 64, "wipe_guard_s": 30},
    )
    return bench, bench.switch(2**64 - 1)


def survive(data):
    """The first byte picks the sender and the version, and the second where the sender's bytes are split."""
    bench, bystanders = _bench()
    who, cut = data[:2].ljust(2, b"\0")
    version = list(SEEDS)[who // 4 % 4]
    switch, a, b = bench.switch(1, version)
    switch.send(*SEEDS[version][:2])
    b.send(d.Dialect(version).monitor(0, 1), d.Dialect(version).port_mod(0, 1, bytes(6), 1, 1))
    stranger = bench.dial_in(3) if who % 4 == 2 else bench.dial_out(bench.lone_switch(4, version), 0)
    sender = [switch, a, stranger, stranger][who % 4]
    sender.send(data[2 : 2 + cut])
    sender.send(data[2 + cut :])
    bench.wait(0.01)
    assert not any(peer.closed for peer in bystanders)
    assert sender is switch or not (switch.closed or b.closed)
    assert not bench.proxy.dispatcher.schedule.failed
    for peer in bench.peers[len(bystanders) :]:
        assert not peer.unread, "the proxy sent part of a message"
        peer.hang_up()
    del bench.peers[len(bystanders) :]


if __name__ == "__main__":
    import tempfile
    from pathlib import Path

    import atheris

    os.environ["NUMBA_DISABLE_JIT"] = "1"
    warnings.simplefilter("ignore", RuntimeWarning)
    logging.disable()
    __import__("driftplane.policies.greedy")
    with atheris.instrument_imports(
        include=["driftplane.openflow", "driftplane.proxy", "driftplane.dispatch"]
    ):
        __import__("driftplane.proxy.proxy")
    corpus = Path(tempfile.mkdtemp())
    for number, seed in enumerate(
        bytes([who, 0]) + each for who in range(16) for each in list(SEEDS.values())[who // 4]
    ):
        (corpus / str(number)).write_bytes(seed)
    atheris.Setup([*sys.argv, str(corpus)], survive)
    atheris.Fuzz()
