import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftplane import load_scenario, simulate
from driftplane.errors import InputError
from driftplane.traffic import bursts, drift

ROWS = np.array([[100, 0, 300], [500, 200, 300], [0, 400, 900], [200, 100, 0]])


@pytest.fixture
def scenario(tmp_path):
    def make(content=None, switches="abc", events=(), run=None, **traffic):
        (tmp_path / "costs").write_text("switch,near\n" + "".join(f"{name},1\n" for name in switches))
        rows = "".join(f"{2 * at},{','.join(map(str, row))}\n" for at, row in enumerate(ROWS))
        (tmp_path / "series").write_text(content or "time,a,b,c\n" + rows)
        traffic = {"file": str(tmp_path / "series")} | traffic
        return load_scenario(
            {
                "network": {"costs": str(tmp_path / "costs")},
                "controllers": {"capacity": 100},
                "traffic": {key: value for key, value in traffic.items() if value is not None},
                "events": list(events),
                "run": run or {},
            }
        )

    return make


def slot_rates(scenario):
    phases = scenario.world.phases(0, scenario.slots)
    return np.concatenate([np.tile(each.rates, (each.stop - each.start, 1)) for each in phases])


def drawn(scenario, step=1000):
    source, out = scenario.arrivals(), np.empty((scenario.slots, len(scenario.rates)), np.int32)
    for start in range(0, len(out), step):
        source.fill(start, out[start : start + step])
    return out


def test_a_series_plays_as_measured(scenario):
    played = scenario()
    assert (played.slots, played.warmup) == (800, 0)
    assert slot_rates(played) == pytest.approx(np.repeat(ROWS / 200, 200, axis=0))
    assert played.rates == pytest.approx(ROWS.mean(axis=0) / 200)


@given(st.integers(1, 9), st.integers(0, 3), st.integers(1, 60), st.integers(0, 20), st.integers(1, 20))
def test_every_view_of_the_rates_agrees_with_the_rows(scenario, pace, skip, slots, at, length):
    flash = {"kind": "flash", "at": at, "until": at + length, "factor": 3, "switches": ["b"]}
    played = scenario(slots_per_row=pace, skip=skip, events=[flash], run={"slots": slots})
    expected = np.array([ROWS[(slot + skip) // pace % 4] / 200 for slot in range(slots)])
    expected[at : at + length, 1] *= 3
    assert slot_rates(played) == pytest.approx(expected)
    assert played.rates == pytest.approx(expected.mean(axis=0))
    edges = np.append(np.arange(0, slots, 7), slots)
    means = np.add.reduceat(expected, edges[:-1]) / np.diff(edges)[:, None]
    assert played.world.loads(edges) == pytest.approx(means)


@pytest.mark.parametrize("slot_ms", [7, 4000])
def test_rows_that_do_not_fit_the_slots_keep_their_requests(scenario, slot_ms):
    played = scenario(run={"slot_ms": slot_ms})
    assert slot_rates(played).sum(axis=0) == pytest.approx(ROWS.sum(axis=0), rel=0.005)


def test_the_busiest_hundredth_is_scaled_to_a_share_of_capacity(scenario):
    loads = np.random.default_rng(1).integers(1, 1000, 500)
    loads[7] = 10**6
    content = "time,a\n" + "".join(f"{60 * at},{each}\n" for at, each in enumerate(loads))
    played = scenario(content, peak_utilization=0.8, slots_per_row=1)
    assert np.quantile(slot_rates(played).sum(axis=1), 0.99) == pytest.approx(80)
    assert played.changed({"controllers.capacity": 50}).load == pytest.approx(played.load / 2)
    assert scenario(content, utilization=0.3).load == pytest.approx(30)


@pytest.mark.parametrize("pace", [1, 2500])
@pytest.mark.parametrize("process", ["poisson", "pareto", "empirical", "bursty"])
def test_any_process_follows_the_rows_however_blocks_are_cut(scenario, process, pace):
    played = scenario(process=process, slots_per_row=pace, scale=10, run={"slots": 100_000})
    counts, row = drawn(played), np.arange(100_000) // pace % 4
    assert np.array_equal(counts, drawn(played, 777))
    means = np.array([counts[row == at].mean(axis=0) for at in range(4)])
    assert means == pytest.approx(ROWS / 20, rel=0.12 if process == "bursty" else 0.04)


@pytest.mark.parametrize("process", ["poisson", "bursty"])
def test_the_engine_gets_the_same_arrivals(scenario, process):
    played = scenario(process=process, slots_per_row=3, run={"slots": 100, "warmup": 10})
    assert simulate(played, "static").arrived == drawn(played).sum()


@pytest.mark.parametrize(
    ("switches", "keys", "expected"),
    [
        ("cxba", {}, [1500, 0, 700, 800]),
        ("xy", {}, [2300, 700]),
        ("wxyz", {}, [400, 700, 1500, 400]),
        ("abc", {"spread": True}, [1000, 1000, 1000]),
        ("xy", {"spread": True, "map": {"a": "x"}}, [1900, 1100]),
        ("ab", {"map": {"c": "a"}}, [2300, 700]),
    ],
)
def test_columns_find_their_switches(scenario, switches, keys, expected):
    assert slot_rates(scenario(switches=switches, **keys)).sum(axis=0) == pytest.approx(expected)


def test_counts_are_replayed_unless_a_key_asks_for_rates(scenario):
    content = "time,switch,requests\n0,a,50\n5,a,150\n10,b,100\n15,a,20\n"
    assert drawn(scenario(content)).sum(axis=0).tolist() == [220, 100, 0]
    assert drawn(scenario(content, skip=1000)).sum(axis=0).tolist() == [20, 100, 0]
    assert slot_rates(scenario(content, series=True))[::500, 0] == pytest.approx([0.1, 0.3, 0, 0.04])
    assert scenario(content, slots_per_row=2).slots == 8
    assert scenario(content, scale=10**6, run={"slot_ms": 1000}).workload.series


def test_a_long_series_is_played_faster_and_says_so(scenario):
    content = "time,a\n0,5\n86400,9\n"
    assert scenario(content).slots == 500_000
    assert "34.6 times as fast" in scenario(content).notes[-1]
    assert scenario(content, slots_per_row="measured").slots == 17_280_000


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"switches": "abx"}, "switch 'c' is not in the network"),
        ({"skip": 800}, "leaves none"),
        ({"utilization": 0.5, "peak_utilization": 0.5}, "cannot be given with"),
        ({"scale": 2, "peak_utilization": 0.5}, "has no effect"),
        ({"file": None, "slots_per_row": 5}, "only to a series"),
        ({"content": "time\n0.1\n0.25\n", "process": "pareto"}, "interval_s adds"),
        ({"content": "time,a (Mbit/s)\n0,5\n60,7\n"}, "measures mbit, not requests"),
        ({"content": "time,a\n0,0\n60,0\n"}, "holds no requests"),
    ],
)
def test_refusals(scenario, keys, cause):
    with pytest.raises(InputError, match=cause):
        scenario(**keys)


