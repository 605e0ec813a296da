import pytest


@pytest.fixture
def line(tmp_path):
    """Seven switches in a row. Costs are hops."""
    (tmp_path / "line.txt").write_text("".join(f"s{node} s{node + 1}\n" for node in range(6)))

    def tables(**traffic):
        return {
            "network": {"file": str(tmp_path / "line.txt")},
            "controllers": {"capacity": 100},
            "switches": {"devolution": False},
            "traffic": traffic,
            "run": {"slots": 2000, "slot_ms": 1},
        }

    return tables
