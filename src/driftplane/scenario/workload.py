"""From a scenario's traffic to a source of arrivals."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from driftplane.model.arrays import Floats
from driftplane.model.streams import generator
from driftplane.scenario.layout import Layout
from driftplane.scenario.source import Source, as_list
from driftplane.traffic.gaps import gap_table
from driftplane.traffic.poisson import Poisson
from driftplane.traffic.processes import Pareto, Process, Renewal

if TYPE_CHECKING:
    from driftplane.traffic.replay import Replay
    from driftplane.traffic.trace import Trace

_MOST_RENEWALS_A_SLOT = 1e7


@dataclass(frozen=True, eq=False)
class Workload:
    """Either a random process with its rates, or a replay."""

    process: str
    rates: Floats
    gaps: Floats | None = None
    replay: "Replay | None" = None

    def process_for(self, seed: int) -> Process:
        rng = generator(seed, "arrivals")
        if self.gaps is not None:
            return Renewal(self.gaps, len(self.rates), rng)
        return Pareto(rng) if self.process == "pareto" else Poisson(rng)


def build_workload(source: Source, layout: Layout, capacity: float) -> Workload:
    traffic = source.settings.traffic
    if traffic.file:
        unused = ["process", "rate", "rates", "hot_rate", "hot", "utilization", "cycle", "gaps"]
        source.refuse("traffic", unused, "has no effect on a replayed file")
        return Workload(
            "replay", np.zeros(len(layout.switches)), replay=_replay(source, layout, traffic.file)
        )
    source.refuse("traffic", ["map", "spread", "scale"], "applies only to a replayed file")
    rates = switch_rates(source, layout, capacity)
    if traffic.process != "empirical":
        source.refuse("traffic", ["gaps"], 'applies only to process = "empirical"')
        return Workload(traffic.process, rates)
    if rates.sum() > _MOST_RENEWALS_A_SLOT:
        limit = f"{_MOST_RENEWALS_A_SLOT:,.0f}"
        raise source.error(
            "traffic.process", f"empirical draws every request, and is limited to {limit} a slot"
        )
    if not traffic.gaps:
        return Workload(traffic.process, rates, gap_table())
    with source.at("traffic.gaps"):
        gaps = _trace(source, traffic.gaps).gaps(source.settings.run.slot_ms)
    if not np.sum(gaps) > 0:
        raise source.error("traffic.gaps", "needs requests at two different times or more")
    return Workload(traffic.process, rates, gap_table(gaps))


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


def switch_rates(source: Source, layout: Layout, capacity: float, hot: list[int] | None = None) -> Floats:
    """With the hot spot at `hot`, or else where the file puts it."""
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
    if traffic.utilization:
        if not rates.any():
            raise source.error("traffic.utilization", "cannot be reached when every rate is zero")
        rates *= traffic.utilization * capacity / rates.sum()
    return source.bounded("traffic", rates)


def _trace(source: Source, files: str | list[str]) -> "Trace":
    from driftplane.traffic.readers import read_trace

    return read_trace([source.path(file) for file in as_list(files)])


def _replay(source: Source, layout: Layout, files: str | list[str]) -> "Replay":
    from driftplane.traffic.replay import build_replay

    traffic, run = source.settings.traffic, source.settings.run
    even = np.ones(len(layout.switches)) if traffic.spread else None
    spread = _demands(source, layout) if traffic.demands else even
    with source.at("traffic.file"):
        return build_replay(
            _trace(source, files),
            layout.switches,
            run.slot_ms,
            mapping=traffic.map or None,
            spread=spread,
            scale=traffic.scale,
            seed=run.seed,
            aliases=layout.network.aliases if layout.network else None,
        )
