"""Any scenario in the lab: with no proxy, and then under each policy."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from driftplane import progress
from driftplane.calibration import cores
from driftplane.errors import DriftplaneError, InputError
from driftplane.export.testbed import check_size
from driftplane.lab.bench import Bench, Played
from driftplane.lab.copies import command_words
from driftplane.lab.experiment import Trial, check_installed, policy_keys, weight_of
from driftplane.lab.prediction import Prediction, predict, predict_direct, twin_of
from driftplane.lab.programs import unwinding_on_termination
from driftplane.lab.script import Flows, Script, script_of
from driftplane.policies.registry import find_policy
from driftplane.scenario.scenario import Scenario

DIRECT = "direct"
MOST_SWITCHES, MOST_CONTROLLERS = 256, 16

_FIRST_PROBE, _LAST_PROBE, _PROBE_S = 100.0, 6400.0, 0.7
# A load is carried if nine in ten flows take no more than this much longer than in the lightest probe.
_CARRIED_MS = 25.0
# The proxy needs its part of the machine too, and a machine near its limit would be all that is measured.
_HEADROOM = 0.25
_AS_PREDICTED = 1.25
_LONE_FLOWS, _LONE_S = 60, 1.0


@dataclass(frozen=True)
class StagedTrial(Trial):
    predicted_lost: int
    overhead_ms: float
    """What Open vSwitch, the proxy and the controller's own work add to a lone flow. It is in the prediction."""
    requests: int
    """Of flows, that reached a controller."""

    def summary(self) -> dict[str, Any]:
        more = {
            "predicted_lost": self.predicted_lost,
            "overhead_ms": self.overhead_ms,
            "requests": self.requests,
        }
        return super().summary() | more


@dataclass(frozen=True)
class Staging:
    scenario: Scenario
    script: Script
    scale: float
    carried_per_s: float | None
    """The most that this machine was seen to carry, where it was tried."""
    links_left_out: int
    trials: list[StagedTrial]
    doubts: list[str]


def _even_flows(rng: np.random.Generator, script: Script, count: int, seconds: float) -> Flows:
    shares = script.requests.sum(axis=0)
    return Flows(np.linspace(0, seconds, count), rng.choice(len(shares), count, p=shares / shares.sum()))


def _check_forwarding(bench: Bench, played: Played) -> None:
    if np.isnan(played.delays).all():
        cause = (
            f"got {played.requests} requests, but sent no frame on to its server"
            if played.requests
            else "got no request. From OpenFlow 1.3 on it must install a table-miss flow that sends frames to it"
        )
        raise DriftplaneError(f"no flow got through: the controller {cause}. {bench.last_words()}")


def _carried(bench: Bench, script: Script) -> float:
    """Doubles the load until the machine or the controllers fall behind twice running, or it is enough."""
    rng, rate, carried, lightest, failures = (
        np.random.default_rng(0),
        _FIRST_PROBE,
        _FIRST_PROBE / 2,
        np.inf,
        0,
    )
    with bench.direct():
        _check_forwarding(bench, bench.play(_even_flows(rng, script, _LONE_FLOWS, _LONE_S), []))
        while failures < 2 and rate <= _LAST_PROBE and _HEADROOM * carried < script.peak_per_s:
            played = bench.play(_even_flows(rng, script, int(rate * _PROBE_S), _PROBE_S), [])
            own = np.nan_to_num(_own_ms(played), nan=np.inf)
            lightest = min(lightest, float(np.median(own)))
            if np.quantile(own, 0.9, method="lower") < lightest + _CARRIED_MS:
                carried, rate, failures = rate, 2 * rate, 0
            else:
                failures += 1
    return carried


def _own_ms(played: Played) -> Any:
    """Each flow's delay without what the channel added on purpose."""
    return played.delays - [1000 * each.held_s if each else 0 for each in played.passages]


