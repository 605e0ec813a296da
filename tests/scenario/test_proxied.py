import pytest

from driftplane.errors import InputError
from tests.simulation.test_twin import scenario


@pytest.mark.parametrize(
    "tables",
    [
        {"scheduler": {"timing": "request"}},
        {"scheduler": {"pinned": 0.5}},
        {"controllers": {"queue_limit": 5}},
        {"run": {"slot_ms": 0.5}},
    ],
)
def test_what_the_proxy_cannot_do_is_refused(tmp_path, tables):
    with pytest.raises(InputError, match=r"scheduler\.proxy"):
        scenario(tmp_path, [500], 300, **tables)
