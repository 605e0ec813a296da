import pickle
from pathlib import Path

import numba

from driftplane.model.compiling import compiled


def test_a_cache_that_names_a_class_of_an_earlier_release_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def double(number):
        return 2 * number

    assert compiled(double)(2) == 4
    (index,) = Path(tmp_path).rglob("*.nbi")
    index.write_bytes(pickle.dumps(numba.__version__) + b"cdriftplane.policies.gone\nState\n.")
    assert compiled(double)(3) == 6
    assert b"policies.gone" not in index.read_bytes()
