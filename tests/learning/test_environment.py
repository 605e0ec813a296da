from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

from driftplane import LOCAL, AgentPolicy, DriftplaneError, InputError, load_scenario, make_env, simulate
from tests.simulation.cases import planes, scenario_of

EXAMPLES = Path(__file__).parents[2] / "examples"
EVENTFUL = {
    "network": {"topology": "fat-tree", "ports": 4},
    "controllers": {"capacity": 45.5, "service": "poisson", "queue_limit": 30},
    "switches": {"capacity": 2, "move_cost": 0.5},
    "traffic": {"rate": 5},
    "classes": [{"name": "a", "share": 0.3, "controller_only": True}, {"name": "b", "share": 0.7}],
    "run": {"slots": 100, "warmup": 31},
}


def germany50(slots=50, **changes):
    return load_scenario(EXAMPLES / "germany50.toml", {"run.slots": slots} | changes)


def eventful(**scheduler):
    """One controller fails, and for a while both are down."""
    first, second = load_scenario(EVENTFUL).plane.controllers
    events = [
        {"kind": "fail", "controller": first, "at": 40, "until": 71},
        {"kind": "fail", "controller": second, "at": 50, "until": 55},
    ]
    return load_scenario(EVENTFUL | {"events": events, "scheduler": scheduler})


def greedy(plane, V):
    def act(observation):
        score = V * np.column_stack([plane.costs, plane.local_cost])
        score[:, :-1] += observation["controller_backlog"]
        score[:, -1] += observation["switch_backlog"]
        return np.where(observation["action_mask"], np.minimum(score, 1e300), np.inf).argmin(axis=1)

    return act


def play(env, act, seed=None):
    """The observations, and each step's reward and info."""
    observations, steps, over = [env.reset(seed=seed)[0]], [], False
    while not over:
        observation, reward, ended, over, info = env.step(act(observations[-1]))
        assert not ended
        observations.append(observation)
        steps.append(info | {"reward": reward})
    return observations, {key: np.array([step[key] for step in steps]) for key in steps[0]}


def figures(result):
    return result.model_dump(exclude={"policy", "V", "stable"})


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("scenario", [germany50, eventful])
def test_gymnasiums_checker_has_nothing_to_say(scenario):
    check_env(make_env(scenario()))


def test_greedys_actions_give_greedys_result_on_germany50():
    env = make_env(germany50(5200))
    play(env, greedy(env.plane, 300), seed=7)
    result = simulate(germany50(5200, **{"run.seed": 7}), "greedy", 300)
    assert env.result().model_copy(update={"policy": "greedy", "V": 300}) == result
    assert env.result() is env.result()


@pytest.mark.parametrize("scheduler", [{}, {"timing": "hidden"}, {"staleness": 3, "refresh": 2}])
def test_and_through_failures_classes_and_drops(scheduler):
    env = make_env(eventful(**scheduler), cost_weight=3, drop_penalty=7)
    observations, steps = play(env, greedy(env.plane, 2))
    result = simulate(env.scenario, "greedy", 2)
    assert figures(env.result()) == figures(result)
    assert result.dropped and result.devolved and result.move_cost
    assert all(each in env.observation_space for each in observations)
    assert (steps["cost"][31:].mean(), steps["backlog"][31:].mean()) == pytest.approx(
        (result.cost, result.backlog)
    )
    assert (steps["dropped"].sum(), steps["corrected"].sum()) == (result.dropped, 0)
    assert steps["reward"] == pytest.approx(-3 * steps["cost"] - steps["backlog"] - 7 * steps["dropped"])


@pytest.mark.parametrize("scheduler", [{}, {"timing": "continuous", "staleness": 2}])
def test_an_agent_as_a_policy_sees_and_does_what_it_did_in_training(scheduler):
    env, seen = make_env(eventful(**scheduler), slots_per_step=7), []

    def act(observation):
        """Heedless of the mask."""
        return (observation["arrivals"] + int(observation["controller_backlog"].sum())) % 3

    class Agent(AgentPolicy):
        slots_per_step, independent = 7, True

        def act(self, observation):
            seen.append(observation)
            return act(observation)

    observations, steps = play(env, act)
    assert figures(simulate(env.scenario, Agent)) == figures(env.result())
    np.testing.assert_equal(seen, observations[:-1])
    assert steps["slots"].tolist() == [7] * 14 + [2]
    assert steps["corrected"].sum() > 0 and observations[-1]["clock"] == 100


