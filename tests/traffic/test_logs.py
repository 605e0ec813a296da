import gzip
import json

import numpy as np
import pytest

from driftplane import load_scenario
from driftplane.errors import InputError
from driftplane.files.formats import Sample, candidates
from driftplane.traffic.readers import FORMATS, collecting, read_trace
from driftplane.traffic.replay import build_replay


def is_trace(path):
    return bool(candidates(FORMATS, Sample(path)))


def trace_of(tmp_path, content):
    (tmp_path / "trace").write_text(content, encoding="utf-8")
    return read_trace(tmp_path / "trace")


@pytest.mark.parametrize(
    ("name", "requests", "switches"),
    [
        ("datacenter_flow_starts.csv", 18220, 1),
        ("zeek_conn_wikipedia.log", 34, 1),
        ("zeek_conn_json.log", 2, 1),
        ("nfdump171_wikipedia.csv", 57, 1),
        ("wikipedia.pcap", 34, 1),
        ("of13_lab3.pcap", 70, 3),
        ("of13_ericsson.pcapng", 2, 1),
    ],
)
def test_samples_plain_compressed_and_replayed(shared_data, tmp_path, name, requests, switches):
    packed = tmp_path / "packed"
    packed.write_bytes(gzip.compress((shared_data / "traffic" / name).read_bytes()))
    for path in (shared_data / "traffic" / name, packed):
        trace = read_trace(path)
        assert is_trace(path)
        assert (trace.requests, trace.switch_count) == (requests, switches)
    replay = build_replay(trace, ["a", "b", "c"], 10)
    assert replay.totals(0, replay.slots).sum() == requests


def test_no_sample_network_is_a_trace(shared_data):
    assert not [path for path in (shared_data / "topologies").rglob("*.*") if is_trace(path)]


@pytest.mark.parametrize(
    "content", ["1,2\n2,3\n", "switch,a\ns,1\n", "source,target\n1,2\n", "s t\nt u\n", ""]
)
def test_other_tables_are_not_traces(tmp_path, content):
    (tmp_path / "file").write_text(content)
    assert not is_trace(tmp_path / "file")


def test_published_gaps(shared_data):
    gaps = read_trace(shared_data / "traffic" / "datacenter_flow_starts.csv").gaps()
    figures = [gaps.mean(), np.median(gaps), gaps.std() / gaps.mean()]
    assert figures == pytest.approx([0.01122, 0.001674, 1.89], rel=0.003)


