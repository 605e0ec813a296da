import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftplane.errors import InputError
from driftplane.traffic.replay import build_replay
from tests.traffic.test_logs import trace_of

NAMES = ["NA", "007", "7"]


def arrivals(replay, step):
    out = np.full(((replay.slots // step + 1) * step, replay.switch_count), -1, np.int32)
    for start in reversed(range(0, len(out), step)):
        replay.fill(start, out[start : start + step])
    assert not out[replay.slots :].any()
    return out[: replay.slots]


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 2), st.integers(1, 2000)), min_size=1))
def test_rows_add_up_in_their_slots(tmp_path, rows):
    expected = np.zeros((max(rows)[0] + 1, 3), int)
    for slot, switch, count in rows:
        expected[slot, switch] += count
    content = "slot,switch,requests\n" + "".join(f"{slot},{NAMES[at]},{count}\n" for slot, at, count in rows)
    replay = build_replay(trace_of(tmp_path, content), NAMES, 10)
    assert np.array_equal(arrivals(replay, 7), expected)
    assert np.array_equal(replay.totals(3, 11), expected[3:11].sum(axis=0))


@pytest.mark.parametrize("start", [0, 1_700_000_000])
def test_a_time_on_a_boundary_is_in_the_later_slot(tmp_path, start):
    trace = trace_of(tmp_path, "time\n" + "".join(f"{start + n / 100:.2f}\n" for n in range(1000)))
    assert arrivals(build_replay(trace, ["a"], 10), 100).ravel().tolist() == [1] * 1000


@pytest.mark.parametrize(
    ("content", "each"),
    [
        ("time\n" + "".join(f"{second}\n" * 1000 for second in range(20)), 10),
        ("time,count\n" + "".join(f"{second},100000\n" for second in range(20)), 1000),
    ],
    ids=["rows", "counts"],
)
def test_whole_seconds_give_no_bursts(tmp_path, content, each):
    trace = trace_of(tmp_path, content)
    replay = build_replay(trace, NAMES, 10, spread=[3, 1, 0])
    table = arrivals(replay, 300)
    assert np.array_equal(table, arrivals(replay, 1001))
    assert table.sum() == 2000 * each
    assert table.sum(axis=1).var() / each == pytest.approx(1, abs=0.15)
    assert table.sum(axis=0) / table.sum() == pytest.approx([0.75, 0.25, 0], abs=0.02)
    assert trace.gaps().std() / trace.gaps().mean() == pytest.approx(1, abs=0.05)


def test_a_long_idle_span_needs_no_memory(tmp_path):
    replay = build_replay(trace_of(tmp_path, "slot,requests\n0,2000000\n999999999999,1\n"), NAMES, 10)
    assert (replay.slots, replay.totals(0, 10**12).sum()) == (10**12, 2_000_001)


@pytest.mark.parametrize("scale", [0.25, 2.5])
def test_scale(tmp_path, scale):
    trace = trace_of(tmp_path, "slot\n" + "".join(f"{n}\n" for n in range(20_000)))
    total = build_replay(trace, NAMES, 10, scale=scale).totals(0, 20_000).sum()
    assert total == pytest.approx(20_000 * scale, rel=0.04)


def test_the_longest_prefix_of_the_source_wins_and_then_the_destination(tmp_path):
    flows = ["10.1.2.3,10.9.9.9", "10.2.0.1,10.1.0.1", "8.8.8.8,10.1.0.1", "fd00::1,fd00::2"]
    trace = trace_of(
        tmp_path, "slot,requests,src,dst\n" + "".join(f"{n},1,{f}\n" for n, f in enumerate(flows))
    )
    mapping = {"10.0.0.0/8": "NA", "10.1.0.0/16": "007", "fd00::/8": "7"}
    assert arrivals(build_replay(trace, NAMES, 10, mapping=mapping), 4).argmax(axis=1).tolist() == [
        1,
        0,
        1,
        2,
    ]


@pytest.mark.parametrize("name", ["of:000000000000000a", "openflow:10", "10", "s10", "0xA"])
def test_datapath_ids_match_across_spellings(tmp_path, name):
    trace = trace_of(tmp_path, "time,dpid\n0.5,000000000000000a\n")
    assert build_replay(trace, ["openflow:16", name], 10).totals(0, 100).tolist() == [0, 1]


def test_an_unknown_switch(tmp_path):
    trace = trace_of(tmp_path, "time,switch\n0.1,NA\n0.2,07\n")
    with pytest.raises(InputError, match=r"trace: line 3: switch '07' is not in the network.*traffic\.map"):
        build_replay(trace, NAMES, 10)
    assert build_replay(trace, NAMES, 10, spread=[0, 1, 0]).totals(0, 100).tolist() == [0, 2, 0]
    assert build_replay(trace, NAMES, 10, mapping={"07": "7"}).totals(0, 100).tolist() == [1, 0, 1]


def test_an_accent_matches_however_it_is_stored(tmp_path):
    trace = trace_of(tmp_path, "slot,switch\n0,Zu\u0308rich\n")
    assert build_replay(trace, ["a", "Z\u00fcrich"], 10).totals(0, 1).tolist() == [0, 1]


@pytest.mark.parametrize("options", [{}, {"spread": [1, 1, 1]}, {"spread": [1, 1, 1], "scale": 300_000}])
def test_requests_keep_their_own_instants(tmp_path, options):
    trace = trace_of(tmp_path, "time,switch\n0.0175,7\n0.0125,NA\n0.0031,007\n3.0009,NA\n")
    replay = build_replay(trace, NAMES, 10, **options)
    slot, offset, switch = replay.instants(0, replay.slots)
    assert replay.timed
    assert (slot + offset)[:: options.get("scale", 1)] == pytest.approx([0.31, 1.25, 1.75, 300.09])
    counted = np.bincount(slot * 3 + switch, minlength=3 * replay.slots)
    assert np.array_equal(counted.reshape(-1, 3), arrivals(replay, 400))
    assert replay.skipping(1).instants(0, 1).offset[[0, -1]] == pytest.approx([0.25, 0.75])


def test_instants_are_spread_over_a_coarse_clocks_step(tmp_path):
    trace = trace_of(tmp_path, "time\n" + "".join(f"{n / 1000:.3f}\n" * 500 for n in (2, 13, 27)))
    replay = build_replay(trace, ["a"], 10)
    offset = replay.instants(1, 2).offset
    assert offset == pytest.approx(np.linspace(0.3, 0.4, 500), abs=0.01)
    assert np.array_equal(offset, replay.instants(0, 3).offset[500:1000])
    assert not build_replay(trace_of(tmp_path, "time\n1\n2\n"), ["a"], 10).timed
