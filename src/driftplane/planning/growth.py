"""How much more traffic an answer's controllers can take."""

import math

from driftplane.planning.trial import Trial, try_sites

_PRECISION = 1.02


def room_to_grow(answer: Trial, jobs: int | None) -> float:
    """The share by which every switch's traffic can rise before these sites miss the target."""
    question = answer._question
    capacity = question.capacity * len(answer.sites) + question.load.local_capacity.sum()
    ceiling = float(capacity / question.rates.sum())
    # The search follows the failures known to be hard, and only its outcome is tried against all of them.
    hard = [answer.worst_failure]

    def attempt(factor: float, only: list[str | None] | None) -> Trial:
        return try_sites(question.grown(factor), answer.indices, answer._setting, jobs, only)

    while True:
        floor = 1.0
        while ceiling > _PRECISION * floor:
            middle = math.sqrt(floor * ceiling)
            floor, ceiling = (middle, ceiling) if attempt(middle, hard).meets else (floor, middle)
        if floor == 1 or (trial := attempt(floor, None)).meets:
            return floor - 1
        hard, ceiling = [trial.worst_failure], floor
