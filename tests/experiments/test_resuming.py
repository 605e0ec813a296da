import shutil
import signal
from pathlib import Path

import pandas
import pytest

import driftplane
from driftplane.experiments import fingerprints
from driftplane.experiments.batch import Run
from driftplane.experiments.journal import journal_beside
from tests.experiments.study import SWEEP, journalled, running, wait_until, weights_started

pytestmark = pytest.mark.usefixtures("study")
SAVING = [*SWEEP, "--jobs", "1", "-o", "out.csv"]
JOURNAL = Path("out.csv.journal")


def stop_at(cli, V, *flags):
    """Leave a journal of the runs before the one with this V."""
    failing = [Path(f"fail-{later}") for later in range(V, 5)]
    for file in failing:
        file.touch()
    assert "told to fail" in cli(*SAVING, *flags).stderr
    for file in [*failing, Path("started")]:
        file.unlink()


def replace(file, old, new):
    text = Path(file).read_text()
    assert old in text
    Path(file).write_text(text.replace(old, new, 1))


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT], ids=lambda how: how.name)
def test_a_killed_sweep_resumes_without_repeating_runs(cli, how):
    Path("hold-3").touch()
    Path("hold-4").touch()
    with running("driftplane", *SAVING, "-o", "out.json") as process:
        wait_until(lambda: 3 in weights_started())
        process.send_signal(how)
        if how == signal.SIGINT:
            # It waits for the run under way, which must end without a result.
            Path("fail-3").touch()
            Path("fail-4").touch()
        Path("hold-3").unlink()
        Path("hold-4").unlink()
        assert process.wait() != 0 and "Traceback" not in process.stderr.read()
    assert not Path("out.csv").exists()
    for file in [Path("started"), *Path().glob("fail-*")]:
        file.unlink()
    resumed = cli(*SAVING, "-o", "out.json", "--json")
    assert resumed.stderr == "out.csv.journal: taking over 2 of 4 runs\n"
    assert weights_started() == [3, 4] and not JOURNAL.exists()
    whole = cli(*SWEEP, "-o", "whole.csv", "-o", "whole.json", "--json")
    assert (whole.json, whole.stderr) == (resumed.json, "")
    for ending in ("csv", "json"):
        assert Path(f"out.{ending}").read_bytes() == Path(f"whole.{ending}").read_bytes()


def test_a_torn_line_costs_only_its_own_run(cli):
    stop_at(cli, 3)
    JOURNAL.write_bytes(JOURNAL.read_bytes()[:-40])
    stop_at(cli, 4)
    assert cli(*SAVING).stderr == "out.csv.journal: taking over 3 of 4 runs\n"
    assert weights_started() == [4]


def test_a_damaged_line_costs_only_its_own_run(cli):
    stop_at(cli, 4)
    replace(JOURNAL, '"cost"', "\0\0")
    assert "taking over 2 of 4 runs; ignoring 1 " in cli(*SAVING).stderr
    assert weights_started() == [1, 4]


@pytest.mark.parametrize(
    "change",
    [
        ("study.toml", "capacity = 6", "capacity = 7"),
        ("study.toml", "slots = 60", "slots = 60\nseed = 2"),
        ("study.toml", "[run]", "[scheduler]\ntiming = 'hidden'\n[run]"),
        ("costs.csv", "b,1,3", "b,1,4"),
        ("trace.csv", "0,b,1", "0,b,2"),
        ("mine.py", "+ noise", "- noise"),
    ],
    ids=lambda change: change[0],
)
def test_changed_inputs_are_not_reused(cli, change):
    stop_at(cli, 3)
    replace(*change)
    assert "taking over 0 of 4 runs; ignoring 2 " in cli(*SAVING).stderr
    assert weights_started() == [1, 2, 3, 4]


def test_a_changed_network_file_is_not_reused(cli):
    replace(
        "study.toml", 'costs = "costs.csv"\n[controllers]', 'file = "net.txt"\n[controllers]\nsites = ["a"]'
    )
    Path("net.txt").write_text("a b\nb c\n")
    stop_at(cli, 3)
    Path("net.txt").write_text("a b\na c\n")
    assert "taking over 0 of 4" in cli(*SAVING).stderr


def test_another_versions_runs_are_not_reused(cli, monkeypatch):
    stop_at(cli, 3)
    monkeypatch.setattr(fingerprints, "__version__", "99")
    assert "taking over 0 of 4" in cli(*SAVING).stderr


