"""Files that differ by a word or a column from one that means something else."""

import json

import numpy as np
import pytest

from driftplane import InputError, inspect, read_network
from driftplane.traffic.readers import read_trace

pytestmark = pytest.mark.filterwarnings("ignore::driftplane.errors.InputWarning")

START = 1_741_000_200
COUNTS = np.random.default_rng(0).integers(100, 900, (12, 3)).tolist()
TOTAL = int(np.sum(COUNTS))
MOMENTS = np.random.default_rng(1).exponential(0.5, 60).cumsum().round(4).tolist()
LINKS = [("ash", "elm", 4), ("elm", "oak", 9), ("oak", "yew", 6), ("yew", "ash", 3), ("elm", "yew", 5)]
NODES = ["ash", "elm", "oak", "yew"]


def table(header, rows, separator=","):
    return header + "\n" * bool(header) + "".join(separator.join(map(str, row)) + "\n" for row in rows)


def wide(header, cells=lambda row: row):
    return table(header, ([START + 60 * at, *cells(row)] for at, row in enumerate(COUNTS)))


def long(header, *more, total=False):
    rows = ([*row, sum(row)] if total else row for row in COUNTS)
    named = (zip(["a", "b", "c", "TOTAL"], row, strict=False) for row in rows)
    return table(header, ([START + 60 * at, *each, *more] for at, row in enumerate(named) for each in row))


def log(header, cell):
    return table(header, ([time, "abc"[at % 3], cell(at)] for at, time in enumerate(MOMENTS)))


def matrix(corner, separator=","):
    rows = ([name, *(10 * abs(at - other) for other in range(4))] for at, name in enumerate(NODES))
    return table(separator.join([corner, *NODES]), rows, separator)


