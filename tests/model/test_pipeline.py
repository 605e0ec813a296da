"""Compiled code means what the same lines mean in Python."""

import json
import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftplane.cli.output import COMPILING
from driftplane.model.callbacks import bound_callback, call, plain_callback
from driftplane.model.compiling import compiled
from driftplane.model.records import Int16, zeroed


class Cell:
    narrow: Int16
    wide: float


class Inner(NamedTuple):
    on: bool
    by_columns: np.ndarray
    pair: tuple


class Outer(NamedTuple):
    nothing: None
    by_rows: np.ndarray
    inner: Inner
    strided: np.ndarray
    cell: Cell
    out: np.ndarray


def state(x):
    cell = zeroed(Cell, 2)[1]
    cell.narrow = -3
    inner = Inner(True, np.asfortranarray(np.arange(12.0).reshape(3, 4)), (x, np.arange(5, dtype=np.int32)))
    return Outer(None, np.arange(24).reshape(2, 3, 4), inner, np.arange(9.0)[::-3], cell, np.zeros(8))


@compiled
def work(outer, i, j, y):
    (x, small), out = outer.inner.pair, outer.out
    out[0] = outer.by_rows[1, i, j] + outer.by_rows[0, i][j]
    outer.inner.by_columns[i, j] += outer.inner.on
    outer.by_rows[-1, i, j] = outer.cell.narrow
    out[1] = outer.strided[i] + outer.strided.sum()
    out[2], out[3], out[4] = min(x, y), max(x, y, i), max(i, outer.inner.on)
    out[5] = small[1:].sum() + outer.inner.by_columns[:, j].sum() + outer.inner.by_columns[i].sum()
    out[-2] = outer.cell.wide = y**2
    out[np.uint64(7)] = i // 2 + i % 3 + (j << 2) + i / 4


NUMBERS = st.floats(-1e9, 1e9, width=32) | st.sampled_from([np.nan, np.inf, -np.inf])


@given(st.integers(-3, 2), st.integers(-4, 3), NUMBERS, NUMBERS)
def test_fields_indices_and_arithmetic(i, j, x, y):
    ours, pythons = state(x), state(x)
    work(ours, i, j, y)
    work.py_func(pythons, i, j, y)
    for each, other in (
        (ours.out, pythons.out),
        (ours.by_rows, pythons.by_rows),
        (ours.inner, pythons.inner),
        (ours.cell.wide, pythons.cell.wide),
    ):
        np.testing.assert_equal(each, other)


@compiled
def add_answers(entry, address, total):
    for number in range(5):
        total[0] += call(entry, address, number)


@compiled
def times(factor, number):
    return factor[0] * number


def test_one_compiled_caller_serves_compiled_code_and_python():
    for callback in bound_callback(times, (-3,)), plain_callback(lambda number: -3 * number):
        add_answers(callback.entry, callback.state, total := np.zeros(1))
        assert total == -30 and call(callback.entry, callback.state, 2) == -6
    assert len(add_answers.signatures) == 1


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_what_python_raises_stops_the_compiled_caller(error):
    def answer(number):
        if number == 3:
            raise error("three")
        return number

    callback, total = plain_callback(answer), np.zeros(1)
    with pytest.raises(error, match="three"):
        add_answers(callback.entry, callback.state, total)
    assert total == 0 + 1 + 2


def test_a_command_says_once_that_it_compiles_and_only_when_it_does(tmp_path):
    scenario = tmp_path / "small.toml"
    scenario.write_text(
        '[network]\ntopology = "fat-tree"\nports = 4\n[controllers]\ncapacity = 100\n[traffic]\nrate = 1\n'
    )
    command = [sys.executable, "-m", "driftplane", "inspect", scenario, "--json"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first, second = (subprocess.run(command, env=environment, capture_output=True, text=True) for _ in "12")
    assert (first.stderr, second.stderr) == (f"{COMPILING}\n", "")
    assert json.loads(first.stdout) == json.loads(second.stdout)
