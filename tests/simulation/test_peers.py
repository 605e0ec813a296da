import runpy
from pathlib import Path

import numpy as np
import pytest

from driftplane import simulate


def test_ciw_and_simpy_agree_on_a_small_network():
    peers = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/peers.py"))
    scenario = peers["small_network"]({"run.slots": 250})
    times, switches = peers["instants_of"](scenario)
    ours = peers["figures_of"](simulate(scenario, "greedy", 1))
    for name, clock in ("with_simpy", times), ("with_ciw", np.diff(times, prepend=0)):
        theirs = peers[name](scenario, 1, clock, switches)
        assert ours[:2] == pytest.approx(theirs[:2]) and ours[2] == pytest.approx(theirs[2], rel=0.01)
