"""A scenario as a Gymnasium environment. Only this module needs the `gym` extra."""

import functools
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from driftplane.errors import DriftplaneError
from driftplane.policies.agent import AgentObservation, Observer
from driftplane.scenario.scenario import Scenario
from driftplane.simulation.episode import Episode
from driftplane.simulation.result import Result

# Up to here a float holds every whole number. Gymnasium warns of a space without bounds.
_MOST = 2**53


def _observation_space(scenario: Scenario, actions: list[int]) -> spaces.Space[Any]:
    switches, controllers = scenario.policy_plane.costs.shape
    return spaces.Dict(
        {
            "action_mask": spaces.MultiBinary((switches, controllers + 1)),
            "arrivals": spaces.Box(0, _MOST, (switches,), np.int64),
            "association": spaces.MultiDiscrete(actions),
            "available": spaces.MultiBinary(controllers),
            "clock": spaces.Box(0, scenario.slots, (1,), np.int64),
            "controller_backlog": spaces.Box(0, _MOST, (controllers,), np.float64),
            "controller_capacity": spaces.Box(0, _MOST, (controllers,), np.float64),
            "controller_load": spaces.Box(0, _MOST, (controllers,), np.float64),
            "switch_backlog": spaces.Box(0, _MOST, (switches,), np.float64),
            "switch_capacity": spaces.Box(0, _MOST, (switches,), np.float64),
        }
    )


class Environment(gymnasium.Env[AgentObservation, ArrayLike]):
    """An episode is one run of the scenario, its warm-up included. `make_env` makes one."""

    def __init__(
        self, scenario: Scenario, slots_per_step: int, cost_weight: float, drop_penalty: float
    ) -> None:
        self.scenario, self.plane = scenario, scenario.policy_plane
        self.slots_per_step, self.cost_weight, self.drop_penalty = slots_per_step, cost_weight, drop_penalty
        actions = [len(self.plane.controllers) + 1] * len(self.plane.switches)
        self.action_space = spaces.MultiDiscrete(actions)
        self.observation_space = _observation_space(scenario, actions)
        again = functools.partial(Environment, scenario, slots_per_step, cost_weight, drop_penalty)
        self.spec = EnvSpec("driftplane/Association-v0", again)
        self._observer = Observer(self.plane)
        self._episode: Episode | None = None
        self._result: Result | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[AgentObservation, dict[str, Any]]:
        """A seed acts as `run.seed`. Without one, the first episode has the scenario's and later ones draw theirs."""
        if seed is None and self._episode is None:
            seed = self.scenario.settings.run.seed
        super().reset(seed=seed)
        if seed is None:
            seed = int(self.np_random.integers(2**63))
        if seed != self.scenario.settings.run.seed:
            self.scenario = self.scenario.changed({"run.seed": seed})
        self._episode, self._result = Episode(self.scenario), None
        return self._observer(self._episode.now), {"seed": seed}

    def step(self, action: ArrayLike) -> tuple[AgentObservation, float, bool, bool, dict[str, Any]]:
        episode = self._episode
        if episode is None or episode.over:
            raise ResetNeeded("no episode is under way; call reset() first")
        totals = episode.step(action, self.slots_per_step)
        penalty = self.cost_weight * totals.cost + totals.backlog + self.drop_penalty * totals.dropped
        return self._observer(episode.now), -penalty, False, episode.over, totals._asdict()

    def result(self) -> Result:
        """The episode that has just ended, measured as `simulate` measures a policy."""
        if self._episode is None or not self._episode.over:
            raise DriftplaneError("there is a result only once an episode has run to its end")
        self._result = self._result or self._episode.simulation.result("agent")
        return self._result
