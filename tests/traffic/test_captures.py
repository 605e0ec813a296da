import random
import struct
import subprocess
from contextlib import suppress
from itertools import pairwise

import dpkt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftplane.errors import InputError, InputWarning
from driftplane.traffic.readers import read_trace, records

ETHERNET = bytes(12) + b"\x08\x00"


def segment(data=b"", seq=0, flags=0x10, ports=(40000, 6653)):
    tcp = dpkt.tcp.TCP(sport=ports[0], dport=ports[1], seq=seq % 2**32, flags=flags, data=data)
    return bytes(dpkt.ip.IP(src=b"\x0a\0\0\1", dst=b"\x0a\0\0\2", p=6, data=tcp))


def capture(path, packets, link=1, prefix=ETHERNET, snap=None, pause=0.001):
    with open(path, "wb") as file:
        writer = dpkt.pcap.Writer(file, linktype=link)
        for number, packet in enumerate(packets):
            writer.writepkt((prefix + packet)[:snap], 1_700_000_000 + number * pause)
    return path


def message(kind, body=b""):
    return struct.pack(">BBHI", 4, kind, 8 + len(body), 0) + body


HANDSHAKE = message(0) + message(6, struct.pack(">Q16x", 0xAB))
PACKET_IN = message(10, struct.pack(">IHBBQHH6x", 0, 200, 0, 0, 0, 1, 4) + b"\x04\x0a" * 100)


