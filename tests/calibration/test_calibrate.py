import socket
import struct
import sys
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from os_ken.lib.packet import packet, packet_utils
from os_ken.ofproto import ofproto_parser, ofproto_protocol

from driftplane.calibration import capacity, cores
from driftplane.calibration.generator import Step
from driftplane.calibration.hosts import ANNOUNCEMENT, Clients
from driftplane.calibration.switch import EmulatedSwitch, packet_in
from driftplane.lab.programs import Program, free_port, is_listening
from driftplane.openflow import flows, wire
from tests.openflow.dialects import COMMIT, VERSIONS, Dialect

MOCK = Path(__file__).with_name("mock.py")


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:

        def start(*command):
            port = free_port()
            words = [str(word).format(port=port) for word in command]
            program = stack.enter_context(Program(words, tmp_path / "log", {"OVS_RUNDIR": str(tmp_path)}))
            program.wait_for(partial(is_listening, port), "the controller")
            return f"127.0.0.1:{port}"

        yield start


def test_it_finds_a_mocks_capacity_in_the_time_allowed(cli, start):
    address, began = start(sys.executable, MOCK, "{port}", 500), time.monotonic()
    outcome = cli("calibrate", address, "--seconds", 8, "--json")
    assert time.monotonic() - began < 10 and "spare instance" in outcome.stderr
    found = outcome.json
    assert (found["limited_by"], found["openflow"]) == ("controller", "1.3")
    assert found["capacity_per_s"] == pytest.approx(500, rel=0.1)
    assert 0 <= found["cores_busy"] <= 1
    assert found["curve"] and all(point["delay_ms"]["p50"] >= 2 for point in found["curve"])


def test_a_real_controller_that_keeps_up_gets_a_lower_bound(cli, start, require):
    address = start(require("ovs-testcontroller"), "-O", "OpenFlow10", "ptcp:{port}:127.0.0.1")
    outcome = cli("calibrate", address, "--seconds", 5, "--max-rate", 80)
    assert "at least 80 requests a second from 8 OpenFlow 1.0" in outcome.stdout
    assert 'capacity = "80/s"' in outcome.stdout and "kept up with --max-rate" in outcome.stderr


@pytest.mark.parametrize(
    ("option", "flags", "words"),
    [
        ("share=0", [], "does not answer"),
        ("dies_after=12", [], "closed a switch's connection under load"),
        ("version=1", ["--openflow", "1.3"], "speaks OpenFlow 1.0, and the switches 1.3"),
    ],
)
def test_a_controller_that_cannot_be_measured_gets_a_reason(cli, start, option, flags, words):
    outcome = cli("calibrate", start(sys.executable, MOCK, "{port}", 500, option), "--seconds", 5, *flags)
    assert (outcome.status, outcome.stdout) == (1, "") and words in outcome.stderr


def test_requests_carry_the_reason_and_cookie_of_the_flow_that_asks_for_them():
    switch = EmulatedSwitch(1, wire.VERSIONS, b"abc")
    switch.take(Dialect(4).hello())
    for port, cookie, priority, origin in [
        (wire.CONTROLLER, 7, 5, (1, 7)),
        (2, 8, 0, (1, 7)),
        (wire.CONTROLLER, 9, 0, (0, 9)),
        (wire.CONTROLLER, 10, 5, (0, 9)),
    ]:
        switch.take(flows.add_flow(4, flows.Match(), port, cookie, priority))
        assert struct.unpack_from("!BxQ", switch.request(1, ANNOUNCEMENT), 14) == origin


def test_only_the_cores_that_may_be_used_count_and_lowered_work_is_idle(monkeypatch, tmp_path):
    monkeypatch.setattr(cores, "_STAT", stat := tmp_path / "stat")
    monkeypatch.setattr(cores.os, "sched_getaffinity", lambda _: {1})
    assert cores.ticks().busy_since(before := cores.ticks()) == 0
    stat.write_text(
        "cpu  9 9 9 9 9 9 9 9 0 0\ncpu0 900 0 0 0 0 0 0 0 0 0\ncpu1 20 30 10 25 5 1 4 5 7 0\nctxt 5\n"
    )
    assert cores.ticks().busy_since(before) == 0.4


@pytest.mark.parametrize(("busy", "warned"), [(0.97, True), (0.6, False)])
def test_a_controller_on_full_cores_gets_a_warning(cli, monkeypatch, busy, warned):
    monkeypatch.setattr(cores.Ticks, "busy_since", lambda *_: busy)
    monkeypatch.setattr(Queue, "is_local", True)
    search(monkeypatch, Queue(200))
    assert ("cores were 97% busy" in cli("calibrate", "127.0.0.1:1").stderr) == warned


def test_bad_addresses(cli):
    assert cli("calibrate", "6653").status == 2
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        outcome = cli("calibrate", f"127.0.0.1:{closed.getsockname()[1]}")
    assert outcome.status == 1 and "cannot connect" in outcome.stderr


