"""A hot spot that overloads one controller while the total fits, under each policy in turn."""

import json
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import tomli_w

from driftplane import progress
from driftplane.errors import DriftplaneError
from driftplane.lab.hosts import Hosts
from driftplane.lab.ovs import PROGRAMS, OpenVSwitch, private_ovs
from driftplane.lab.programs import Program, find, free_port, is_listening, unwinding_on_termination
from driftplane.live.counters import open_directly
from driftplane.live.recording import scenario_of
from driftplane.model.arrays import Floats, Ints
from driftplane.openflow.wire import switch_name
from driftplane.policies.registry import file_and_class, find_policy
from driftplane.proxy.settings import host_and_port
from driftplane.scenario.scenario import load_scenario
from driftplane.simulation.engine import simulate
from driftplane.simulation.result import Delay

_CONTROLLERS = "abc"
_CAPACITY = 200
# Flows a second at each bridge. Each pair of bridges is nearest to one controller.
_RATES = (150, 150, 40, 40, 40, 40)
_NEAR, _FAR = 1, 2
# Of 0, 0.5, 1.5, 5 and its default of 1,000, this gives it the least p99 in the simulator.
_GREEDY_V = 0.5
_LONE_FLOWS, _LONE_GAP_S = 60, 0.008
# A recording has no times within a slot, so the prediction is the mean over several draws of them.
_REPLAYS = 5

SETTING = (
    f"{len(_RATES)} bridges and {len(_CONTROLLERS)} os-ken controllers of {_CAPACITY} flows a second each. "
    f"{sum(_RATES[:2])} a second start near the first, and {sum(_RATES)} in all."
)


@dataclass(frozen=True)
class Trial:
    policy: str
    V: float | None
    delays: Floats
    """In ms, of the flows that got through."""
    sent: int
    cost: float
    """For a flow, from where the proxy sent each."""
    predicted: Delay

    @property
    def label(self) -> str:
        return self.policy if self.V is None else f"{self.policy}, V = {self.V:g}"

    @property
    def lost(self) -> int:
        return self.sent - len(self.delays)

    @property
    def measured(self) -> Delay:
        p50, p99 = np.percentile(self.delays, [50, 99])
        return Delay(mean=self.delays.mean(), p50=p50, p99=p99)

    def summary(self) -> dict[str, Any]:
        delays = {"delay_ms": self.measured.model_dump(), "predicted_delay_ms": self.predicted.model_dump()}
        return {"V": self.V, "flows": self.sent, "lost": self.lost, "cost": self.cost} | delays


def run_lab(policies: Sequence[str], V: float | None, seconds: float, seed: int) -> list[Trial]:
    for policy in policies:
        find_policy(policy)
    check_installed()
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, seconds, rng.poisson(sum(_RATES) * seconds)))
    bridges = rng.choice(len(_RATES), len(times), p=np.divide(_RATES, sum(_RATES)))
    with ExitStack() as stack:
        stack.enter_context(unwinding_on_termination())
        advance = stack.enter_context(progress.task("Setting up flows", len(policies) * len(times)))
        # A socket's path has room for about 100 letters, which rules out a deep TMPDIR.
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="driftplane-", dir="/tmp")))
        ports = [free_port() for _ in _CONTROLLERS]
        for name, port in zip(_CONTROLLERS, ports, strict=True):
            command = [sys.executable, "-m", "driftplane.lab.controller", port, 1000 / _CAPACITY]
            controller = stack.enter_context(Program(command, folder / f"{name}.log"))
            controller.wait_for(partial(is_listening, port), "os-ken")
        ovs = stack.enter_context(private_ovs(folder))
        hosts = stack.enter_context(closing(Hosts(ovs.build(len(_RATES)))))
        trials = []
        for number, policy in enumerate(policies):
            weight = weight_of(policy, V)
            trace = folder / f"arrivals{number}.csv"
            with _Proxy(ovs, trace, ports, policy, weight) as proxy:
                hosts.announce()
                time.sleep(0.3)
                lone = hosts.start_flows(*_lone_flows(), lambda _: None)
                warmup = proxy.mark()
                delays = hosts.start_flows(times, bridges, advance)
                cost = proxy.mean_cost()
            if np.isnan(delays).all():
                raise DriftplaneError(f"no flow got through under {policy}")
            V_used, predicted = _predict(trace, policy, weight, warmup, _typical(lone))
            trials.append(Trial(policy, V_used, delays[~np.isnan(delays)], len(times), cost, predicted))
        return trials


def _lone_flows() -> tuple[Floats, Ints]:
    """So far apart that none waits. They show what the way through the bridge and the proxy adds to a delay."""
    times = np.linspace(0, _LONE_FLOWS * _LONE_GAP_S, _LONE_FLOWS)
    return times, np.resize(np.arange(len(_RATES), dtype=np.int64), _LONE_FLOWS)