@pytest.fixture
def file(tmp_path):
    def write(text, name="file"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


TRACES = {
    "an hour in the cells": (wide("time,a,b,c", lambda row: [f"{60 * n} req/h" for n in row]), TOTAL),
    "a title": ("Packet-ins per second\n" + wide("time,a,b,c"), 60 * TOTAL),
    "kpps": (wide("time,a [kpps],b [kpps],c [kpps]"), 60_000 * TOTAL),
    "k req/s": (wide("time,a (k req/s),b (k req/s),c (k req/s)"), 60_000 * TOTAL),
    "thousands": (long("time,switch,requests (thousands)"), 1000 * TOTAL),
    "a minute": (long("time,switch,requests_per_min"), TOTAL),
    "half a minute": (long("time,switch,requests per 30 seconds"), 2 * TOTAL),
    "a column of units": (long("time,switch,requests,unit", "req/s"), 60 * TOTAL),
    "a sum by any name": (wide("time,a,b,c,Gesamt", lambda row: [*row, sum(row)]), TOTAL),
    "other lines": (wide("time,a,b,c,Average,Capacity", lambda row: [*row, sum(row) // 3, 5000]), TOTAL),
    "rows of totals": (long("time,switch,requests", total=True), TOTAL),
    "made-up multiples": (wide("time,a,b,c", lambda row: [sum(row) * n for n in (1, 2, 3)]), 6 * TOTAL),
    "two clocks": (wide("time,epoch,a,b,c", lambda row: [START, *row]), TOTAL),
    "number of": (long("time,switch,number_of_packet_ins"), TOTAL),
    "table misses": (long("time,switch,table_misses"), TOTAL),
    "to the controller": (long("time,switch,requests_to_controller"), TOTAL),
    "counts in K": (wide("time,a,b,c", lambda row: [f"{(n + 1000) / 1000}K" for n in row]), TOTAL + 36_000),
    "host names": (long("time,hostname,packet_ins"), TOTAL),
    "other counters": (long("time,switch,packet_ins,packet_outs,flow_mods", 7, 8), TOTAL),
    "each request's latency": (log("time,switch,latency_ms", lambda at: at / 7), 60),
    "each request's tenant": (log("time,switch,tenant", lambda at: at % 5), 60),
    "a ramp": (table("time,switch,requests", ((t, s, 10 * t) for t in range(1, 9) for s in "abc")), 1080),
}


@pytest.mark.parametrize("way", TRACES)
def test_three_switches_requests(file, way):
    found = inspect(file(TRACES[way][0]))
    assert (found["requests"], found["switches"]) == (TRACES[way][1], 3)


REFUSALS = {
    "times in the cells": (wide("time,a,b,c", lambda row: [f"{n} ms" for n in row]), "would go unused"),
    "shares in the cells": (wide("time,a,b,c", lambda row: [f"{n / 10}%" for n in row]), "would go unused"),
    "the rate of polls": ("# sample rate 1/min\n" + wide("time,a,b,c"), "state which"),
    "a table's size": (long("time,switch,active_flows"), "would go unused"),
    "a queue": (long("time,switch,queue_length"), "would go unused"),
    "polled sizes": (long("time,switch,size"), "would go unused"),
    "a gauge": (wide('time,up{sw="a"},up{sw="b"},up{sw="c"}'), "does not seem to count"),
    "a title's multiple": ("Requests (thousands)\n" + wide("time,a,b,c"), "gives a multiple"),
    "pings": (long("time,switch,latency_ms"), "would go unused"),
    "unknown numbers": (log("time,switch,Menge", lambda at: at), "would go unused"),
    "messages": (log("time,switch,type", lambda at: ["PACKET_IN", "FLOW_MOD"][at % 2]), "beside packet-ins"),
    "turned": ("switch,2025-03-01,2025-03-02,2025-03-03\na,1,2,3\nb,4,5,6\n", "across the top"),
    "gaps": (table("", np.diff(MOMENTS).round(4)[:, None]), "do not look like times"),
    "rates": (table("", ([1000.5 + n] for row in COUNTS for n in row)), "do not look like times"),
    "tshark": (table("", ([f"7 {t:.6f} 10.0.0.1 → 10.0.0.2 TCP 66"] for t in MOMENTS)), "list of packets"),
    "tcpdump": (table("", ([f"{t:.6f} IP a.1 > b.2: Flags [.]", " ack 1"] for t in MOMENTS)), "list of packets"),
    "bandwidths": (matrix("Mbps"), "not of latencies"),
    "names, then links": ("0 ash\n1 elm\n2 oak\n#\n0 1\n1 2\n2 0\n", "names and then links"),
    "an inventory": (table("switch,site", ((f"s{n}", NODES[n % 2]) for n in range(9))), "'site' of each node"),
}  # fmt: skip


@pytest.mark.parametrize("way", REFUSALS)
def test_refusals(file, way):
    with pytest.raises(InputError, match=REFUSALS[way][1]):
        inspect(file(REFUSALS[way][0]))


def test_a_files_name_may_give_the_unit_or_cast_doubt(file):
    assert inspect(file(wide("time,a,b,c"), "Packet-in rate-data.csv"))["requests"] == 60 * TOTAL
    fractions = wide("time,a,b,c", lambda row: [n + 0.5 for n in row])
    assert "gives no unit" in " ".join(inspect(file(fractions))["notes"])
    assert "not requests" in " ".join(inspect(file(fractions, "CPU usage.csv"))["notes"])


def test_naming_the_times_alone_does_not_make_a_series_single_requests(file):
    path = file(wide("Zeit,a,b,c"))
    with pytest.raises(InputError, match='state the format "wide"'):
        inspect(path, columns={"time": "Zeit"})
    assert inspect(path, format="wide", columns={"time": "Zeit"})["requests"] == TOTAL
    assert inspect(path, format="csv", columns={"time": "Zeit"})["requests"] == len(COUNTS)


def test_every_slot_and_switch_in_whole_numbers_is_read_when_given_as_traffic(file):
    assert (
        read_trace(file(table("", ((slot, switch, 2) for slot in range(3) for switch in (7, 8, 9))))).requests
        == 18
    )


def test_zeeks_connections_may_have_fields_of_a_sites_own(file):
    shared = {"ts": START, "id.orig_h": "10.0.0.1", "id.resp_h": "10.0.0.2", "proto": "udp"}
    more = [{"site": "x"}, {"vlan": 3}, {"query": "a"}, {"analyzer": "DNS"}, {"facility": "USER"}]
    assert inspect(file("\n".join(json.dumps(shared | each) for each in more)))["requests"] == 2


def test_a_flow_log_behind_its_logs_own_times_loses_its_empty_rows(file):
    start, span = "2025-03-03T11:10:00.000Z 2 111122223333 eni-1", f"{START} {START + 60}"
    flow = f"{start} 10.0.0.1 10.0.0.2 20 22 6 2 99 {span} ACCEPT OK\n"
    assert inspect(file(f"{start} - - - - - - - {span} - NODATA\n" + 3 * flow))["requests"] == 3


@pytest.mark.parametrize(
    ("text", "total_ms"),
    [
        (table("src,dst,latency,unit", ((*link, "us") for link in LINKS)), 0.027),
        (table("src,dst,two_way_delay_ms", LINKS), 13.5),
        (table("", ((a, b, "10Gbps", f"{n}ms", 0) for a, b, n in LINKS), " "), 27),
        (table("", ((*link, 1000) for link in LINKS), " "), None),
        (table("", ((*link, "fibre") for link in LINKS), " "), None),
        (table("", ((NODES.index(a), NODES.index(b), n, 1000) for a, b, n in LINKS), " "), None),
    ],
)
def test_links_with_more_beside_them(file, text, total_ms):
    network = read_network(file(text))
    assert (len(network.nodes), len(network.links)) == (4, 5)
    assert network.link_ms is None if total_ms is None else sum(network.link_ms) == pytest.approx(total_ms)


def test_a_link_whose_unit_is_not_understood_has_no_latency(file):
    network = read_network(file("src,dst,delay,unit\na,b,4000,us\nb,c,3000,?\n"))
    assert network.link_ms == pytest.approx([4, np.nan], nan_ok=True)


def test_a_unit_in_a_matrixs_corner_heads_no_times(file):
    assert inspect(file(matrix("RTT (us)", "\t")))["nodes"] == 4
