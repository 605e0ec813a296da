"""The files in version1/ were written, or checked, by the first release of the formats. They are never updated."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import driftplane
from driftplane.experiments.journal import journal_beside


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("version1"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def assert_holds(new, old):
    """Every key of `old`, at any depth, is in `new` with the same value."""
    if isinstance(old, dict):
        for key in old:
            assert_holds(new[key], old[key])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == old


def test_results_open_whole_and_can_be_saved_again():
    results = driftplane.load_results("results.json")
    assert {(each.setup_ms, each.hindsight_cost, each.yielded) for each in results} == {(None, None, None)}
    driftplane.save_results(results, "again.json")
    assert_holds(*(json.loads(Path(name).read_text()) for name in ("again.json", "results.json")))


def test_a_csv_keeps_every_column_and_its_spelling():
    driftplane.save_results(driftplane.load_results("results.json"), "again.csv")
    new, old = (
        list(csv.DictReader(Path(name).read_text().splitlines())) for name in ("again.csv", "results.csv")
    )
    assert_holds(new, old)
    assert new[0]["setup_ms.mean"] == ""


def test_the_scenario_means_what_it_did():
    scenario, old = driftplane.load_scenario("scenario.toml"), driftplane.load_results("results.json")[1]
    assert_holds(scenario.tables, old.scenario)
    new = driftplane.simulate(scenario, "static")
    assert (new.arrived, new.dropped, new.destinations) == (old.arrived, old.dropped, old.destinations)
    assert (new.cost, new.optimal_cost, new.backlog) == pytest.approx(
        (old.cost, old.optimal_cost, old.backlog)
    )


def test_the_proxy_file_opens(cli):
    outcome = cli("serve", "proxy.toml", "--check")
    assert (outcome.status, outcome.stderr) == (0, "")


def test_a_journal_opens_whole():
    entry = json.loads(Path("sweep.json.journal").read_text().splitlines()[1])
    with journal_beside("sweep.json", {entry["key"]}) as journal:
        assert_holds(journal.results[entry["key"]].model_dump(), entry["result"])


def test_a_journal_of_the_first_waterfill_is_not_mixed_with_todays(cli):
    sweep = "sweep", "scenario.toml", "-p", "waterfill", "-V", 1, "--seeds", 2, "--json"
    resumed = cli(*sweep, "-o", "sweep.json")
    assert "taking over 0 of 2 runs; ignoring 1 " in resumed.stderr
    assert resumed.json == cli(*sweep).json