def _doubts(policy: str, played: Played, overhead_ms: float, predicted_p99_ms: float | None) -> list[str]:
    through = ~np.isnan(played.delays)
    asked = np.array([each is not None for each in played.passages])
    doubts = []
    if (unasked := (through & ~asked).sum() / through.sum()) > 0.05:
        doubts.append(
            f"{unasked:.0%} of flows got through with no request, by rules that match more than one client"
        )
    elif played.packet_outs < through.sum() / 2:
        doubts.append(
            "the switches forwarded frames without waiting for the controller, so these are not its delays"
        )
    if (each := played.requests / max(asked.sum(), 1)) > 1.2:
        doubts.append(
            f"the controllers flooded, and so got {each:.1f} requests a flow where the prediction has one"
        )
    if (
        policy == DIRECT
        and (excess := float(np.nanquantile(_own_ms(played), 0.9)) - overhead_ms) > _CARRIED_MS
    ):
        doubts.append(
            f"the machine or the controllers fell behind, by {excess:,.0f} ms or more for a tenth of the flows; "
            "a smaller --scale would measure the scenario"
        )
    # With many switches Open vSwitch takes whatever time is spare, so full cores alone need do no harm.
    slower = np.nanquantile(played.delays, 0.99) > _AS_PREDICTED * (predicted_p99_ms or np.inf)
    if slower and played.cores_busy > cores.FULL:
        doubts.append(
            f"the machine's cores were {played.cores_busy:.0%} busy, so delays include waiting for one, "
            "and a controller may have handled less than it does alone"
        )
    return [f"{policy}: {doubt}" for doubt in doubts]


def stage(
    scenario: Scenario,
    command: str,
    policies: Sequence[str],
    V: float | None,
    seconds: float,
    scale: float | None,
) -> Staging:
    policies = [each for each in dict.fromkeys(policies) if each.lower() != DIRECT]
    for policy in policies:
        find_policy(policy)
    words, plane = command_words(command), scenario.plane
    check_size(scenario, MOST_SWITCHES, MOST_CONTROLLERS)
    if not (reaches := plane.reachable.any(axis=1)).all():
        cause = f"switch {plane.switches[reaches.argmin()]!r} reaches no controller, and the lab has no devolution"
        raise InputError(cause, scenario.file)
    check_installed(os_ken=False)
    script, seed = script_of(scenario, seconds), scenario.settings.run.seed
    if not script.requests.any():
        raise InputError("has no requests in its measured slots", scenario.file)
    with ExitStack() as stack:
        stack.enter_context(unwinding_on_termination())
        advance = stack.enter_context(progress.task("Running the lab", len(policies) + 2))
        # A socket's path has room for about 100 letters, which rules out a deep TMPDIR.
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="driftplane-", dir="/tmp")))
        bench, carried = Bench(stack, folder, scenario, words), None
        if scale is None:
            carried = _carried(bench, script)
            scale = min(float(f"{_HEADROOM * carried / script.peak_per_s:.2g}"), 1.0)
        bench.limit(scale)
        flows = script.flows(scale, seed)
        if not len(flows.times):
            raise InputError("leaves no flow at this scale and in so few seconds", scenario.file)
        twin = twin_of(scenario, script, flows, scale, folder) if policies else scenario
        lone_count = int(np.clip(len(flows.times) / script.seconds * _LONE_S / 2, 5, _LONE_FLOWS))
        lone_flows = _even_flows(np.random.default_rng(seed), script, lone_count, _LONE_S)
        advance(1)
        trials, doubts = [], []
        for policy in DIRECT, *policies:
            weight = weight_of(policy, V)
            expected: Prediction = (
                predict_direct(scenario, script, flows, scale)
                if policy == DIRECT
                else predict(twin, policy, weight)
            )
            bench.prepare(script.changes)
            with bench.direct() if policy == DIRECT else bench.proxied(policy_keys(policy, weight), scale):
                _check_forwarding(bench, lone := bench.play(lone_flows, []))
                played = bench.play(flows, script.changes, lambda done: advance(done / len(flows.times)))
            if np.isnan(played.delays).all():
                raise DriftplaneError(f"no flow got through under {policy}")
            overhead = max(float(np.nanmedian(_own_ms(lone))), 0.0)
            costs = [
                plane.costs[switch, each.controller]
                for switch, each in zip(flows.switches, played.passages, strict=True)
                if each and plane.costs[switch, each.controller] < np.inf
            ]
            trials.append(
                StagedTrial(
                    policy,
                    expected.V,
                    played.delays[~np.isnan(played.delays)],
                    len(flows.times),
                    float(np.mean(costs or [0])),
                    expected.later_by(overhead).delay,
                    expected.lost,
                    overhead,
                    played.requests,
                )
            )
            doubts += _doubts(policy, played, overhead, trials[-1].predicted.p99)
        return Staging(scenario, script, scale, carried, bench.links_left_out, trials, doubts)
