import os
import subprocess
import sys

import numba

from driftplane.dispatch.engine import Engine
from tests.proxy.bench import prepared_of, settings_of

PROGRAM = """
import os
from driftplane.live.precompiling import precompile
from driftplane.model.compiling import compiled

@compiled
def first(): return 1
@compiled
def second(): return 2
@compiled
def third(): return 3

def broken():
    third.compile(())
    if os.getpid() != parent:
        raise OSError

parent = os.getpid()
os.sched_getaffinity = lambda _: {0, 1}
precompile([first, second, broken])
print(first(), second(), third(), [len(each.stats.cache_hits) for each in (first, second, third)])
"""


def test_other_processes_leave_their_shares_in_the_cache(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run(
        [sys.executable, tmp_path / "program.py"], env=environment, capture_output=True, text=True
    )
    assert (run.stdout, run.stderr) == ("1 2 3 [0, 1, 1]\n", "")


def test_what_is_compiled_ahead_is_what_the_proxy_runs():
    real = prepared_of(settings_of(requests=[{"ethertype": "arp", "first": True}])).dispatcher.engine
    assert numba.typeof(Engine.blank()) == numba.typeof(real)