def _typical(delays: Floats) -> float:
    """Added to waits that vary more, these shift them by their mean. A rare hiccup must not count for much."""
    return float(np.nanmean(np.minimum(delays, np.nanquantile(delays, 0.95))))


def _predict(
    trace: Path, policy: str, V: float | None, skipped: int, lone_ms: float
) -> tuple[float | None, Delay]:
    """Replay the recording, but for its first `skipped` requests. Returns the V that the policy took, and the delay."""
    slots, requests = np.loadtxt(trace, np.int64, delimiter=",", skiprows=1, usecols=(0, 2), ndmin=2).T
    start = slots[min(requests.cumsum().searchsorted(skipped, "right"), len(slots) - 1)] - slots[0]
    # The recording's capacities are low, since a lone request's way through os-ken passes for work. `way` has that.
    changes = {
        "scheduler.timing": "continuous",
        "run.warmup": int(start),
        "controllers.capacity": f"{_CAPACITY}/s",
    }
    scenario = load_scenario(scenario_of(trace), changes)
    results = [simulate(scenario.changed({"run.seed": seed}), policy, V) for seed in range(_REPLAYS)]
    way = max(lone_ms - scenario.settings.run.slot_ms / float(scenario.plane.controller_capacity.mean()), 0.0)
    delays = [each.delay_ms.model_dump() for each in results]
    return results[0].V, Delay(
        **{key: way + float(np.mean([each[key] for each in delays])) for key in delays[0]}
    )


def check_installed(os_ken: bool = True) -> None:
    missing = []
    if not all(map(find, PROGRAMS)):
        missing.append("Open vSwitch (on Debian or Ubuntu: apt install openvswitch-switch)")
    if os_ken and find_spec("os_ken") is None:
        missing.append("os-ken (the lab extra, or: pip install os-ken)")
    if missing:
        raise DriftplaneError(f"the lab needs {' and '.join(missing)}")


def weight_of(policy: str, V: float | None) -> float | None:
    return _GREEDY_V if V is None and policy.lower() == "greedy" else V


def policy_keys(policy: str, V: float | None) -> dict[str, Any]:
    """For a proxy file in another folder."""
    parts = file_and_class(policy)
    name = f"{Path(parts[0]).resolve()}:{parts[1]}" if parts else policy
    return {"policy": name} | ({} if V is None else {"V": V})


class _Proxy(Program):
    """`driftplane serve`, as an operator would run it, with every bridge pointed at it."""

    def __init__(self, ovs: OpenVSwitch, trace: Path, ports: list[int], policy: str, V: float | None) -> None:
        self._ovs = ovs
        self._listen, self._metrics = (f"127.0.0.1:{free_port()}" for _ in range(2))
        # Static stands for a network with no proxy, where nothing is measured, held back or dropped.
        told = {"capacity": f"{_CAPACITY}/s", "backlog": "model"} if policy.lower() == "static" else {}
        controllers = [
            {
                "name": name,
                "address": f"127.0.0.1:{port}",
                "cost": {"default": _FAR} | {switch_name(2 * index + each): _NEAR for each in (1, 2)},
            }
            | told
            for index, (name, port) in enumerate(zip(_CONTROLLERS, ports, strict=True))
        ]
        settings = {"listen": self._listen, "metrics": self._metrics, "controllers": controllers}
        path = trace.with_suffix(".toml")
        path.write_text(tomli_w.dumps(settings | policy_keys(policy, V)), encoding="utf-8")
        command = [sys.executable, "-m", "driftplane", "serve", path, "--record", trace]
        super().__init__(command, trace.with_suffix(".log"))

    def __enter__(self) -> "_Proxy":
        with ExitStack() as stack:
            stack.callback(self.stop)
            self.wait_for(lambda: "listening for switches" in self.log.read_text(), "the proxy", 300)
            self._ovs.point_at([host_and_port(self._listen)[1]] * len(_RATES))
            self.wait_for(
                lambda: all(each["switches"] == len(_RATES) for each in self._status()["controllers"]),
                "the controllers",
                30,
            )
            stack.pop_all()
        return self

    def _status(self) -> Any:
        with open_directly(f"http://{self._metrics}/status.json", timeout=10) as page:
            return json.load(page)

    def mark(self) -> int:
        """Returns the requests so far."""
        self._before = self._status()
        return int(self._before["requests"])

    def mean_cost(self) -> float:
        after = self._status()
        return float(
            (after["cost"] - self._before["cost"]) / max(after["requests"] - self._before["requests"], 1)
        )
