"""From a scenario's traffic to a source of arrivals."""

from dataclasses import dataclass, replace

import numpy as np

from driftplane.errors import InputError
from driftplane.files.formats import Stated
from driftplane.model.arrays import Floats
from driftplane.model.streams import generator
from driftplane.scenario.layout import Layout
from driftplane.scenario.playing import play
from driftplane.scenario.source import Source, as_list
from driftplane.traffic import drift
from driftplane.traffic.bursts import Bursting, FittedBursts, MeasuredBursts, ups_and_downs
from driftplane.traffic.course import Course
from driftplane.traffic.gaps import gap_table
from driftplane.traffic.poisson import Poisson
from driftplane.traffic.processes import Pareto, Process, Renewal
from driftplane.traffic.replay import Replay, TooManyToDeal, build_replay
from driftplane.traffic.series import Series, as_series, is_counted
from driftplane.traffic.trace import Trace

_MOST_RENEWALS_A_SLOT = 1e7
_LONG_ROW = 2000
"""Slots in a row from which it pays to tabulate each row's Poisson distributions."""
_BURST_MS = 100.0
_DRIFT_SLOTS_PER_ROW = 50
"""A day then lasts 14,400 slots, so that a run of the default length sees the load come and go."""
_MOST_DRIFTS = 1024
"""Switches beyond these drift like earlier ones, which bounds memory."""
_SERIES_KEYS = (
    "process",
    "gaps",
    "utilization",
    "peak_utilization",
    "slots_per_row",
    "interval_s",
    "cycle",
    "bursts",
)


@dataclass(frozen=True, eq=False)
class Workload:
    """Either a random process with its rates, which may follow a course, or a replay."""

    process: str
    rates: Floats
    gaps: Floats | None = None
    replay: Replay | None = None
    course: Course | None = None
    series: bool = False
    """Whether the course was read from a file."""
    burstiness: float = 0.0
    measured_bursts: tuple[Floats, int] | None = None
    """Factors, and the slots that each lasts."""
    slot_ms: float = 10.0
    gain: Floats | float = 1.0
    """What the stated rates were multiplied by to fit the course to the run."""
    notes: tuple[str, ...] = ()

    @property
    def slots(self) -> int | None:
        """The length of the file, if there is one."""
        if self.replay:
            return max(self.replay.slots, 1)
        return self.course.slots if self.course and self.series else None

    @property
    def changes_quickly(self) -> bool:
        return self.course is not None and self.course.slots_per_row < _LONG_ROW

    def process_for(self, seed: int) -> Process:
        rng, switches = generator(seed, "arrivals"), len(self.rates)
        process: Process
        if self.gaps is not None:
            process = Renewal(self.gaps, switches, rng)
        else:
            process = (
                Pareto(rng) if self.process == "pareto" else Poisson(rng, tabled=not self.changes_quickly)
            )
        rng = generator(seed, "bursts")
        if self.measured_bursts:
            return Bursting(process, MeasuredBursts(*self.measured_bursts, switches, rng))
        if self.burstiness:
            return Bursting(process, FittedBursts(switches, self.slot_ms, self.burstiness, rng))
        return process


def build_workload(source: Source, layout: Layout) -> Workload:
    """All that comes from files, and so is worth keeping between variations of a scenario."""
    traffic = source.settings.traffic
    if traffic.utilization:
        source.refuse("traffic", ["peak_utilization"], "cannot be given with utilization")
    if traffic.process != "empirical":
        source.refuse("traffic", ["gaps"], 'applies only to process = "empirical"')
    if traffic.process != "bursty" or traffic.bursts:
        source.refuse("traffic", ["burstiness"], 'applies only to process = "bursty" without traffic.bursts')
    if not traffic.bursts:
        source.refuse("traffic", ["burst_ms"], "applies only with traffic.bursts")
    if traffic.file:
        source.refuse("traffic", ["rate", "rates", "hot_rate", "hot"], "has no effect on a replayed file")
        with source.at("traffic.file"):
            workload = _from_file(source, layout, _read(source, traffic.file, as_stated=True))
    else:
        for_files = ["map", "spread", "scale", "format", "columns", "values", "series", "interval_s"]
        source.refuse("traffic", for_files, "applies only to a replayed file")
        if traffic.process != "bursty":
            cause = 'applies only to a series or to process = "bursty"'
            source.refuse("traffic", ["peak_utilization", "slots_per_row"], cause)
        workload = Workload(traffic.process, _stated_rates(source, layout))
    return workload if workload.replay else _with_process(source, workload)


