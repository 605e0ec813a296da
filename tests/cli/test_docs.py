"""The manual's examples run, and print what it shows.

A `text` block right after an `sh` block is from the output of that block's last command, and `...` on a line of its
own marks a cut. Output that varies, or takes minutes to make, is shown in a `log` block and is not compared.
"""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
EXAMPLE = re.compile(r"^```sh\n([^`]*)```(?:\s*```text\n(.*?)```)?", re.M | re.S)
NUMBER = re.compile(r"[-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "my_policy.py").symlink_to(ROOT / "examples/my_policy.py")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def first_block(name, language):
    return re.search(rf"```{language}\n(.*?)```", page(name), re.S)[1]


def words_and_figures(text):
    """Without the layout, and without confidence intervals, which a few seeds leave to chance."""
    text = " ".join(re.sub(r"─+|± \S+", "", text).split())
    return NUMBER.sub("#", text), [float(each.replace(",", "")) for each in NUMBER.findall(text)]


def is_from(shown, printed):
    """The words must be the same. Figures may be 5% off, so that a small change of a policy outdates no page."""
    all_words, all_figures = words_and_figures(printed)

    def occurs(words, figures):
        starts = [all_words.count("#", 0, each.start()) for each in re.finditer(re.escape(words), all_words)]
        return any(all_figures[at:][: len(figures)] == pytest.approx(figures, 0.05, 0.05) for at in starts)

    return all(occurs(*words_and_figures(part)) for part in re.split(r"^ *\.\.\.$", shown, flags=re.M))


def run_guide(cli, name):
    examples = EXAMPLE.findall(page(name))
    assert any(shown for _, shown in examples)
    for commands, shown in examples:
        for command in re.findall(r"^driftplane (.*)", commands, re.M):
            outcome = cli(*shlex.split(command))
            assert outcome.status == 0 and outcome.stdout, outcome.stderr
        assert not shown or is_from(shown, outcome.stdout), f"{command} now prints:\n{outcome.stdout}"


def test_outdated_output_is_noticed():
    printed = "policy   cost\n─────\ngreedy  1,505 ± 2\nstatic  -6.16%\nUse greedy."
    assert is_from("policy cost\n──\ngreedy 1,510 ± 9\n...\nUse greedy.", printed)
    for shown in "greedy 1,705", "static +6.16%", "Use static.", "policy cost\nstatic -6.16%":
        assert not is_from(shown, printed)


@pytest.mark.parametrize("name", ["tutorial.md", "guides/own-policy.md", "guides/migration.md"])
def test_a_guides_commands_print_what_it_shows(cli, folder, name):
    run_guide(cli, name)


def test_the_tutorial_shows_the_scenario_that_it_runs():
    assert first_block("tutorial.md", "toml") in (ROOT / "examples/germany50.toml").read_text("utf-8")


def test_the_planners_guide_goes_from_a_prometheus_export_and_link_latencies_to_a_plan(cli, folder):
    run_guide(cli, "guides/planner.md")
    assert "so dynamic saves" in (folder / "plan/report.html").read_text()
    assert "Distance:" in (folder / "strict/report.html").read_text()


def test_the_sweep_guide_gives_a_table_that_pandas_reads(cli, folder):
    run_guide(cli, "guides/sweeps.md")
    names = {}
    exec(first_block("guides/sweeps.md", "python"), names)
    assert names["means"].shape == (4, 3) and names["means"].loc[0.95].idxmin() == 300
    assert (folder / "loads.png").exists()


@pytest.mark.parametrize("name", ["guides/operator.md", "reference/networks.md"])
def test_a_pages_first_output_is_what_its_command_prints(cli, folder, name):
    (folder / "proxy.toml").write_text(first_block("guides/operator.md", "toml"))
    command, shown = next(example for example in EXAMPLE.findall(page(name)) if example[1])
    assert is_from(shown, cli(*shlex.split(command)[1:]).stdout)


def test_the_python_example_runs(folder):
    exec(first_block("reference/commands.md", "python"), {})
    assert (folder / "out/greedy.json").exists()
