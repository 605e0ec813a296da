"""A small file for each way in which one can be misread, with the answer that its command must give."""

import json
import shutil
from pathlib import Path

import pytest

CASES = Path(__file__).parent / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
# The cases that allow a refusal and get one, with the cause that it must name.
REFUSED = {
    "matrix-series.txt": "traffic matrix",
    "packet-list-flows.csv": "list of packets",
    "packet-list-openflow.csv": "list of packets",
}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_case_gives_its_answer(cli, tmp_path, monkeypatch, name):
    monkeypatch.chdir(shutil.copytree(CASES, tmp_path / "cases"))
    case = EXPECTED[name]
    outcome = cli(*case["command"])
    if name in REFUSED:
        assert case["or_refuse"] and outcome.status == 2 and REFUSED[name] in outcome.stderr
    else:
        assert {key: outcome.json[key] for key in case["want"]} == case["want"]
