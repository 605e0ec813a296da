"""Bytes from a switch or a controller must never raise, nor harm a bystander.

With atheris installed, `python -m tests.proxy.fuzz -max_total_time=300` searches for a counterexample.
It turns compilation off, so that the hot path is traced and its array bounds are checked.
"""

import functools
import logging
import os
import sys
import warnings

from tests.openflow import messages as m

SEEDS = [
    m.packet_in(m.frame(2, 4)),
    m.packet_in(m.frame(4, 2, 0x0800, m.udp(53), vlan=True), port=2),
    m.packet_in(
        m.frame(2, 4, 0x86DD, bytes(6) + b"\0" + bytes(33) + b"\x2c\0" + bytes(6) + b"\x11" + bytes(15))
    ),
    m.packet_in(m.frame(2, ethertype=m.LLDP)),
    m.packet_out(m.frame(2, 4)),
    m.flow_mod(),
    m.wipe(),
    m.role(m.SLAVE),
    m.port_status(),
    m.flow_removed(),
    m.features(1, 0x10000),
    m.message(m.HELLO, 0, bytes.fromhex("0001000800000010")),
    m.message(m.ERROR, 0x10000, bytes(20)),
    m.message(m.SET_ASYNC, 0, bytes(24)),
    m.message(m.EXPERIMENTER, 0, bytes.fromhex("4f4e4600000008fd") + bytes(24)),
    m.message(m.MULTIPART_REPLY, 0x10000, b"\0\x0d" + bytes(6)),
]


@functools.cache
def _bench():
    from tests.proxy.bench import Bench

    bench = Bench(
        each=[{"backlog": "replies"}, {}],
        policy="greedy",
        V=1,
        local={"handler": "learning-switch", "cost": 0},
        requests=[{"port": 67, "controller_only": True}, {"ethertype": "arp", "first": True}],
        sharing={"pins": 64},
    )
    return bench, bench.switch(2**64 - 1)


def survive(data):
    """The first byte picks the sender, and the second where its bytes are split."""
    bench, bystanders = _bench()
    switch, a, b = bench.switch(1)
    switch.send(SEEDS[0], SEEDS[1])
    who, cut = data[:2].ljust(2, b"\0")
    sender = [switch, a, bench.dial_in(3)][who % 3]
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
    for number, seed in enumerate(bytes([who, 0]) + each for who in range(3) for each in SEEDS):
        (corpus / str(number)).write_bytes(seed)
    atheris.Setup([*sys.argv, str(corpus)], survive)
    atheris.Fuzz()
