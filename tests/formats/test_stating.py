"""Stating a format, columns or a unit, on the command line and in a scenario."""

import pytest

from driftplane import load_scenario


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "links.txt").write_text("1 10 ash elm 4000\n2 10 elm oak 6000\n")
    (tmp_path / "counts.csv").write_text("moment,box,seen\n0,ash,50\n1,oak,70\n")


LINKS = ["--columns", "source=3,target=4,latency=5", "--link-unit", "us"]
COUNTS = ["--columns", "time=moment,switch=box", "--columns", "requests=seen", "--values", "counts"]


def test_a_refusal_says_how_to_name_columns(cli):
    outcome = cli("inspect", "links.txt")
    assert outcome.status == 2 and "source,target" in outcome.stderr and "--columns" in outcome.stderr


def test_place_takes_them(cli):
    found = cli("place", "links.txt", "--count", 1, "--metric", "latency", *LINKS, "--json").json
    assert (found["sites"], found["worst"]) == (["elm"], 6)


def test_a_starter_keeps_what_is_stated_of_a_network_and_a_trace(cli):
    found = cli("inspect", "links.txt", *LINKS, "--starter", "net.toml", "--json").json
    assert found["latencies"] and load_scenario("net.toml").plane.switches == ("ash", "elm", "oak")
    assert cli("inspect", "counts.csv", *COUNTS, "--json").json["requests"] == 120
    assert cli("inspect", "counts.csv", "links.txt", *LINKS, *COUNTS, "--starter", "both.toml").status == 0
    assert load_scenario("both.toml").cost_unit == "ms"
    assert cli("run", "both.toml", "--policy", "greedy", "--json").json["arrived"] == 120


@pytest.mark.parametrize("unit", ["", " (Mbit/s)"])
def test_a_starter_for_a_series_runs(cli, tmp_path, unit):
    (tmp_path / "series.csv").write_text(
        f"Time,ash{unit},oak{unit}\n0,100.5,300.5\n10,200.5,400.5\n20,90.5,80.5\n"
    )
    found = cli("inspect", "series.csv", "--values", "rates", "--starter", "s.toml", "--json").json
    assert (found["rows"], found["interval_s"], found["peak_per_s"]) == (3, 10, 601)
    assert ("\npeak_utilization" in (tmp_path / "s.toml").read_text()) == bool(unit)
    assert cli("run", "s.toml", "--policy", "greedy", "--json").json["arrived"] > 0


def test_a_stated_format_overrules_a_doubt(cli, tmp_path):
    (tmp_path / "pods").write_text("1.1 1.2\n1.2 2.1\n")
    assert cli("inspect", "pods", "--format", "Edge List", "--json").json["nodes"] == 3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--format", "edgelst"], "did you mean 'edge-list'"),
        (["--columns", "sorce=1"], "did you mean 'source'"),
        (["--columns", "source=1,target=9"], "no column '9' for the target"),
        (["--columns", "source"], "ROLE=HEADING"),
        (["--format", "ryu", "--columns", "target=1"], "no columns to name"),
        (["--columns", "source=3,target=4", "--link-unit", "feet"], "no link unit 'feet'"),
    ],
)
def test_a_wrong_statement(cli, options, cause):
    outcome = cli("inspect", "links.txt", *options)
    assert outcome.status == 2 and cause in outcome.stderr


def test_the_list_of_formats(cli):
    assert {"containerlab", "cost-table", "zeek"} <= set(cli("inspect", "--formats").stdout.split())
