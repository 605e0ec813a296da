import re
import shlex
from pathlib import Path

import pandas

ROOT = Path(__file__).parents[2]


def test_the_guides_local_examples_run(cli, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    guide = (ROOT / "docs/guides/sweeps.md").read_text()
    for command in re.findall(r"^driftplane (.*)", guide, re.M):
        assert cli(*shlex.split(command)).status == 0
    assert len(pandas.read_csv("sweep.csv")) == 18
    names = {}
    exec(re.search(r"```python\n(.*?)```", guide, re.S)[1], names)
    assert names["points"].size().tolist() == [3] * 6