def test_measured_bursts_give_each_switch_the_traces_ups_and_downs(scenario, tmp_path):
    (tmp_path / "flows").write_text("time\n0.001\n0.002\n0.003\n0.041\n0.081\n")
    played = scenario(file=None, rate=1e6, bursts=str(tmp_path / "flows"), burst_ms=20, run={"slots": 16})
    turns = [np.roll([3, 3, 0, 0, 1, 1, 0, 0] * 2, shift).tolist() for shift in range(8)]
    columns = np.rint(drawn(played, 5) / 1e6).T.tolist()
    assert all(each in turns for each in columns)
    assert len(set(map(tuple, columns))) > 1


def test_bursts_have_the_variance_of_their_formula():
    factors = np.empty((20_000, 100))
    bursts.FittedBursts(100, 10, 1, np.random.default_rng(1)).fill(0, factors)
    assert factors.mean() == pytest.approx(1, abs=0.03)
    lives, variances = bursts.LEVELS.T
    for slots in 1, 10, 100:
        share = (np.arange(10_000) + 0.5) / 10_000
        covariance = np.prod(1 + variances * np.exp(-share[:, None] * slots * 10 / lives), axis=1) - 1
        measured = factors.reshape(-1, slots, 100).mean(axis=1).var()
        assert measured == pytest.approx(np.mean(2 * (1 - share) * covariance), rel=0.1)


def test_bursty_is_as_bursty_as_the_measured_flow_starts(scenario, shared_data):
    times = np.loadtxt(shared_data / "traffic" / "datacenter_flow_starts.csv", skiprows=1)
    steady = "time,a,b,c\n0,8910,8910,8910\n100,8910,8910,8910\n"
    counts = drawn(scenario(steady, process="bursty"))
    for slots in 1, 10, 100:
        real, made = (
            np.bincount((times * 100 / slots).astype(int))[:-1],
            counts.reshape(-1, slots, 3).sum(axis=1),
        )
        assert np.mean(made.var(axis=0) / made.mean(axis=0)) == pytest.approx(
            real.var() / real.mean(), rel=0.25
        )


def test_bursty_drifts_and_keeps_the_stated_mean(scenario):
    played = scenario(file=None, process="bursty", rate=20)
    assert played.rates == pytest.approx(20)
    assert (slot_rates(played).std(axis=0) > 2).all()
    assert drawn(played)[played.warmup :].mean() == pytest.approx(20, rel=0.15)
    assert drift.week(5, np.random.default_rng(0)).mean(axis=0) == pytest.approx(1)


@pytest.mark.parametrize("name", ["abilene_5min_mbps.csv", "cesnet_10min_flows.csv"])
def test_the_measured_series_run_as_they_are(cli, shared_data, tmp_path, name):
    (tmp_path / "s.toml").write_text(
        '[network]\nfile = "topohub:sndlib/abilene"\nmetric = "latency"\n[controllers]\ncount = 3\n'
        f'capacity = 100\n[traffic]\nfile = "{shared_data}/series/{name}"\npeak_utilization = 0.8\n'
        "slots_per_row = 2\n"
    )
    assert cli("compare", tmp_path / "s.toml", "--jobs", 1).status == 0
    total = np.genfromtxt(shared_data / "series" / name, delimiter=",", skip_header=1)[:, 1:].sum(axis=1)
    rates = slot_rates(load_scenario(tmp_path / "s.toml")).sum(axis=1)
    assert rates[::2] == pytest.approx(total * 240 / np.quantile(total, 0.99))
