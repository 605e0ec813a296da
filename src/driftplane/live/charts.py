"""The status page's charts, as coordinates for its template to draw."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from driftplane.live.history import SPAN_S, Moment

WIDTH, HEIGHT = 400, 110
# Okabe and Ito's, which most people with a colour deficiency can tell apart.
_COLOURS = ("#0072b2", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#7a5c00")
_PLAIN, _BAD = "#1c2430", "#d55e00"
_DASHES = ("", "6 3", "2 2")


class Line(NamedTuple):
    name: str
    colour: str
    dashes: str
    path: str


class Chart(NamedTuple):
    title: str
    top: float
    lines: list[Line]


def _round_up(value: float) -> float:
    power: float = 10 ** math.floor(math.log10(max(value, 2)))
    return next(step * power for step in (1, 2, 4, 6, 8, 10) if step * power >= max(value, 2))


def _path(points: Sequence[tuple[float, float | None]], top: float) -> str:
    """It breaks where there is no value. A lone value is a dot, as the line has round ends."""
    stretches = [list(each) for gap, each in groupby(points, lambda point: point[1] is None) if not gap]
    return "".join(
        "M" + " ".join(f"{x:.1f},{HEIGHT * (1 - (y or 0) / top):.1f}" for x, y in each) + "h0"
        for each in stretches
    )


def charts(moments: Sequence[Moment]) -> tuple[int, list[Chart]]:
    """The minutes that they span, and the charts."""
    if len(moments) < 2:
        return 0, []
    last = moments[-1]
    minutes = min(math.ceil((last.time - moments[0].time) / 60), SPAN_S // 60)
    moments = [each for each in moments if last.time - each.time <= 60 * minutes]
    xs = [WIDTH * (1 - (last.time - each.time) / 60 / minutes) for each in moments]

    def chart(title: str, series: Sequence[tuple[str, str, str, Sequence[float | None]]]) -> Chart:
        top = _round_up(max((value or 0 for *_, values in series for value in values), default=0))
        lines = [Line(*look, _path(list(zip(xs, values, strict=True)), top)) for *look, values in series]  # type: ignore[call-arg]
        return Chart(title, top, lines)

    def by_controller(
        of: Callable[[Moment], Mapping[str, float | None]],
    ) -> list[tuple[str, str, str, list[float | None]]]:
        return [
            (
                name,
                _COLOURS[index % len(_COLOURS)],
                _DASHES[index // len(_COLOURS) % len(_DASHES)],
                [of(each).get(name) for each in moments],
            )
            for index, name in enumerate(last.load)
        ]

    arrived = "arrived", _PLAIN, "", [each.requests for each in moments]
    dropped = "dropped in overload", _BAD, "", [each.dropped for each in moments]
    return minutes, [
        chart("Requests a second", [arrived, dropped]),
        chart(
            "Wait in the proxy: p99 in ms, estimated",
            [("all switches", _PLAIN, "", [each.wait_p99 for each in moments])],
        ),
        chart("Sent to each controller, a second", by_controller(lambda each: each.load)),
        chart("Answer time: p99 in ms, estimated", by_controller(lambda each: each.answer_p99)),
        chart("Capacity a second, estimated", by_controller(lambda each: each.capacity)),
    ]