def _with_process(source: Source, workload: Workload) -> Workload:
    traffic, slot_ms = source.settings.traffic, source.settings.run.slot_ms
    workload = replace(workload, slot_ms=slot_ms)
    if traffic.bursts:
        with source.at("traffic.bursts"):
            bursts = ups_and_downs(_trace(source, traffic.bursts), traffic.burst_ms or _BURST_MS, slot_ms)
        workload = replace(workload, measured_bursts=bursts)
    elif traffic.process == "bursty":
        workload = replace(workload, burstiness=1.0 if traffic.burstiness is None else traffic.burstiness)
    if traffic.process != "empirical":
        return workload
    if not traffic.gaps:
        return replace(workload, gaps=gap_table())
    with source.at("traffic.gaps"):
        gaps = _trace(source, traffic.gaps).gaps(slot_ms)
    if not np.sum(gaps) > 0:
        raise source.error("traffic.gaps", "needs requests at two different times or more")
    return replace(workload, gaps=gap_table(gaps))


def fit_to_run(source: Source, workload: Workload, capacity: float, warmup: int, slots: int) -> Workload:
    """Scale the rates to the controllers, and choose the stretch of a file."""
    traffic, course = source.settings.traffic, workload.course
    if not traffic.file:
        source.refuse("traffic", ["skip"], "applies only to a replayed file")
    if workload.replay:
        return replace(workload, replay=workload.replay.skipping(traffic.skip)) if traffic.skip else workload
    rates = _at_utilization(source, workload.rates, capacity)
    gain: Floats | float = 1.0
    if course:
        course = course.skipping(traffic.skip or 0)
    elif traffic.process == "bursty":
        course = _drift(source, len(rates))
        # A stated rate stays the mean over the measured slots, whichever hours those turn out to be.
        gain = 1.0 if traffic.peak_utilization else 1 / course.means(np.array([warmup, slots]))[0]
    if course and traffic.peak_utilization:
        if not rates.any():
            raise source.error("traffic.peak_utilization", "cannot be reached when every rate is zero")
        gain = traffic.peak_utilization * capacity / course.peak(rates)
    rates = rates * gain
    highest = source.bounded("traffic", rates * course.highest() if course else rates)
    if traffic.process == "empirical" and highest.sum() > _MOST_RENEWALS_A_SLOT:
        cause = f"empirical draws every request, and is limited to {_MOST_RENEWALS_A_SLOT:,.0f} a slot"
        raise source.error("traffic.process", cause)
    return replace(workload, rates=rates, course=course, gain=gain)


def _drift(source: Source, switches: int) -> Course:
    pace, run = source.settings.traffic.slots_per_row, source.settings.run
    slots_per_row = drift.ROW_MS / run.slot_ms if pace == "measured" else pace or _DRIFT_SLOTS_PER_ROW
    week = drift.week(min(switches, _MOST_DRIFTS), generator(run.seed, "drift"))
    return Course.of(week, np.arange(switches) % _MOST_DRIFTS, slots_per_row)


def _demands(source: Source, layout: Layout) -> Floats:
    demands = layout.network.demands if layout.network else None
    if demands is None or not demands.sum() > 0:
        raise source.error(
            "traffic.demands",
            "this network has no measured demands; SNDlib's files and topohub:sndlib/... do",
        )
    shares: Floats = demands / demands.sum()
    return shares


