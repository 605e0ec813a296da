import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftplane.errors import InputError
from driftplane.files.formats import Stated
from driftplane.traffic.readers import collecting, objects, read_trace
from driftplane.traffic.series import Series, as_series

START = 1_738_573_200
COUNTS = [[600, 1200], [1800, 300], [900, 600]]
"""Two switches' requests in three minutes."""


def read(tmp_path, content, stated=None, **options):
    (tmp_path / "export").write_text(content, encoding="utf-8")
    found = read_trace(tmp_path / "export", stated or Stated(), **options)
    return found if isinstance(found, Series) else as_series(found)


def wide(header, rows, separator=","):
    lines = [separator.join([f"2025-02-03 09:0{at}:00", *map(str, row)]) for at, row in enumerate(rows)]
    return "\n".join([header, *lines])


def long(header, rows, line="{time},{name},{value}"):
    cells = [
        (START + 60 * at, name, value)
        for at, row in enumerate(rows)
        for name, value in zip("ab", row, strict=True)
    ]
    return "\n".join([header, *(line.format(time=t, name=n, value=v) for t, n, v in cells)])


def answer(*series, step=60):
    result = [
        {"metric": labels, "values": [[START + step * at, str(each)] for at, each in enumerate(values)]}
        for labels, values in series
    ]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


RATES = [[10, 20], [30, 5], [15, 10]]
TOTALS = [[1000, 50], [1600, 1250], [3400, 300], [4300, 900]]
"""The second counter starts again once."""
NAMED = {"__name__": "of_packet_ins_total", "instance": "faucet:9302"}


@pytest.mark.parametrize(
    ("content", "reading"),
    [
        (wide('"Time","a","b"', COUNTS), "counts"),
        (wide(",a,b", COUNTS), "counts"),
        (wide("time,a,b,remark", [[*row, "fine"] for row in COUNTS]), "counts"),
        (wide("time,a,b,Total", [[*row, sum(row)] for row in COUNTS]), "counts"),
        (wide("time,a->b,a->c,b->a", [[a - 100, 100, b] for a, b in COUNTS]), "counts"),
        (wide("sep=;\nTime;a;b", [["600", "1.2 K"], ["1.80 K", "300"], ["900", "600"]], ";"), "counts"),
        (wide("Time,a (req/s),b (req/s)", RATES), "rates"),
        (wide("Time,a packet-in rate,b packet-in rate", RATES), "rates"),
        (wide("Time,a [1/min],b [1/min]", COUNTS), "rates"),
        (wide("Time,a,b", [[f"{each} ops/s" for each in row] for row in RATES]), "rates"),
        (wide('Time,"x_total{dpid=""a""}","x_total{dpid=""b""}"', TOTALS), "counters"),
        (long("time,switch,packet_in_count", COUNTS), "counts"),
        (long("time,__name__,switch,value", TOTALS, "{time},x_total,{name},{value}"), "counters"),
        (long("time,switch,packet_ins_per_second", RATES), "rates"),
        (long("time,switch,requests_total", TOTALS), "counters"),
        (long("time,switch,increase(x[5m])", np.multiply(COUNTS, 5)), "rates"),
        (long("Series;Time;Value", RATES, "{name} pps;{time}000;{value}"), "rates"),
        (
            answer(*(({"switch": n}, each) for n, each in zip("ab", np.transpose(RATES), strict=True))),
            "rates",
        ),
        (
            answer(
                (NAMED | {"dp_name": "a", "dp_id": "0x1", "port": "1"}, [0, 600, 2000, 2900]),
                (NAMED | {"dp_name": "a", "dp_id": "0x1", "port": "2"}, [7, 7, 407, 407]),
                (NAMED | {"dp_name": "b", "dp_id": "0x2", "port": "1"}, np.transpose(TOTALS)[1]),
            ),
            "counters",
        ),
    ],
    ids=range(19),
)
def test_the_same_traffic_exported_many_ways(tmp_path, content, reading):
    series = read(tmp_path, content)
    assert (series.switches, series.interval, series.reading) == (("a", "b"), 60, reading)
    assert series.values == pytest.approx(np.array(COUNTS))
    assert any("because" in note for note in series.notes)


@given(st.integers(0, 2**32), st.integers(40, 80), st.booleans())
def test_counters_are_told_from_counts_by_their_shape(tmp_path, seed, rows, resets):
    counts = np.random.default_rng(seed).poisson([500, 3000], (rows, 2))
    totals = np.vstack([[0, 0], counts.cumsum(axis=0)])
    if resets:
        totals[20:, 1] -= totals[19, 1]
    for table, reading in (counts, "counts"), (totals, "counters"):
        series = read(tmp_path, long("time,switch,packet_ins", table))
        assert series.reading == reading
        assert series.values == pytest.approx(counts)