def test_runs_of_other_code_under_the_same_version_are_not_reused(tmp_path, monkeypatch):
    package = tmp_path / "package"
    shutil.copytree(Path(driftplane.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(fingerprints, "__file__", package / "experiments/fingerprints.py")
    monkeypatch.setattr(fingerprints, "_own_code", fingerprints._own_code.__wrapped__)
    runs = [Run(driftplane.load_scenario("study.toml"), "waterfill")]
    before = fingerprints.fingerprints(runs)
    assert fingerprints.fingerprints(runs) == before
    with open(package / "policies/kernel.py", "a") as file:
        file.write("CHANGED = True\n")
    assert fingerprints.fingerprints(runs) != before


@pytest.mark.parametrize(
    "change",
    [("series.csv", "\n700,4,", "\n700,5,"), ("bursts.csv", "\n0.841,", "\n0.3,")],
    ids=lambda change: change[0],
)
def test_a_series_and_its_bursts_count_by_their_contents(change):
    def key():
        return fingerprints.fingerprints([Run(driftplane.load_scenario("series.toml"), "static")])

    before = key()
    assert key() == before
    replace(*change)
    assert key() != before


def test_python_takes_over_the_runs_that_a_wider_sweep_shares(cli):
    stop_at(cli, 3)
    scenario = driftplane.load_scenario("study.toml")
    done = driftplane.sweep(scenario, ["mine.py:Noted"], [2, 5], seeds=2, output="out.csv")
    assert (done.resumed, weights_started()) == (1, [2, 5, 5])
    assert done.results == driftplane.sweep(scenario, ["mine.py:Noted"], [2, 5], seeds=2).results


def test_a_policy_edited_during_a_sweep_does_not_change_it(cli):
    before = cli(*SWEEP, "--json").json
    replace(
        "mine.py", "def prepare(self):", "def prepare(self):\n        Path('mine.py').write_text('1 / 0')"
    )
    assert cli(*SWEEP, "--jobs", 1, "--json").json == before


def test_a_class_is_never_taken_over():
    class Fixed(driftplane.Policy):
        controller = 0

        def decide(self, now):
            return [self.controller] * 3

    scenario = driftplane.load_scenario("study.toml")
    Path("folder.csv").mkdir()
    with pytest.warns(driftplane.InputWarning, match="cannot be resumed"):
        with pytest.raises(driftplane.InputError, match="not an ordinary file"):
            driftplane.sweep(scenario, [Fixed], [1], seeds=1, output=["out.csv", "folder.csv"])
        Fixed.controller = 1
        done = driftplane.sweep(scenario, [Fixed], [1], seeds=1, output="out.csv")
    assert done.results[0].destinations == [1, 1, 1]


def test_runs_outlive_an_output_that_cannot_be_written(cli):
    Path("out.csv").mkdir()
    assert cli(*SAVING).status == 2 and journalled() == 4
    Path("out.csv").rmdir()
    assert "taking over 4 of 4" in cli(*SAVING).stderr
    assert weights_started() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("my notes\n", "line 1: is not a sweep's journal"),
        ('{"kind": "driftplane sweep journal", "format_version": 2}\n', "written by a newer driftplane"),
    ],
)
def test_a_file_that_is_not_our_journal_is_left_alone(cli, text, message):
    JOURNAL.write_text(text)
    outcome = cli(*SAVING)
    assert (outcome.status, outcome.stderr.count("\n"), JOURNAL.read_text()) == (2, 1, text)
    assert message in outcome.stderr


def test_two_sweeps_do_not_share_a_journal(cli):
    with journal_beside("out.csv", ()):
        outcome = cli(*SAVING)
        assert outcome.status == 2 and "in use by another sweep" in outcome.stderr
        assert JOURNAL.exists()


def test_the_table_has_a_row_a_run_and_a_column_for_each_grid_key(cli):
    grid = ["controllers.capacity=[5,6],[7,8]", "switches.cost=1.5,9", "switches.devolution=true,false"]
    printed = cli(*SAVING, *(f"--grid={axis}" for axis in grid), "--json").json
    table = pandas.read_csv("out.csv")
    keys = [f"scenario.{axis.partition('=')[0]}" for axis in grid]
    assert table.groupby([*keys, "policy", "V", "seed"]).size().tolist() == [1] * 32
    assert [set(table[key]) for key in keys] == [{"[5.0, 6.0]", "[7.0, 8.0]"}, {1.5, 9}, {True, False}]
    assert table["cost"].tolist() == pytest.approx([result["cost"] for result in printed["results"]])
