"""waterfill where a move has a price or a pause: each switch has a home, and changes it only for a reason.

`planning` moves a switch when the saving will repay the price. `relief` moves one at any price, when its home fails
or a queue grows too long. Homes are whatever `now.association` holds, so a caller may overrule a move.
"""

from driftplane.model.compiling import compiled
from driftplane.model.plane import LOCAL
from driftplane.policies.base import Observation
from driftplane.policies.waterfill.migration.planning import plan
from driftplane.policies.waterfill.migration.relief import rehouse, relieve, send_back
from driftplane.policies.waterfill.migration.state import REVIEW, Migration, observe, review

__all__ = ["Migration", "decide"]


@compiled
def decide(migration: Migration, now: Observation) -> None:
    observe(migration, now)
    rehouse(migration)
    relieve(migration)
    send_back(migration)
    if migration.state[0].slots % REVIEW == 0:
        review(migration)
        plan(migration)
    for index in range(len(now.association)):
        home = migration.switches[index].home
        now.association[index] = LOCAL if home == migration.own else home