def test_a_sawtooth_of_counts_stays_counts(tmp_path):
    counts = np.outer(1 + np.arange(60) % 7, [100, 300])
    assert read(tmp_path, long("time,switch,requests", counts)).values.tolist() == counts.tolist()


def test_late_polls_and_gaps_keep_a_counters_total(tmp_path):
    content = (
        "time,switch,x_total\n0,a,0\n10.2,a,102\n20,a,200\n50,a,500\n60,a,600\n3,b,5\n13,b,25\n23,b,45\n"
    )
    series = read(tmp_path, content)
    assert series.values[:, 0] == pytest.approx(100)
    assert series.values[:, 1] == pytest.approx([14, 20, 6, 0, 0, 0])


def test_missing_samples_are_no_requests_and_are_named(tmp_path):
    series = read(tmp_path, wide("Time,a,b", [[1.5, "null"], ["", 2], [1, 1], [1, 1], [1, 1]]))
    assert series.values[:3] == pytest.approx(np.array([[90, 0], [0, 120], [60, 60]]))
    assert "2 samples are missing" in series.notes[-1]


def test_answers_that_overlap_are_joined(tmp_path):
    first, second = answer(({"dpid": "1"}, [1, 2])), answer(({"dpid": "1"}, [1, 2, 3]))
    assert read(tmp_path, f"{first}\n{second}").values.ravel() == pytest.approx([60, 120, 180])


def test_what_the_user_states_overrules_the_looks(tmp_path):
    assert read(tmp_path, wide("time,a,b", RATES), values="rates").values.tolist() == COUNTS
    assert read(tmp_path, wide("time,a,b", COUNTS), interval_s=180).values.tolist() == [[3300, 2100]]
    odd = long("Zeit,Ort,Fehler,Menge", COUNTS, "{time},{name},7,{value}")
    for columns in (
        {"time": "Zeit", "switch": "Ort", "requests": "Menge"},
        {"time": 1, "switch": 2, "requests": 4},
    ):
        assert read(tmp_path, odd, Stated(columns=columns), values="counts").values.tolist() == COUNTS
    assert read(tmp_path, "a,b\n5,6\n7,8\n", Stated("wide"), interval_s=2).duration == 4
    by_leaf = answer(({"leaf": "a", "job": "x"}, [1, 2]), ({"leaf": "b", "job": "x"}, [1, 2]))
    assert read(tmp_path, by_leaf, Stated(columns={"switch": "leaf"})).switches == ("a", "b")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (long("time,switch,value", COUNTS), "counts for each interval or rates; state which"),
        (long("time,switch,requests", [[1.5, 2], [3, 1]]), "counts for each interval or rates"),
        (long("time,switch,packet_ins", np.outer(range(1, 9), [10, 20])), "may be a rising load"),
        (long("time,switch,bytes", COUNTS), "under 'bytes' would go unused"),
        (long("time,switch,in,out", COUNTS, "{time},{name},{value},1"), "would go unused"),
        (wide("time,cpu,memory", RATES), "would go unused"),
        (wide("time,s1_packets,s1_bytes", RATES), "different units"),
        (wide("time,a,b", [["1.200", 300], [900, "2.050"]]), "may mark thousands"),
        (long("time,switch,packet_in_count", [["", ""]] * 2), "holds no values"),
        (long("time,switch,packets", COUNTS, "{time}.137,{name},{value}"), "steady pace"),
        (long("time,dpid,packet_ins", 20_000 + np.outer(range(4), [403, 300])), "may be a rising load"),
        (long("metric,switch,time,value", RATES, "cpu,{name},{time},{value}.5"), "does not seem to count"),
        (wide("", [[n, 7] for n in (500, 420, 610, 380)]), "is not recognised"),
        (long("", COUNTS, "5 eni-1 10.0.0.1 10.0.0.2 {time}"), "is not recognised"),
        ("time,host,rtt_ms\n0.1,a,3.5\n0.7,b,4\n", "would go unused"),
        ("time,level,message\n0.1,INFO,up\n", "a program's log"),
        (wide("time,a,a", RATES), "two columns are headed 'a'"),
        (wide("time,a,b", [[1, 2], [3, -4]]), "line 3: the value '-4' is negative"),
        (wide("time,a,b", [[1, 2], [3, 4, 5]]), "line 3: has 4 cells"),
        (wide("time,a,b", [[1, 2]]), "needs two or more"),
        ("time,a,b\n0.1,1,2\n0.15,3,1\n0.9,2,2\n4,1,1\n", "steady pace"),
        ("time,switch,rate\n0,a,1\n0,a,2\n60,a,1\n", "two different values for 'a'"),
        (answer(({"__name__": "go_goroutines"}, [1, 2])), "does not seem to count requests"),
        (answer(({"__name__": "node_cpu_seconds_total"}, [1, 2])), "does not seem to count requests"),
        (answer(({"__name__": "a_total"}, [1, 2]), ({"__name__": "b_total"}, [1, 2])), "several metrics"),
        (answer(({"code": "200", "job": "x"}, [1, 2]), ({"code": "404", "job": "x"}, [1, 2])), "which label"),
        (answer(({}, [1, "+Inf"])), "no count or rate"),
        (answer(), "matched nothing"),
        ('{"status":"success","data":{"resultType":"vector","result":[]}}', "instant query"),
        ('{"status":"error","errorType":"bad_data","error":"too many points"}', "too many points"),
        ("# TYPE x_total counter\nx_total 5\n", "one scrape"),
    ],
    ids=range(31),
)
def test_what_is_unclear_is_asked_or_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def sndlib(minute, sent, native):
    pairs = [("a", "b", sent[0] - 1), ("a", "c", 1), ("b", "a", sent[1])]
    if native:
        demands = "".join(f"  {s}_{t} ( {s} {t} ) 1 {amount} UNLIMITED\n" for s, t, amount in pairs)
        meta = f"META (\n  granularity = 1min\n  time = 20040301-000{minute}\n  unit = MBITPERSEC\n)\n"
        return f"{meta}NODES (\n  a ( 0 0 )\n  b ( 0 1 )\n  c ( 1 1 )\n)\nLINKS (\n)\nDEMANDS (\n{demands})\n"
    demand = "<demand><source>{}</source><target>{}</target><demandValue> {} </demandValue></demand>"
    return (
        f'<network xmlns="http://sndlib.zib.de/network"><meta><time>20040301-000{minute}</time>'
        '<unit>MBITPERSEC</unit></meta><networkStructure><nodes><node id="a"/><node id="b"/><node id="c"/>'
        f"</nodes><links/></networkStructure><demands>{''.join(demand.format(*p) for p in pairs)}</demands></network>"
    )


