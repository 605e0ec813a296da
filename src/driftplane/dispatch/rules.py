"""Rules that mark requests for special care."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from driftplane.model.arrays import Ints
from driftplane.model.compiling import compiled
from driftplane.model.requests import ABSENT

CONTROLLER_ONLY, FIRST = 1, 2


class Rule(NamedTuple):
    """A field that is None matches anything."""

    ethertype: int | None
    protocol: int | None
    port: int | None
    table: int | None
    marks: int


def rule_table(rules: Sequence[Rule]) -> Ints:
    rows = [[ABSENT if value is None else value for value in rule] for rule in rules]
    return np.array(rows, np.int64).reshape(-1, len(Rule._fields))


@compiled
def marks_of(rules: Ints, ethertype: int, protocol: int, port: int, table: int) -> int:
    marks = 0
    for rule in range(len(rules)):
        matches = True
        for column, value in enumerate((ethertype, protocol, port, table)):
            matches = matches and (rules[rule, column] == ABSENT or rules[rule, column] == value)
        if matches:
            marks |= rules[rule, -1]
    return marks