@pytest.mark.parametrize(
    "content",
    [
        "time,switch\n1.25,a\n0,b\n0.07,a\n",
        "Arrivals\n\nTime (s);Switch ID\n1,25;a\n0;b\n0,07;a\n",
        "time_ms,dpid\n1250,a\n0,b\n70,a\n",
        "1700000001.25,a\n1700000000,b\n1700000000.07,a\n",
        "timestamp\n1700000001250\n1700000000000\n1700000000070\n",
        "time\n1,25\n0\n0,07\n",
        "1700000001,25\n1700000000,00\n1700000000,07\n",
        "2024-05-31 14:00:01.25\n2024-05-31 14:00:00\n2024-05-31 14:00:00.07\n",
        "time\n2024-05-31T16:00:01.25+02:00\n2024-05-31T14:00:00Z\n2024-05-31 14:00:00.07\n",
        "time\n6/1/2024 12:00:00.25 AM\n5/31/2024 11:59:59 PM\n5/31/2024 11:59:59.07 PM\n",
        "date;time\n01.06.2024;00:00:00,25\n31.05.2024;23:59:59\n31.05.2024;23:59:59,07\n",
        'time\n"May 31, 2024 14:00:01.25 CEST"\n31-May-24 14:00:00 CEST\n31 May 2024 14:00:00.07 CEST\n',
        "time\n00:00:00.25\n23:59:59\n23:59:59.07\n",
        "time,switch\n1.25,a\ntime,switch\n0,b\n0.07,a\nTotal,3\n",
        "time\n45443.5833478009\n45443.5833333333\n45443.5833341435\n",
        "time\n45444.25\n45443\n45443.07\n",
        "firstSeen,proto,srcAddr,dstAddr\n1.25,6,::1,::2\n0,6,::1,::2\n0.07,6,::1,::2\nSummary: total flows: 3\n",
        "#separator ,\n#path,conn\n#fields,ts,id.orig_h\n#types,time,addr\n1.25,::1\n0,::1\n0.07,::1\n#close,x\n",
        "# sensor 1\n// rotated\n" + "".join(f'{{"ts":{ts},"id.orig_h":"::1"}}\n' for ts in (1.25, 0, 0.07)),
    ],
)
def test_the_same_times_written_many_ways(tmp_path, content):
    assert trace_of(tmp_path, content).times.tolist() == [1_250_000_000, 0, 70_000_000]
    assert is_trace(tmp_path / "trace")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time\n01/02/2024 10:00\n02/02/2024 10:00\n", "line 2: .* day or month first"),
        ("time,switch\n1,a\nsoon,b\n", "line 3: the time 'soon' is not a number"),
        ("time,switch\n1,a\n2,\n", "line 3: the switch's name is missing"),
        ("slot,switch,requests\n0,a,-1\n", "line 2: the count '-1'"),
        ("slot,switch,requests\n0.5,a,1\n", "line 2: the slot '0.5'"),
        ("slot,s1,s2\n0,x,y\n", "line 1: the column 's1' is not understood"),
        ("time\n1\n2\n1e300\n", "line 4: the time is out of range"),
        ("#path\tdns\n#fields\tts\tid.orig_h\n1\t10.0.0.1\n", "Zeek's dns log"),
        ('{"ts":1,"id.orig_h":"a"}\n' + "[" * 100_000 + "\n{}\n", "line 2: is nested too deeply"),
        ("time,switch\n1,a\n#DIV/0!,b\n", "line 3: the time '#DIV/0!'"),
        ("", "holds no rows"),
        ('{"ts":1,"id.orig_h":"a","trans_id":7}\n', "Zeek's dns log"),
        ('[{"first": "2024-05-31T14:00:00"}]', "seems to be JSON with the keys first"),
    ],
    ids=range(13),
)
def test_bad_input_names_its_place(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        trace_of(tmp_path, content)


@pytest.mark.parametrize("as_array", [False, True])
def test_zeek_json_with_iso_times(tmp_path, as_array):
    rows = [{"ts": f"2024-05-31T14:00:0{n}.5Z", "id.orig_h": f"10.0.0.{n}"} for n in (3, 1)]
    content = json.dumps(rows, indent=1) if as_array else "\n".join(map(json.dumps, rows)) + '\n{"ts":"20'
    trace = trace_of(tmp_path, content)
    assert trace.times.tolist() == [2 * 10**9, 0]
    assert [trace.addresses[at] for at in trace.source] == ["10.0.0.3", "10.0.0.1"]


def test_a_zeek_log_cut_inside_a_time(shared_data, tmp_path):
    content = (shared_data / "traffic" / "zeek_conn_wikipedia.log").read_text()
    trace = trace_of(tmp_path, content[: content.rindex("\n13004") + 6])
    assert trace.requests == 33
    assert trace.duration < 10


def test_rotated_files_share_a_clock(tmp_path):
    (tmp_path / "a").write_text("time,switch\n1700000002.5,x\n")
    (tmp_path / "b").write_text("switch,time\ny,1700000000.5\n")
    trace = read_trace([tmp_path / "a", tmp_path / "b"])
    assert (trace.times.tolist(), trace.switches) == ([2 * 10**9, 0], ("x", "y"))


def test_a_stream_of_all_zeeks_logs_gives_its_connections(tmp_path):
    rows = [{"_path": log, "ts": 1.5, "id.orig_h": "::1"} for log in ("dns", "conn", "ntp", "conn")]
    assert trace_of(tmp_path, "\n".join(map(json.dumps, rows))).requests == 2


def test_a_scenario_takes_a_list_of_traces(tmp_path):
    (tmp_path / "costs").write_text("switch,c\nx,1\ny,1\n")
    (tmp_path / "a").write_bytes(gzip.compress(b"time,switch\n1700000002.5,x\n1700000001.5,x\n"))
    (tmp_path / "b").write_text("time,switch\n1700000000.5,y\n")
    (tmp_path / "empty").touch()
    (tmp_path / "s.toml").write_text(
        '[network]\ncosts = "costs"\n[controllers]\ncapacity = 9\n[traffic]\nfile = ["a", "empty", "b"]\n'
    )
    scenario = load_scenario(tmp_path / "s.toml")
    assert (scenario.slots, scenario.workload.replay.totals(0, 201).tolist()) == (201, [2, 1])
    drawn = scenario.changed(
        {"traffic.file": None, "traffic.process": "empirical", "traffic.gaps": ["a", "b"]}
    )
    assert drawn.workload.gaps == pytest.approx(1)
    for files, cause in (
        (["a", "./a"], "listed twice"),
        (["a", "absent"], "no such file"),
        ([], "at least 1"),
    ):
        with pytest.raises(InputError, match=cause):
            scenario.changed({"traffic.file": files})


@pytest.mark.parametrize(("limit", "cause"), [("MOST_ROWS", "2 rows"), ("MOST_SWITCHES", "2 switches")])
def test_limits(tmp_path, monkeypatch, limit, cause):
    monkeypatch.setattr(collecting, limit, 2)
    with pytest.raises(InputError, match=f"more than {cause}"):
        trace_of(tmp_path, "time,switch\n1,a\n2,b\n3,c\n")
