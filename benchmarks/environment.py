"""Steps a second of the Gymnasium environment on germany50, beside the same slots run without stopping."""

import time
from pathlib import Path

import gymnasium
import numpy as np

import driftplane

EXAMPLES = Path(__file__).parents[1] / "examples"
TARGET = 20_000
V = 300
CASES = {
    "germany50": ("germany50", {}, 1),
    "germany50, 10 slots a step": ("germany50", {}, 10),
    "germany50, a failure and classes": ("failure", {}, 1),
    "germany50, request by request": ("germany50", {"scheduler.timing": "request", "run.slots": 4000}, 1),
    "germany50, continuous time": ("germany50", {"scheduler.timing": "continuous", "run.slots": 1000}, 1),
    "fat-tree, 720 switches": ("fat-tree", {"run.slots": 4000}, 1),
}


def greedy(env):
    weights = V * np.column_stack([env.plane.costs, env.plane.local_cost])

    def act(observation):
        score = weights.copy()
        score[:, :-1] += observation["controller_backlog"]
        score[:, -1] += observation["switch_backlog"]
        return np.where(observation["action_mask"], score, np.inf).argmin(axis=1)

    return act


def play(env, act):
    """One episode, its reset included. Returns the actions."""
    (observation, _), over, actions = env.reset(seed=1), False, []
    while not over:
        actions.append(act(observation))
        observation, _, _, over, _ = env.step(actions[-1])
    return actions


def replay(env, actions):
    each = iter(actions)
    play(env, lambda _: next(each))


def cart_pole(steps):
    env = gymnasium.make("CartPole-v1").unwrapped
    env.reset(seed=1)
    for step in range(steps):
        if env.step(step % 2)[2]:
            env.reset()


def seconds(work, *arguments):
    """Processor time, the best of three."""
    times = []
    for _ in range(3):
        start = time.thread_time()
        work(*arguments)
        times.append(time.thread_time() - start)
    return min(times)


def main():
    print(f"Steps a second; the target on germany50 is {TARGET:,}. `simulate` is greedy's slots a second.")
    print(f"{'':34}{'alone':>10}{'with greedy in NumPy':>22}{'simulate':>12}")
    for name, (example, changes, slots) in CASES.items():
        scenario = driftplane.load_scenario(EXAMPLES / f"{example}.toml", changes)
        env = driftplane.make_env(scenario, slots_per_step=slots)
        actions = play(env, greedy(env))
        alone, acting = seconds(replay, env, actions), seconds(play, env, greedy(env))
        engine = scenario.slots / seconds(driftplane.simulate, scenario, "greedy", V)
        print(
            f"{name:34}{len(actions) / alone:10,.0f}{len(actions) / acting:22,.0f}{engine:12,.0f}", flush=True
        )
    print(f"{'CartPole, from Gymnasium':34}{TARGET / seconds(cart_pole, TARGET):10,.0f}")


if __name__ == "__main__":
    main()
