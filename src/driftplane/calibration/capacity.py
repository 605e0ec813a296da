"""Finds a controller's capacity, and then its delay at loads below that.

The load doubles until the controller falls behind. It is then overloaded several times, and its capacity is the
rate at which it answered. One pause cannot pass for its limit, since the load rises again whenever it keeps up.
"""

import math
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Literal

import numpy as np

from driftplane import progress
from driftplane.calibration import cores
from driftplane.calibration.generator import Generator, Step
from driftplane.errors import DriftplaneError
from driftplane.openflow.hello import version_name

Limit = Literal["controller", "generator", "max_rate", "time"]

_FIRST_RATE = 40.0
_OVERLOAD, _OVERLOADS = 1.5, 7
_KEEPING_UP = 0.88
# The start of a step is left out, while the queue forms.
_LEAD_IN = 0.2
_CURVE = (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95)
# Shares of the time allowed.
_RISING_STEP, _STEP, _SEARCH = 1 / 70, 1 / 36, 0.75
_FIRST_PATIENCE_S, _PATIENCE_S = 2.0, 0.5


@dataclass(frozen=True)
class Point:
    load_per_s: float
    answered_share: float
    delay_ms: dict[str, float]


@dataclass(frozen=True)
class Calibration:
    """The field names are the keys of its JSON."""

    address: str
    openflow: str
    switches: int
    capacity_per_s: float
    limited_by: Limit
    """With any but "controller", the capacity is only the most that it was seen to handle."""
    overloads_per_s: list[float]
    """What it handled in each overload."""
    answered_share: float
    """At light load. The capacity counts the requests that it ignores as handled."""
    curve: list[Point]
    cores_busy: float | None = None
    """The share of this machine's cores that was in use in the overloads, where the controller runs on it."""


class _Search:
    def __init__(self, generator: Generator, first: Step) -> None:
        self._generator = generator
        self._travel = float(first.delays.min())
        self._light = [first]
        self.patience = _PATIENCE_S + 2 * self._travel
        self.overloads: list[float] = []
        self.cores_busy: list[float] = []
        self.most = len(first.sent) / max(float(np.nanmax(first.answered)), first.seconds)

    def _light_counts(self) -> tuple[int, int]:
        # The heaviest step that it kept up with may already have lost a few.
        steps = self._light[:-1] or self._light
        return sum(len(step.delays) for step in steps), sum(len(step.sent) for step in steps)

    @property
    def share(self) -> float:
        answered, sent = self._light_counts()
        return answered / sent

    def _judge(self, step: Step) -> tuple[float, bool]:
        """The requests handled a second, and whether it fell behind, by queueing them or by dropping them."""
        start, stop, share = _LEAD_IN * step.seconds, step.seconds, self.share
        answers = np.count_nonzero(
            (step.answered >= start + self._travel) & (step.answered < stop + self._travel)
        )
        owed = np.count_nonzero((step.sent >= start) & (step.sent < stop) & ~np.isnan(step.answered))
        chance = 3 * math.sqrt(share * (1 - share) * (1 / len(step.sent) + 1 / self._light_counts()[1]))
        dropped = len(step.delays) / len(step.sent) < _KEEPING_UP * share - chance
        return float(answers / (stop - start) / share), bool(dropped or answers < _KEEPING_UP * owed)

    def run(self, rate: float, max_rate: float, seconds: float, until: float) -> Limit:
        late = 0
        while len(self.overloads) < _OVERLOADS and time.monotonic() < until:
            rate = min(rate, max_rate)
            length = seconds * (_STEP if self.overloads or late else _RISING_STEP)
            before = cores.ticks()
            step = self._generator.offer(rate, length, self.patience)
            if not len(step.delays):
                raise DriftplaneError(
                    f"the controller stopped answering, after it had handled up to {self.most:,.0f} requests a second"
                )
            handled, behind = self._judge(step)
            self.most = max(self.most, min(handled, rate))
            if behind:
                self.overloads.append(handled)
                self.cores_busy.append(cores.ticks().busy_since(before))
                rate = _OVERLOAD * max(float(np.median(self.overloads)), handled, 1 / length)
            elif len(step.sent) < _KEEPING_UP * step.due:
                if (late := late + 1) == 3:
                    return "generator"
            elif rate == max_rate:
                self.most = rate
                return "max_rate"
            else:
                self.overloads = [each for each in self.overloads if each > _KEEPING_UP * handled]
                self._light.append(step)
                rate *= _OVERLOAD if self.overloads else 2
        return "controller" if len(self.overloads) > 1 else "time"


def _point(step: Step) -> Point:
    delays = 1000 * step.delays
    p50, p99 = map(float, np.percentile(delays, [50, 99]))
    return Point(
        len(step.sent) / step.seconds,
        len(delays) / len(step.sent),
        {"mean": float(delays.mean()), "p50": p50, "p99": p99},
    )


def _middle_mean(values: Sequence[float]) -> float:
    """Without the highest and the lowest, where there are enough."""
    return float(np.mean(sorted(values)[1:-1] or values))


def calibrate(
    address: str, switches: int, versions: Sequence[int], vlan: int | None, max_rate: float, seconds: float
) -> Calibration:
    start = time.monotonic()
    deadline, length = start + seconds, seconds * _STEP
    with (
        progress.task("Calibrating", seconds) as advance,
        closing(Generator(address, deadline, advance)) as generator,
    ):
        generator.connect(switches, versions, vlan)
        rate = min(_FIRST_RATE, max_rate)
        first = generator.offer(rate, max(length, 0.5), _FIRST_PATIENCE_S)
        if not len(first.delays):
            raise DriftplaneError(
                f"{address} does not answer: it took the switches, but none of {len(first.sent)} requests got a "
                "packet-out or a flow for its host. Is an application running that forwards frames, "
                "and does it need --vlan?"
            )
        search = _Search(generator, first)
        limit = search.run(2 * rate, max_rate, seconds, start + _SEARCH * seconds)
        capacity = _middle_mean(search.overloads) if limit == "controller" else search.most
        curve = []
        for done, load in enumerate(_CURVE):
            # Each leaves time for its last answers.
            room = (deadline - time.monotonic() - search.patience) / (len(_CURVE) - done)
            if room > length / 4:
                step = generator.offer(load * capacity, min(length, room), search.patience)
                curve += [_point(step)] if len(step.delays) else []
        busy = float(np.median(search.cores_busy)) if search.cores_busy and generator.is_local else None
        version = version_name(generator.version)
        return Calibration(
            address, version, switches, capacity, limit, search.overloads, search.share, curve, busy
        )
