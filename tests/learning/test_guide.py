import re
import runpy
import shlex
from pathlib import Path

GUIDE = Path(__file__).parents[2] / "docs/guides/learning.md"


def test_the_guide_trains_an_agent_that_ranks_as_it_says(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    text = GUIDE.read_text()
    for name, code in zip(
        ["agent.py", "train.py"], re.findall(r"```python\n(.*?)```", text, re.S), strict=True
    ):
        Path(name).write_text(code)
    fetch, compare = map(shlex.split, re.findall(r"^driftplane (.*)", text, re.M))
    assert cli(*fetch).status == 0
    runpy.run_path("train.py")

    def setup_times(*more):
        return [
            each["setup_ms"]["mean"]
            for each in cli(*compare, "--slots", 2000, *more, "--json").json["results"]
        ]

    agent, waterfill, greedy = setup_times()
    assert 0.97 * waterfill < agent < 1.03 * waterfill < greedy
    agent, waterfill, greedy = setup_times("--set", "traffic.utilization=0.97")
    assert waterfill < agent < greedy