def _hot_switches(source: Source, layout: Layout) -> list[int]:
    hot = source.settings.traffic.hot
    if isinstance(hot, list):
        return source.switches("traffic.hot", hot, layout.switches)
    if hot is None:
        if layout.first_pod is None:
            raise source.error(
                "traffic.hot_rate", "this network has no pods, so hot must give a count or names"
            )
        return list(layout.first_pod)
    if hot > len(layout.switches):
        raise source.error("traffic.hot", f"is {hot}, but there are only {len(layout.switches)} switches")
    return list((layout.hot_order or range(hot))[:hot])


def _stated_rates(source: Source, layout: Layout, hot: list[int] | None = None) -> Floats:
    traffic = source.settings.traffic
    rates = source.rates("traffic.rate", traffic.rate, len(layout.switches), "switches")
    if traffic.demands:
        rates = rates.sum() * _demands(source, layout)
    if traffic.hot_rate is None:
        source.refuse("traffic", ["hot"], "needs a hot_rate")
    else:
        rates[hot or _hot_switches(source, layout)] = source.rates(
            "traffic.hot_rate", traffic.hot_rate, 1, "rates"
        )
    if traffic.rates:
        named = source.switches("traffic.rates", list(traffic.rates), layout.switches)
        rates[named] = source.rates("traffic.rates", list(traffic.rates.values()), len(named), "switches")
    return rates


def _at_utilization(source: Source, rates: Floats, capacity: float) -> Floats:
    if share := source.settings.traffic.utilization:
        if not rates.any():
            raise source.error("traffic.utilization", "cannot be reached when every rate is zero")
        rates = rates * (share * capacity / rates.sum())
    return rates


def switch_rates(source: Source, layout: Layout, capacity: float, hot: list[int]) -> Floats:
    """With the hot spot moved to `hot`."""
    return source.bounded("traffic", _at_utilization(source, _stated_rates(source, layout, hot), capacity))


def _read(source: Source, files: str | list[str], as_stated: bool = False) -> Trace | Series:
    from driftplane.traffic.readers import read_trace

    traffic, paths = source.settings.traffic, [source.path(file) for file in as_list(files)]
    if not as_stated:
        return read_trace(paths)
    stated = Stated(traffic.format, {role.casefold(): each for role, each in (traffic.columns or {}).items()})
    return read_trace(paths, stated, values=traffic.values, interval_s=traffic.interval_s)


def _trace(source: Source, files: str | list[str]) -> Trace:
    trace = _read(source, files)
    if isinstance(trace, Series):
        raise InputError("is a series, and this needs the times of single requests", trace.file)
    return trace


def _from_file(source: Source, layout: Layout, found: Trace | Series) -> Workload:
    traffic, run = source.settings.traffic, source.settings.run
    even = np.ones(len(layout.switches)) if traffic.spread else None
    spread = _demands(source, layout) if traffic.demands else even
    if isinstance(found, Trace):
        can_be_series = traffic.series is not False and bool(is_counted(found) or traffic.interval_s)
        if not can_be_series:
            cause = "has no effect on a replayed file"
            if traffic.series is not False:
                cause += "; traffic.interval_s adds its requests up into a series, to which it would apply"
            source.refuse("traffic", [*_SERIES_KEYS, *["series"] * bool(traffic.series)], cause)
        stated = traffic.model_dump(exclude_defaults=True)
        crowds = any(event.kind == "flash" for event in source.settings.events)
        if not (can_be_series and (traffic.series or crowds or stated.keys() & _SERIES_KEYS)):
            try:
                replay = build_replay(
                    found,
                    layout.switches,
                    run.slot_ms,
                    mapping=traffic.map or None,
                    spread=spread,
                    scale=traffic.scale,
                    seed=run.seed,
                    aliases=layout.network.aliases if layout.network else None,
                )
                return Workload("replay", np.zeros(len(layout.switches)), replay=replay, notes=replay.notes)
            except TooManyToDeal:
                if not can_be_series:
                    raise
        found = as_series(found, traffic.interval_s)
    elif traffic.series is False:
        raise source.error("traffic.series", "is false, but the file holds no single requests to replay")
    rates, course, notes = play(source, layout, found, spread)
    return Workload(traffic.process, rates, course=course, series=True, notes=notes)