@settings(max_examples=15)
# With one switch the arrays have another layout, and the loop would be compiled again.
@given(planes().filter(lambda plane: len(plane.switches) > 1), st.integers(0, 99), st.integers(1, 3))
def test_any_actions_earn_what_a_literal_model_gives(tmp_path, plane, seed, slots):
    rng, (switches, controllers) = np.random.default_rng(seed), plane.costs.shape
    arrivals = rng.integers(1, 9, (6, switches))
    env = make_env(scenario_of(tmp_path, plane, arrivals), slots_per_step=slots)
    prices, queues = np.column_stack([plane.costs, plane.local_cost]), np.zeros(controllers + switches)
    observation, _ = env.reset()
    for rows in arrivals.reshape(-1, slots, switches):
        assert np.array_equal(observation["arrivals"], rows[0])
        assert np.array_equal(observation["action_mask"], np.isfinite(prices))
        action, penalty = rng.integers(0, controllers + 1, switches), 0
        for row in rows:
            for switch, to in enumerate(action):
                if np.isinf(prices[switch, to]):
                    to = plane.costs[switch].argmin() if plane.reachable[switch].any() else controllers
                penalty += row[switch] * prices[switch, to]
                queues[to + switch * (to == controllers)] += row[switch]
            queues = np.maximum(queues - plane.capacities, 0)
            penalty += queues.sum()
        observation, reward, _, over, _ = env.step(action)
        assert reward == pytest.approx(-penalty)
        assert np.array_equal(
            np.append(observation["controller_backlog"], observation["switch_backlog"]), queues
        )
    assert over


def test_a_huge_alpha_does_not_swallow_later_costs():
    env = make_env(EVENTFUL | {"switches": {"cost": 2e28}})
    env.reset()
    assert env.step(np.full(40, LOCAL))[4]["cost"] > 1e28
    assert 100 < env.step(np.zeros(40, int))[4]["cost"] < 1000


def test_seeds():
    def episodes(*seeds):
        env = make_env(germany50(**{"run.seed": 5}))
        return [tuple(env.reset(seed=seed)[0]["arrivals"]) for seed in seeds]

    own, second, third = episodes(None, None, None)
    assert len({own, second, third, *episodes(6)}) == 4
    assert episodes(6, 5, None)[1:] == [own, second]


def test_where_cost_is_a_time_it_weighs_as_the_round_trip_in_slots():
    assert (make_env(EXAMPLES / "germany50.toml").cost_weight, make_env(EVENTFUL).cost_weight) == (0.2, 1)


def test_it_runs_in_a_vector_of_flattened_environments():
    envs = gymnasium.vector.SyncVectorEnv(
        [lambda: gymnasium.wrappers.FlattenObservation(make_env(germany50(3)))] * 2
    )
    envs.reset(seed=1)
    steps = [envs.step(np.zeros((2, 50), int)) for _ in range(7)]
    assert [step[3].all() for step in steps] == [False, False, True, False, False, False, True]
    assert len(set(steps[0][1])) == 2


@pytest.mark.parametrize(
    "action, cause",
    [
        ([0] * 49, "50 whole numbers"),
        ([0.0] * 50, "50 whole numbers"),
        ([[0], [0, 1]], "50 whole numbers"),
        ([0] * 49 + [6], "is 6, but should be a controller from 0 to 4, or 5"),
        ([-2] * 50, "is -2"),
    ],
)
def test_a_malformed_action_is_refused_and_takes_no_slot(action, cause):
    env = make_env(germany50())
    env.reset()
    with pytest.raises(InputError, match=cause):
        env.step(action)
    assert env.step([0] * 50)[0]["clock"] == 1


@pytest.mark.parametrize(
    "name, value",
    [("slots_per_step", 0), ("slots_per_step", 1.5), ("cost_weight", np.nan), ("drop_penalty", "1")],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(InputError, match=f"^{name}: should be"):
        make_env(EVENTFUL, **{name: value})


def test_the_proxys_dispatcher_is_refused():
    with pytest.raises(InputError, match="train with proxy = false"):
        make_env(germany50(**{"scheduler.timing": "continuous", "scheduler.proxy": True}))


def test_steps_and_results_out_of_turn_are_refused():
    env = make_env(germany50(), slots_per_step=10**30)
    for _ in range(2):
        with pytest.raises(gymnasium.error.ResetNeeded):
            env.step([0] * 50)
        env.reset()
        with pytest.raises(DriftplaneError, match="run to its end"):
            env.result()
        assert env.step([0] * 50)[3]


def test_an_agent_that_sees_all_is_refused_where_switches_decide_alone():
    with pytest.raises(InputError, match="independent = True"):
        simulate(eventful(decentralized=True), AgentPolicy)


@pytest.mark.parametrize(
    "answer, said", [("1 / 0", "line 4: ZeroDivisionError"), ("[0]", "Agent, slot 0: an action")]
)
def test_an_agents_fault_points_at_its_own_file(cli, tmp_path, answer, said):
    file = tmp_path / "mine.py"
    file.write_text(
        f"import driftplane\nclass Agent(driftplane.AgentPolicy):\n def act(self, _):\n  return {answer}\n"
    )
    outcome = cli("run", EXAMPLES / "germany50.toml", "--policy", f"{file}:Agent")
    assert outcome.status == 2 and f"mine.py: {said}" in outcome.stderr
