import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "my_policy.py").symlink_to(ROOT / "examples/my_policy.py")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run_guide(cli, name):
    commands = re.findall(r"^driftplane (.*)", (ROOT / "docs" / name).read_text(), re.M)
    assert commands
    for command in commands:
        outcome = cli(*shlex.split(command))
        assert outcome.status == 0 and outcome.stdout, outcome.stderr


@pytest.mark.parametrize("name", ["tutorial.md", "guides/own-policy.md"])
def test_a_guides_commands_run(cli, folder, name):
    run_guide(cli, name)


def test_the_planners_guide_goes_from_a_prometheus_export_and_link_latencies_to_a_plan(cli, folder):
    run_guide(cli, "guides/planner.md")
    assert "so dynamic saves" in (folder / "plan/report.html").read_text()
    assert "Distance:" in (folder / "strict/report.html").read_text()


def test_the_sweep_guide_gives_a_table_that_pandas_reads(cli, folder):
    run_guide(cli, "guides/sweeps.md")
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/guides/sweeps.md").read_text(), re.S)[1], names)
    assert names["points"].size().tolist() == [3] * 6


def test_the_python_example_runs(folder):
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/reference/commands.md").read_text(), re.S)[1], {})
    assert (folder / "out/greedy.json").exists()
