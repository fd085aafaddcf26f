"""A Gymnasium environment, in which an agent chooses the coflow that is served first.

It needs `pip install gymnasium`. The rewards of an episode add up to minus the mean CCT, in units
of `time_scale`.
"""

from typing import Any

import gymnasium
import numpy as np

import pycoflow


class CoflowEnv(gymnasium.Env):
    """The agent sees the `window` oldest active coflows. All but its choice go by arrival."""

    def __init__(self, coflows: int = 20, ports: int = 6, window: int = 8) -> None:
        self.coflows = coflows
        self.ports = ports
        self.window = window
        self.time_scale = 1000.0
        # A row for each coflow: 1, and the logarithms of its sent size, bottleneck and width.
        self.observation_space = gymnasium.spaces.Box(0, 50, (window, 4), np.float32)
        self.action_space = gymnasium.spaces.Discrete(window)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        own_seed = int(self.np_random.integers(2**31))
        instance = pycoflow.generate(
            self.coflows, self.ports, load=0.9, mix=(1, 2, 0, 0), seed=own_seed
        )
        self.simulation = pycoflow.Simulation(instance)
        return self._observe(), {}

    def step(self, action: int) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        simulation = self.simulation
        active = simulation.coflows
        completed = simulation.serve(np.arange(len(active.coflow)) != action, sharing="madd")
        waited = len(active.coflow) * self._busy_time(active, completed)
        reward = -waited / (self.coflows * self.time_scale)
        return self._observe(), reward, simulation.done, False, {"now": simulation.now}

    def _busy_time(self, active: pycoflow.ActiveCoflows, completed: np.ndarray) -> float:
        """The step's length, less any time in which the empty network waited for an arrival."""
        if len(completed) < len(active.coflow):
            return self.simulation.now - active.now
        return float(self.simulation.completion[completed].max() - active.now)

    def _observe(self) -> np.ndarray:
        active = self.simulation.coflows
        features = np.log1p([active.sent, active.bottleneck, active.width]).T[: self.window]
        observation = np.zeros((self.window, 4), np.float32)
        observation[: len(features), 0] = 1
        observation[: len(features), 1:] = features
        return observation


def play(env: CoflowEnv, agent: Any, seed: int) -> float:
    """The total reward of one episode. `agent` maps an observation to an action."""
    observation, _ = env.reset(seed=seed)
    total, done = 0.0, False
    while not done:
        observation, reward, done, _, _ = env.step(agent(observation))
        total += reward
    return total


def smallest_bottleneck(observation: np.ndarray) -> int:
    return int(np.argmin(np.where(observation[:, 0], observation[:, 2], np.inf)))


if __name__ == "__main__":
    env = CoflowEnv()
    for name, agent in (("oldest", lambda _: 0), ("smallest bottleneck", smallest_bottleneck)):
        reward = play(env, agent, seed=0)
        result = env.simulation.result(name=name)
        print(f"{name}: reward {reward:.2f}, at most {result.gap:.1%} above the optimum")
