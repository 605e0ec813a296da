import pytest

from tests.experiments.study import write_study


@pytest.fixture
def study(tmp_path, monkeypatch):
    write_study(tmp_path)
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    for hold in tmp_path.glob("hold-*"):
        hold.unlink()
