"""From a measured series to the switches' mean rates and their course."""

import numpy as np

from driftplane.errors import InputError
from driftplane.model.arrays import Floats, Ints
from driftplane.scenario.layout import Layout
from driftplane.scenario.source import Source
from driftplane.traffic.course import Course
from driftplane.traffic.matching import NOWHERE, match_columns
from driftplane.traffic.series import Series

MOST_SLOTS_BY_DEFAULT = 500_000
"""A week in real time is 60 million slots of 10 ms, and a comparison of that would take an hour."""


def play(
    source: Source, layout: Layout, series: Series, spread: Floats | None
) -> tuple[Floats, Course, tuple[str, ...]]:
    """The rates are requests a slot as measured, however fast the rows go by."""
    traffic, slot_ms = source.settings.traffic, source.settings.run.slot_ms
    if not series.values.any():
        raise InputError("holds no requests to play", series.file)
    notes = list(series.notes)
    scaled = traffic.peak_utilization or traffic.utilization
    if series.unit and not scaled and "scale" not in traffic.model_fields_set:
        raise InputError(
            f"measures {series.unit}, not requests; set traffic.peak_utilization to give it a size, or "
            "traffic.scale to the requests that one of its units stands for",
            series.file,
        )
    if scaled:
        source.refuse("traffic", ["scale"], "has no effect on a series that is scaled to a share of capacity")
    values, column, share = _lay_out(series, layout, traffic.map, spread, notes)
    measured = 1.0 if series.interval is None else float(f"{series.interval * 1000 / slot_ms:.12g}")
    slots_per_row = traffic.slots_per_row if isinstance(traffic.slots_per_row, int) else measured
    if traffic.slots_per_row is None and measured > (fitting := max(MOST_SLOTS_BY_DEFAULT // len(values), 1)):
        slots_per_row = fitting
        notes.append(
            f"is played {measured / fitting:,.1f} times as fast as measured, at {fitting:,} slots a row, "
            "which shortens any overload and its queues; "
            'traffic.slots_per_row takes another number, or "measured"'
        )
    mean = values.mean(axis=0)
    course = Course.of(values / np.where(mean > 0, mean, 1), column, slots_per_row)
    rates = mean[column] * share * traffic.scale / measured
    return rates, course, tuple(f"{series.file}: {note}" for note in notes)


def _lay_out(
    series: Series, layout: Layout, mapping: dict[str, str], spread: Floats | None, notes: list[str]
) -> tuple[Floats, Ints, Floats]:
    """Columns of values, the one that each switch follows, and its share of that one."""
    count, values = len(layout.switches), series.values
    aliases = layout.network.aliases if layout.network else None
    target = match_columns(series, layout.switches, mapping, spread is not None, aliases)
    if (target == NOWHERE).all():
        if spread is not None or not series.switches:
            if spread is None:
                notes.append("names no switches, so its requests are spread evenly over the network")
            shares = np.ones(count) if spread is None else spread
            return values.sum(axis=1, keepdims=True), np.zeros(count, np.int64), shares / shares.sum()
        notes.append(
            f"none of its {len(target):,} switches is in the network, so they are dealt out in order "
            f"({series.switches[0]} to {layout.switches[0]}, and so on); [traffic.map] chooses others"
        )
        if len(target) <= count:
            column = np.arange(count) % len(target)
            return values, column, 1 / np.bincount(column)[column]
        target = (np.arange(len(target)) % count).astype(np.int32)
    loose = target == NOWHERE
    # Switches with no column of their own follow the last, which holds what is spread.
    own = np.unique(target[~loose])
    column = np.full(count, len(own))
    column[own] = np.arange(len(own))
    summed = np.zeros((len(values), len(own) + 1))
    for at, switch in enumerate(target):
        summed[:, -1 if switch == NOWHERE else column[switch]] += values[:, at]
    share = np.ones(count)
    if spread is not None:
        summed[:, :-1] += summed[:, -1:] * (spread[own] / spread.sum())
        share = np.where(column < len(own), 1, spread / spread.sum())
    return summed, column, share
