import json

import pytest

from driftplane.errors import InputError
from driftplane.traffic.replay import build_replay
from tests.traffic.test_logs import trace_of

START = 1_738_573_200
FLOWS = [(0, "10.0.0.1", "10.9.0.1"), (2, "10.0.0.2", "10.9.0.1"), (7, "fd00::1", "fd00::2")]


def written(second, joint=" "):
    return f"2025-02-03{joint}09:00:{second:02}.000"


def nfdump_text(flows, header=True):
    top = "Date first seen   Duration Proto   Src IP Addr:Port   Dst IP Addr:Port   Packets  Bytes Flows\n"
    rows = (
        f"{written(at)} 00:00:00.200 TCP {source:>16}{mark}4000 -> {to:>16}{mark}443  3  1.2 M  1\n"
        for at, source, to in flows
        for mark in ["." if ":" in source else ":"]
    )
    return top * header + "".join(rows) + f"Time window: {written(0)} - {written(9)}\n" * header


def nfdump_json(flows, first="first", indent=1):
    rows = [
        {"type": "FLOW", first: written(at, "T"), f"src{v}_addr": source, f"dst{v}_addr": to}
        for at, source, to in flows
        for v in ["46"[":" in source]]
    ]
    return json.dumps(rows, indent=indent)


def vpc(flows, header=False):
    top = "version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes "
    top += "start end action log-status\n"
    rows = (
        f"2 1 eni-1 {source} {to} 1 2 6 5 900 {START + at} {START + 60} ACCEPT OK\n"
        for at, source, to in flows
    )
    return top * header + f"2 1 eni-2 - - - - - - - {START - 9} {START} - NODATA\n" + "".join(rows)


def google(flows):
    payloads = (
        {"connection": {"src_ip": source, "dest_ip": to}, "start_time": written(at, "T") + "123456Z"}
        | {"reporter": reporter, "src_instance": {}}
        for at, source, to in flows
        for reporter in ("SRC", "DEST")
    )
    return "\n".join(json.dumps({"jsonPayload": each}) for each in payloads)


def azure(flows, form="{},{},{},1,443,T,O,A,{},,,,", unit=1):
    tuples = [
        form.format((START + at) * unit, source, to, state) for at, source, to in flows for state in "BCE"
    ]
    return json.dumps({"records": [{"properties": {"flows": [{"flows": [{"flowTuples": tuples}]}]}}]})


def zeek(flows):
    others = [{"version": 2, "client": "SSH-2.0"}, {"proto": "tcp", "analyzer": "HTTP"}]
    rows = (
        {"ts": START + at if at else written(at, "T") + "Z", "id.orig_h": source, "id.resp_h": to} | more
        for at, source, to in flows
        for more in [{"conn_state": "SF"}, *others]
    )
    return "\n".join(map(json.dumps, rows))


@pytest.mark.parametrize(
    "content",
    [
        nfdump_text(FLOWS),
        nfdump_text(FLOWS, header=False),
        nfdump_text([*FLOWS, (9, "10.0.0.1", "10.0.0.2")]).replace(written(9), "0000-00-00 00:00:00.000", 1),
        nfdump_json(FLOWS),
        nfdump_json(FLOWS, "t_first", None),
        vpc(FLOWS),
        vpc(FLOWS, header=True),
        google(FLOWS),
        azure(FLOWS),
        azure(FLOWS, "{},{},{},1,443,6,O,{},NX,0,0,0,0", 1000),
        zeek(FLOWS),
    ],
    ids=range(11),
)
def test_the_same_flows_logged_many_ways(tmp_path, content):
    trace = trace_of(tmp_path, content)
    ends = ([trace.addresses[at] for at in each] for each in (trace.source, trace.destination))
    assert list(zip(trace.times / 1e9, *ends, strict=True)) == FLOWS
    assert (trace.requests, trace.switches) == (3, ())


def test_json_is_read_across_the_pieces_of_a_large_file(tmp_path):
    content = nfdump_json(FLOWS * 4000)
    assert trace_of(tmp_path, content).requests == 12_000
    broken = content[:900_000] + content[900_000:].replace('"FLOW"', "FLOW", 1)
    line = broken[: broken.index(": FLOW")].count("\n") + 1
    with pytest.raises(InputError, match=f"line {line}: is not valid JSON"):
        trace_of(tmp_path, broken)


@pytest.mark.parametrize(
    ("switches", "mapping", "expected"),
    [
        (["192.0.2.2", "192.0.2.1"], {}, [1, 2]),
        (["a", "b"], {"192.0.2.1": "b", "192.0.2.2": "a"}, [1, 2]),
        (["a", "b"], {}, [2, 1]),
        (["a", "b"], {"10.0.0.0/8": "b"}, [0, 3]),
    ],
)
def test_exporters_are_switches_unless_the_map_is_of_addresses(tmp_path, switches, mapping, expected):
    rows = "".join(f"{at}.25,10.0.0.1,10.0.0.2,192.0.2.{1 + at % 2}\n" for at in range(3))
    replay = build_replay(trace_of(tmp_path, "ts,sa,da,ra\n" + rows), switches, 10, mapping=mapping)
    assert replay.totals(0, replay.slots).tolist() == expected


def test_a_stray_time_is_named(tmp_path):
    rows = "".join(f"{START + at}.25\n" for at in range(9))
    trace = trace_of(tmp_path, f"time\n{rows}0\n")
    assert (trace.requests, trace.duration) == (9, 8)
    assert "1970-01-01 00:00:00 at line 11 is 55 years from the rest" in trace.notes[0]
    with pytest.raises(InputError, match="years from the rest, as are 4 more"):
        trace_of(tmp_path, f"time\n{rows}1\n2\n3\n4\n5\n")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            "No.,Time,Source,Destination,Protocol,Length,Info\n1,0.0,10.0.0.1,10.0.0.2,TCP,66,x\n",
            "list of packets",
        ),
        ("frame.time_epoch,ip.src,ip.dst,frame.len\n1.5,10.0.0.1,10.0.0.2,66\n", "list of packets"),
        (
            f"Date first seen    Duration   Src IP Addr Flows\n{written(0)} 0.4 10.0.0.1 23\n",
            "nfdump's totals",
        ),
        (nfdump_text([(0, "0.0.0.0", "0.0.0.0")]).replace("M  1", "M  397"), "nfdump's totals"),
        (nfdump_text(FLOWS[:1]).replace("2025-02-03 09", "1970-01-01 00"), "no flows with a time"),
        (nfdump_text(FLOWS).replace("10.0.0.2", "?"), "line 3: is not a flow"),
    ],
    ids=range(6),
)
def test_what_is_not_a_list_of_flows_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        trace_of(tmp_path, content)


def test_a_log_of_requests_may_describe_each(tmp_path):
    content = "time,dpid,in_port,length\n0.11,1,3,60\n0.52,2,1,1500\n0.58,1,3,60\n"
    assert trace_of(tmp_path, content).requests == 3