class Queue:
    """Stands in for the generator and a controller, on a clock of its own."""

    version, is_local = 4, False

    def __init__(self, rate, share=1, queue_s=1e9, travel=0, exponential=False, sends=1e9, pause_at=None):
        self.__dict__.update(locals(), now=0.0, rng=np.random.default_rng(2))

    def connect(self, *_):
        self.now += 1

    def close(self):
        pass

    def offer(self, rate, seconds, patience):
        sent = np.sort(self.rng.uniform(0, seconds, max(int(min(rate, self.sends) * seconds), 1)))
        answered, free = np.full(len(sent), np.nan), 0.6 * seconds * (rate == self.pause_at)
        for number, at in enumerate(sent):
            if free - at < self.queue_s:
                free = max(free, at) + (self.rng.exponential() if self.exponential else 1) / self.rate
                answered[number] = free + self.travel if self.rng.random() < self.share else np.nan
        self.now += max(free + self.travel, seconds) + patience * np.isnan(answered).any()
        return Step(seconds, int(rate * seconds), sent, answered)


def search(monkeypatch, queue):
    monkeypatch.setattr(capacity, "Generator", lambda *_: queue)
    monkeypatch.setattr(capacity, "time", SimpleNamespace(monotonic=lambda: queue.now))
    return capacity.calibrate("", 8, wire.VERSIONS, None, 200_000, 50)


@pytest.mark.parametrize("rate", [200, 2600])
@pytest.mark.parametrize(
    "kind", [{}, {"exponential": True}, {"share": 0.7}, {"queue_s": 0.02}, {"travel": 0.2}, {"pause_at": 160}]
)
def test_the_search_is_not_misled(monkeypatch, rate, kind):
    found = search(monkeypatch, queue := Queue(rate, **kind))
    assert (found.limited_by, found.capacity_per_s) == ("controller", pytest.approx(rate, rel=0.1))
    assert len(found.curve) == 7 and queue.now <= 50


def test_the_curve_is_that_of_queueing_theory(monkeypatch):
    for point in search(monkeypatch, Queue(5000)).curve[:4]:
        use = point.load_per_s / 5000
        assert point.delay_ms["mean"] == pytest.approx(0.2 * (1 + use / (2 * (1 - use))), rel=0.15)


def test_a_slow_generator_is_not_taken_for_a_slow_controller(monkeypatch):
    found = search(monkeypatch, Queue(20_000, sends=3000))
    assert (found.limited_by, found.capacity_per_s) == ("generator", pytest.approx(3000, rel=0.1))


@pytest.mark.parametrize("version", VERSIONS.values())
def test_os_ken_reads_what_the_switch_says(version):
    def parsed(data):
        return ofproto_parser.msg(ofproto_protocol.ProtocolDesc(version), *ofproto_parser.header(data), data)

    dialect, clients = Dialect(version), Clients()
    switch = EmulatedSwitch(9, wire.VERSIONS, clients.prefix)
    assert switch.take(dialect.hello())[1][0] == version
    features = parsed(switch.take(dialect.message(5, 3))[1])
    assert (features.datapath_id, features.xid) == (9, 3)
    ports = features.ports.values() if dialect.old else parsed(switch.take(dialect.multipart(13))[1]).body
    assert [(port.port_no, port.name) for port in ports] == [(1, b"port1"), (2, b"port2")]
    for request, reply in [
        (dialect.barrier(), "OFPBarrierReply"),
        (dialect.message(7), "OFPGetConfigReply"),
        (dialect.multipart(0), "OFPDescStatsReply"),
        (dialect.list_flows(1), "OFPFlowDescStatsReply" if version == 6 else "OFPFlowStatsReply"),
        (dialect.list_flows(1, aggregate=True), "OFPAggregateStatsReply"),
        (dialect.role(2), "OFPVendor" if dialect.old else "OFPRoleReply"),
        (dialect.extension(0x1234, 1), "OFPErrorMsg"),
        *[(dialect.bundle(1, 1, COMMIT), "OFPBundleCtrlMsg")] * (version > 4),
    ]:
        assert type(parsed(switch.take(request)[1])).__name__ == reply
    request = parsed(packet_in(version, 1, clients.frame(70_000)))
    assert (request.in_port if dialect.old else request.match["in_port"]) == 1
    answer = dialect.packet_out(request.data)
    assert switch.take(dialect.flow_mod() + answer[:20]) == ([], b"")
    assert switch.take(answer[20:]) == ([70_000], b"")


@given(st.integers(0, 2**24 - 1))
def test_frames_are_well_formed(number):
    frame = (clients := Clients()).frame(number)
    assert [type(each).__name__ for each in packet.Packet(frame)][:3] == ["ethernet", "ipv4", "udp"]
    assert packet_utils.checksum(frame[14:34]) == 0 and clients.named_in(frame) == number
    assert packet.Packet(ANNOUNCEMENT)[1].src_mac == frame[:6].hex(":")


@given(st.sampled_from([1, 4, 5, 6]), st.integers(0, 40), st.binary(max_size=24))
def test_no_message_trips_the_switch(version, kind, body):
    switch = EmulatedSwitch(1, wire.VERSIONS, b"abc")
    switch.take(Dialect(version).hello())
    reply = switch.take(struct.pack("!BBHI", version, kind, 8 + len(body), 5) + body)[1]
    assert not reply or struct.unpack_from("!HI", reply, 2) == (len(reply), 5)