@pytest.mark.parametrize("native", [False, True])
def test_a_folder_of_sndlib_matrices(tmp_path, native):
    for minute, sent in enumerate(RATES):
        (tmp_path / f"{9 - minute}").write_text(sndlib(minute, sent, native))
    series = read_trace(tmp_path)
    assert (series.switches, series.unit) == (("a", "b", "c"), "Mbit/s")
    assert series.values.tolist() == [[*row, 0] for row in COUNTS]


@pytest.mark.parametrize("estimates", [0, 4])
def test_matrices_one_a_line(tmp_path, estimates):
    rng = np.random.default_rng(1)
    matrices = rng.lognormal(12, 2, (12, 12)) * rng.uniform(0.8, 1.2, (5, 12, 12))
    rows = matrices.reshape(5, 144, 1) * np.append(1, np.linspace(0.5, 2, estimates))
    series = read(tmp_path, "".join(" ".join(f"{each:.7e}" for each in row.ravel()) + " \n" for row in rows))
    assert series.values / 300 == pytest.approx(matrices.sum(axis=2) - matrices.diagonal(axis1=1, axis2=2))
    assert series.unit


def test_small_matrices_must_be_stated(tmp_path):
    content = "0 1 2 3 0 4 5 6 0\n0 2 2 3 0 4 5 9 0\n"
    with pytest.raises(InputError, match="matrix-series"):
        read(tmp_path, content)
    assert read(tmp_path, content, Stated("matrix-series"), interval_s=1).values.tolist() == [
        [3, 7, 11],
        [4, 7, 14],
    ]


def test_limits(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="a series holds 25,000,000 values at most"):
        read(tmp_path, "time,a\n" + "".join(f"{at},1\n" for at in (0, 1, 2, 3, 10**8)))
    monkeypatch.setattr(collecting, "MOST_CELLS", 5)
    with pytest.raises(InputError, match="more than 5 values"):
        read(tmp_path, wide("time,a,b", COUNTS))
    monkeypatch.setattr(objects, "MOST_OBJECT", 2**20)
    with pytest.raises(InputError, match="object of more than 1 MiB"):
        read(tmp_path, answer(({}, range(100_000))))
