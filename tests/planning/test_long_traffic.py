from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftplane import load_scenario, plan, simulate, write_plan
from driftplane.planning import sampling
from driftplane.planning.load import Load
from driftplane.planning.question import ask
from driftplane.planning.sampling import Case, Setting
from driftplane.planning.search import Search


@pytest.fixture
def from_file(line, tmp_path):
    def tables(header, rows, capacity, slot_ms=10):
        (tmp_path / "traffic.csv").write_text("\n".join([header, *rows, ""]))
        changed = {"run": {"slot_ms": slot_ms}, "controllers": {"capacity": f"{capacity}/s"}}
        return line(file=str(tmp_path / "traffic.csv")) | changed

    return tables


@pytest.fixture
def counts(from_file):
    """Five-minute counts from rates a second, with a column a switch."""

    def tables(rates, capacity):
        rows = [
            f"{1714557600 + 300 * at},s{switch},{300 * rate}" for (at, switch), rate in np.ndenumerate(rates)
        ]
        return from_file("time,switch,requests", rows, capacity)

    return tables


def test_a_day_of_counts(counts):
    found = plan(counts(np.full((288, 3), 2000), 5000), 50).summary()
    assert (found["count"], found["set_by"], found["mean_rate_per_s"]) == (3, "load", pytest.approx(6000))


def test_five_busy_minutes_in_a_week_set_the_count(counts, tmp_path):
    rates = np.full((2016, 3), 1000)
    rates[1000] = 4000
    found = plan(counts(rates, 5000), 50, failures=False)
    figures = found.summary()
    assert (figures["count"], figures["set_by"], figures["sampled"]) == (3, "load", True)
    assert figures["peak"] == pytest.approx({"start_s": 300_000, "end_s": 300_300, "rate_per_s": 12_000})
    (hour,) = figures["stretches"]
    assert hour["start_s"] <= 300_000 < hour["end_s"] == hour["start_s"] + 3600
    assert 1 + figures["growth"] == pytest.approx(15 / 12, rel=0.03)
    files = write_plan(found, tmp_path / "out")
    written = load_scenario(files["scenario"])
    assert (written.slots, written.load) == (360_000, pytest.approx(hour["rate_per_s"] / 100))
    assert "3 d 11:20:00" in files["report"].read_text()


def test_static_association_is_judged_where_one_controller_peaks(counts):
    """The total is highest on the first day, but on the second one switch is more than a controller can serve."""
    rates = np.full((576, 7), 100)
    rates[100], rates[400, 6] = 1000, 5200
    found = plan(counts(rates, 5000), 50, failures=False)
    assert (found.dynamic.count, found.static.count) == (2, None) and "s6 alone" in found.static.obstacle


def hour_of_requests(from_file, shape):
    rng = np.random.default_rng(1)
    second, switch = np.divmod(
        np.repeat(np.arange(3600 * 7), rng.poisson(shape(rng) * np.ones((3600, 7))).ravel()), 7
    )
    rows = [
        f"{time:.6f},s{each}" for time, each in zip(second + rng.random(len(second)), switch, strict=True)
    ]
    return from_file("time,switch", rows, 40, slot_ms=100)


SECOND = np.arange(3600)[:, None]
SHAPES = {
    "ramp": lambda rng: 2 + 8 * SECOND / 3600,
    "short surge": lambda rng: 4 + 25.0 * (abs(SECOND - 2000) < 3),
    "bursts": lambda rng: 2 + 2 * np.minimum(rng.pareto(2, (3600, 7)), 60),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_sample_of_an_hour_gives_the_count_that_all_of_it_does(from_file, monkeypatch, shape):
    tables = hour_of_requests(from_file, SHAPES[shape])
    # The trace is small, so the sample is made small too, with no larger one to fall back on.
    monkeypatch.setattr(sampling, "_REPLAYED", [sampling._Effort(25_000, 1)])
    question = ask(tables, {}, 200, False, None, 0, sample=True)
    answer = Search(question, [Setting("greedy", 0)], None).up_to(8).answer
    assert answer._cases[None].sampled

    def whole(count):
        changes = {"controllers.sites": answer.sites[:count], "scheduler.timing": "continuous"}
        return simulate(load_scenario(tables, changes), "greedy", 0).delay_ms.p99

    assert whole(len(answer.sites)) <= 200 < whole(len(answer.sites) - 1)
    exact = Case(replace(question, sample=False), answer.indices, Setting("greedy", 0)).estimate()
    assert (exact.p99_ms, exact.sampled) == (pytest.approx(whole(len(answer.sites))), False)


def test_a_stretch_starts_with_the_queue_that_earlier_traffic_left(from_file):
    """A burst takes 50 s to clear, far longer than a stretch and its lead-in."""
    rows = [f"{slot},s0,{3010 if slot == 9000 else 4 + slot % 3}" for slot in range(100_000)]
    tables = from_file("slot,switch,requests", rows, 560)
    sampled, whole = (
        Case(ask(tables, {}, 2000, False, None, 0, sample), [0], Setting("static", None))
        for sample in (True, False)
    )
    stretch = sampling._Stretch(11_000, 11_100, 1.0)
    histogram = sampled._simulate(sampled._question.scenario_with([0]), [stretch]).histogram
    assert histogram[:, 1].sum() == pytest.approx((3005 - 0.6 * 2050) / 5.6, rel=0.02)
    assert whole.estimate().p99_ms > 2000


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(0, 9)), min_size=1, max_size=12), st.integers(1, 6))
def test_the_smooth_flow_is_a_queue_taken_slot_by_slot(steps, capacity):
    widths, rates = np.array(steps).T
    load = Load(np.append(0, widths.cumsum()), rates[:, None].astype(float), np.zeros(1), 10)
    flow, backlog = load.flow(load.rates, capacity, 3), 0
    for slot, rate in enumerate(np.repeat(rates, widths)):
        assert load.backlog_at(flow, capacity, slot) == pytest.approx([backlog])
        backlog = max(backlog + rate - capacity, 0)