def tshark(require, path, wanted, *fields):
    command = [require("tshark"), "-nr", path, "-Y", wanted, "-Tfields", *(f"-e{name}" for name in fields)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [line.split("\t") for line in lines]


@pytest.mark.parametrize("name", ["wikipedia.pcap", "q-in-q.pcap"])
def test_flows_agree_with_tshark(shared_data, require, name):
    path, firsts = shared_data / "traffic" / name, {}
    for time, *stream in tshark(
        require, path, "tcp || udp", "frame.time_relative", "tcp.stream", "udp.stream"
    ):
        firsts.setdefault(tuple(stream), round(float(time) * 1e9))
    assert sorted(read_trace(path).times) == [time - min(firsts.values()) for time in firsts.values()]


@pytest.mark.parametrize("kind", ["pcap", "nsecpcap", "modpcap", "pcapng"])
def test_packet_ins_agree_with_tshark_in_every_container(shared_data, require, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(records, "CHUNK", 5000)
    path = tmp_path / "converted"
    subprocess.run([require("editcap"), "-F", kind, shared_data / "traffic/of13_lab3.pcap", path], check=True)
    rows = tshark(require, path, "openflow_v4.type == 10", "frame.time_relative", "openflow_v4.type")
    times = [round(float(time) * 1e9) for time, kinds in rows for each in kinds.split(",") if each == "10"]
    trace = read_trace(path)
    assert sorted(trace.times) == [time - times[0] for time in times]
    assert sorted(trace.switches) == [f"{number:016x}" for number in (1, 2, 3)]


@given(st.data(), st.sampled_from([5, 2**32 - 300]))
def test_segments_split_repeated_and_shuffled(tmp_path, data, first):
    sent = HANDSHAKE + PACKET_IN * 5
    cuts = sorted(data.draw(st.sets(st.integers(1, len(sent) - 1))) | {0, len(sent)})
    pieces = [(a, b + extra) for a, b in pairwise(cuts) for extra in (0, 9)]
    packets = [segment(sent[a:b], first + 1 + a) for a, b in data.draw(st.permutations(pieces))]
    trace = read_trace(capture(tmp_path / "c", [segment(seq=first, flags=2), *packets]))
    assert (trace.requests, trace.switches) == (5, ("00000000000000ab",))


@pytest.mark.parametrize(("port", "snap"), [(6653, None), (6701, None), (6633, 96)])
def test_a_capture_with_no_handshake_and_a_lost_segment(tmp_path, port, snap):
    packets = [segment(PACKET_IN, n * len(PACKET_IN), ports=(40000, port)) for n in (0, 1, 3, 4)]
    trace = read_trace(capture(tmp_path / "c", packets, snap=snap))
    assert (trace.requests, trace.switches) == (4, ("10.0.0.1:40000",))
    assert any("may be missing" in note for note in trace.notes)


def test_other_protocols_that_begin_like_openflow_stay_flows(tmp_path):
    noise = random.Random(1).randbytes
    starts = [struct.pack(">BBH", version, 10, 100) for version in range(1, 7)] * 100
    packets = [segment(start + noise(200), ports=(port, 443)) for port, start in enumerate(starts)]
    assert read_trace(capture(tmp_path / "c", packets)).requests == 600


def test_an_encrypted_channel_is_not_mistaken_for_one_flow(tmp_path):
    with pytest.raises(InputError, match="encrypted"):
        read_trace(capture(tmp_path / "c", [segment(b"\x17\x03\x03\x00\x05hello")]))


@pytest.mark.parametrize(
    ("link", "prefix"),
    [
        (0, b"\2\0\0\0"),
        (101, b""),
        (276, b"\x08\0" + bytes(18)),
        (1, bytes(12) + b"\x88\x47\0\0\0\0\0\0\1\0"),
        (1, bytes(12) + b"\x88\x64\x11\0\0\1\0\0\0\x21"),
    ],
)
def test_link_layers(tmp_path, link, prefix):
    packets = [segment(ports=(port, 80)) for port in (1, 2, 1, 3)]
    assert read_trace(capture(tmp_path / "c", packets, link, prefix)).times.tolist() == [0, 10**6, 3 * 10**6]


@pytest.mark.parametrize("chunk", [80, 2**20])
@pytest.mark.parametrize(
    ("flags", "pause", "flows"), [([2, 2, 16, 17], 1, 1), ([2, 16, 17, 2, 16], 1, 2), ([16] * 3, 301, 3)]
)
def test_when_the_same_ports_are_a_new_flow(tmp_path, monkeypatch, chunk, flags, pause, flows):
    monkeypatch.setattr(records, "CHUNK", chunk)
    packets = [segment(flags=each, ports=(1, 80)) for each in flags]
    assert read_trace(capture(tmp_path / "c", packets, pause=pause)).requests == flows


def test_a_capture_cut_short(tmp_path):
    path = capture(tmp_path / "c", [segment(ports=(port, 80)) for port in range(1, 5)])
    path.write_bytes(path.read_bytes()[:-7])
    with pytest.warns(InputWarning, match="cut short after packet 3"):
        assert read_trace(path).requests == 3


@pytest.mark.filterwarnings("ignore::driftplane.errors.InputWarning")
@pytest.mark.parametrize("name", ["of13_ericsson.pcapng", "wikipedia.pcap"])
@given(changes=st.dictionaries(st.integers(4, 1500), st.integers(0, 255)), size=st.integers(4, 4000))
def test_damage_gives_a_trace_or_a_message(shared_data, tmp_path, name, changes, size):
    data = bytearray((shared_data / "traffic" / name).read_bytes())
    for at, value in changes.items():
        data[at] = value
    (tmp_path / "c").write_bytes(data[:size])
    with suppress(InputError):
        assert read_trace(tmp_path / "c").requests < size / 8


def packet_in(version):
    frame = bytes(60)
    fields = {
        1: struct.pack(">IHHBx", 0, 60, 1, 0),
        2: struct.pack(">IIIHBB", 0, 1, 1, 60, 0, 0),
        3: struct.pack(">IHBBHH6x", 0, 60, 0, 0, 1, 4),
    }.get(version, struct.pack(">IHBBQHH6x", 0, 60, 0, 0, 0, 1, 4))
    return bytes([version]) + message(10, fields + frame)[1:]


@pytest.mark.parametrize("version", range(1, 7))
@pytest.mark.parametrize("handshake", [True, False])
def test_every_openflow_version_on_an_unusual_port(tmp_path, version, handshake):
    opening = [bytes([version]) + each[1:] for each in (HANDSHAKE[:8], HANDSHAKE[8:])] * handshake
    packets, sent = [], 0
    for data in [*opening, packet_in(version), packet_in(version) * 2]:
        packets.append(segment(data, sent, ports=(40000, 7777)))
        sent += len(data)
    trace = read_trace(capture(tmp_path / "c", packets))
    assert (trace.requests, trace.switches) == (3, ("00000000000000ab" if handshake else "10.0.0.1:40000",))


def test_open_vswitchs_own_packet_ins(tmp_path):
    sent = HANDSHAKE + b"".join(message(4, struct.pack(">II8x", 0x2320, kind)) for kind in (17, 30, 16))
    packets = [segment(sent[at : at + 10], at + 1) for at in range(0, len(sent), 10)]
    assert read_trace(capture(tmp_path / "c", [segment(flags=2), *packets])).requests == 2


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("container", ["pcap", "pcapng"])
def test_both_byte_orders(tmp_path, order, container):
    def block(kind, body):
        size = struct.pack(order + "I", 12 + len(body))
        return struct.pack(order + "I", kind) + size + body + size

    packets = {250 * port: segment(ports=(port, 80)) for port in (1, 2, 4)}
    if container == "pcap":
        data = struct.pack(order + "IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 101)
        data += b"".join(
            struct.pack(order + "4I", *divmod(ms * 1000, 10**6), 40, 40) + p for ms, p in packets.items()
        )
    else:
        data = block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))
        data += block(1, struct.pack(order + "H2xIHHB3x4x", 101, 0, 9, 1, 3))
        data += b"".join(
            block(6, struct.pack(order + "5I", 0, 0, ms, 40, 40) + p) for ms, p in packets.items()
        )
    (tmp_path / "c").write_bytes(data)
    assert sorted(read_trace(tmp_path / "c").times) == [0, 250_000_000, 750_000_000]


def ipv6(first, headers, payload):
    ends = bytes(15) + b"\1" + bytes(15) + b"\2"
    return struct.pack(">IHBB", 6 << 28, len(headers + payload), first, 64) + ends + headers + payload


@pytest.mark.parametrize(
    ("first", "headers"),
    [
        (0, bytes([60, 0, *bytes(6), 43, 1, *bytes(14), 6, 2, *bytes(22)])),
        (44, bytes([6, 0, 0, 1, *bytes(4)])),
        (51, bytes([6, 4, *bytes(22)])),
    ],
    ids=["options and routing", "first fragment", "authentication"],
)
def test_ipv6_extension_headers(tmp_path, first, headers):
    later_fragment = ipv6(44, bytes([6, 0, 0, 8, *bytes(4)]), segment(ports=(9, 9))[20:])
    flows = [ipv6(first, headers, segment(ports=(port, 80))[20:]) for port in (1, 2)]
    again = ipv6(6, b"", segment(ports=(1, 80))[20:])
    assert read_trace(capture(tmp_path / "c", [*flows, again, later_fragment], 101, b"")).requests == 2
    channel = [ipv6(first, headers, segment(HANDSHAKE + PACKET_IN)[20:])]
    assert read_trace(capture(tmp_path / "c", channel, 101, b"")).switches == ("00000000000000ab",)


def test_rotated_captures_may_be_given_in_any_order(tmp_path):
    sent = HANDSHAKE + PACKET_IN * 4
    whole = capture(tmp_path / "c", [segment(sent[:400]), segment(sent[400:], 400)]).read_bytes()
    cut = 24 + 16 + len(ETHERNET + segment(sent[:400]))
    (tmp_path / "early").write_bytes(whole[:cut])
    (tmp_path / "late").write_bytes(whole[:24] + whole[cut:])
    trace = read_trace([tmp_path / "late", tmp_path / "early"])
    assert (trace.requests, trace.switches) == (4, ("00000000000000ab",))


def test_a_packet_past_the_limit(tmp_path):
    opening = capture(tmp_path / "c", []).read_bytes()
    (tmp_path / "c").write_bytes(opening + struct.pack("=4I", 0, 0, 2**31, 2**31) + bytes(100))
    with pytest.raises(InputError, match="damaged before its first packet"):
        read_trace(tmp_path / "c")


def numbered(number, xid=0):
    frame = bytes(14) + number.to_bytes(4) + bytes(80)
    match = struct.pack(">HHII4x", 1, 12, 0x80000004, 1)
    return message(10, struct.pack(">IHBBQ", xid, len(frame), 0, 0, 0) + match + bytes(2) + frame)


def connections(tmp_path, sends, handshake=True, pause=0.001):
    """Each send is a connection's ports and a message, which goes in two segments."""
    packets, sent = [], {}
    opening = [(ports, HANDSHAKE) for ports in dict(sends)] if handshake else []
    for ports, data in [*opening, *sends, *((ports, message(2)) for ports in dict(sends))]:
        for part in data[: 30 + ports[0] % 20], data[30 + ports[0] % 20 :]:
            packets.append(segment(part, sent.get(ports, 0), ports=ports))
            sent[ports] = sent.get(ports, 0) + len(part)
    return read_trace(capture(tmp_path / "c", packets, pause=pause))


@pytest.mark.parametrize("handshake", [True, False])
@pytest.mark.parametrize("distinct", [20, 1])
def test_a_packet_in_counts_once_however_many_carry_it(tmp_path, handshake, distinct):
    switch, first, second = (40000, 6653), (40001, 6633), (40007, 6654)
    equal = [(to, numbered(n % distinct, xid)) for n in range(20) for xid, to in enumerate((switch, first))]
    proxied = [(to, numbered(n % distinct)) for n in range(20) for to in (switch, (first, second)[n % 2])]
    for sends in equal, proxied:
        trace = connections(tmp_path, sends, handshake)
        assert (trace.requests, trace.switch_count) == (20, 1)


def test_packet_ins_shared_out_among_controllers_all_count(tmp_path):
    sends = [((40000 + n % 2, 6653), numbered(n)) for n in range(20)]
    assert connections(tmp_path, sends).requests == 20
    seconds_apart = [((40000 + n % 2, 6653), numbered(1)) for n in range(20)]
    assert connections(tmp_path, seconds_apart, pause=2).requests == 20


def test_two_switches_that_see_the_same_packets_both_count(tmp_path):
    sends = [((port, 6653), numbered(n)) for n in range(20) for port in (40000, 40001)]
    trace = connections(tmp_path, sends, handshake=False)
    assert (trace.requests, trace.switch_count) == (40, 2)
