import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.openflow import messages as m
from tests.openflow.dialects import VERSIONS
from tests.proxy.bench import Bench, requests
from tests.proxy.fuzz import SEEDS, survive

(GOOD,) = requests(1)
MALFORMED = {
    "length below a header's": b"\x04\x0a\0\x04\0\0\0\0",
    "length that wrapped to zero": b"\x04\x0a\0\0\0\0\0\0",
    "another version": b"\x01" + GOOD[1:],
    "text": b"GET / HTTP/1.1\r\n\r\n",
    "short flow": m.message(m.FLOW_MOD, 0, bytes(8)),
    "short packet-in": m.message(m.PACKET_IN, 0, bytes(8)),
}


@pytest.mark.parametrize("data", MALFORMED.values(), ids=MALFORMED)
def test_a_malformed_message_ends_only_its_own_connection(data):
    bench = Bench()
    (switch, a, b), others = bench.switch(1), bench.switch(2)
    a.send(data)
    assert (a.closed, b.closed, switch.closed) == (True, False, False)
    switch.send(GOOD, data)
    assert (b.take(), switch.closed, any(each.closed for each in others)) == ([GOOD], True, False)
    assert bench.proxy.tally.closes["switch", "malformed"] == 1


def test_a_match_that_overruns_its_packet_in_is_malformed():
    switch, *_ = Bench().switch()
    switch.send(GOOD[:26] + b"\xff\xff" + GOOD[28:], GOOD)
    assert switch.closed


@st.composite
def damaged(draw, version):
    data = bytearray(draw(st.sampled_from(SEEDS[version])))
    for _ in range(draw(st.integers(0, 4))):
        data[draw(st.integers(0, len(data) - 1))] = draw(st.integers(0, 255))
    if draw(st.booleans()):
        del data[draw(st.integers(8, len(data))) :]
        data[2:4] = len(data).to_bytes(2)
    return bytes(data)


@pytest.mark.parametrize("which", range(4), ids=VERSIONS)
@settings(max_examples=250)
@given(st.integers(0, 3), st.integers(0, 255), st.data())
def test_damaged_messages_harm_no_bystander(which, who, cut, data):
    messages = data.draw(st.lists(damaged(list(SEEDS)[which]), max_size=5))
    survive(bytes([4 * which + who, cut]) + b"".join(messages))
