"""The disk cache, as a later process finds it."""

import sys
from types import ModuleType
from typing import NamedTuple

import numba
import pytest

from driftplane.model.compiling import compiled


def double(values):
    return 2 * values[-1]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def run(values):
    """The result, and whether its code came from the cache."""
    function = compiled(double)
    return function(values), bool(function.stats.cache_hits)


def test_an_index_that_names_a_module_of_an_earlier_release_is_replaced(cache, monkeypatch):
    class State(NamedTuple):
        value: int

    State.__module__, State.__qualname__ = "earlier_release", "State"
    with monkeypatch.context() as earlier:
        earlier.setitem(sys.modules, "earlier_release", module := ModuleType("earlier_release"))
        module.State = State
        assert run((State(1), 1)) == (2, False)
    assert [run((2,)), run((2,))] == [(4, False), (4, True)]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_file_that_a_crash_has_emptied_is_replaced(cache, pattern):
    run((1,))
    next(cache.rglob(pattern)).write_bytes(b"")
    assert [run((2,)), run((2,))] == [(4, False), (4, True)]


def test_code_that_another_process_saved_under_the_same_number_is_not_run(cache):
    run((1,))
    run((1.5,))
    for_integers, for_floats = sorted(cache.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert run((1.25,)) == (2.5, False)
