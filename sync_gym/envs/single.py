"""`KuramotoSync-v0`."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from sync_gym._support.checks import Array, whole
from sync_gym.envs._copies import pickled_with_wrappers
from sync_gym.envs.registration import PortableSpec
from sync_gym.envs.simulation import RENDER_MODES, Simulation, _Fixed
from sync_gym.problem import Problem


class KuramotoSyncEnv(gym.Env[Array, Array]):
    """Drive N Kuramoto oscillators to `r >= r_target` in minimum time under a power budget.

        d theta_i / dt = (K / N) sum_j sin(theta_j - theta_i) + u_i,    sum_i u_i^2 <= P

    Those are the defaults; `Problem` gives the general task. With a `system`, that class says what the start, the
    observation and the goal are.

    ## Action
    `Box(-1, 1, (m,), float32)`, where m = N unless the problem has `inputs`. The command is `sqrt(P) * action`, shrunk
    into the power ball and held for `control_dt`. Without `inputs`, a `response`, `limits` or a `system`, its mean goes
    first. With `limits`, an input's command is `max(-low, high) * action`, clipped to them and then shrunk. The box is
    what they allow, so it is [0, 1] for a one-sided input.

    ## Observation
    float32: `cos(phi)` then `sin(phi)`, where `phi = theta - psi`. Then, as the problem has them: N centred
    frequencies; with a `response`, `cos(psi)` and `sin(psi)`; with a `dwell`, the share of it that is done.

    ## Reward
    Minus the cost of the step, so an episode's return is minus its cost. By default that is the time.

    ## Start
    `reset(seed=s)` draws `default_rng(s).uniform(0, 2 pi, N)`; for the goal "desync", one uniform phase plus 0.3 times
    standard normals. `options={"theta": phases}` sets the phases. A `burn_in` follows, before time 0.

    ## End
    Terminated at the first RK4 step at which the goal has held for `dwell`, truncated at `t_max`. Without a dwell, a
    start inside the target terminates on the first step, with reward 0. With the goal "none", every episode is
    truncated, and that is a success.

    ## Info
    `r`, `t` and `power`; with a dwell `dwell_done`, and with a system or a family `margin`. Where the system
    has them, `cost` so far and `mean_NAME` for each measure. At the end also `is_success`, and `t_sync` if the goal was
    met.

    ## Arguments
    Every field of `Problem`, `control_dt` (a multiple of `dt`) and `render_mode`. With a `track` (its name) or a
    whole `problem`, the fields change that one's settings. On a track with a signal, `gym.make` wraps this class in a
    `SignalObservation` of one sample, and takes the track's `control_dt`. `engine` and `device` are as for `evaluate`,
    and the environment takes and gives NumPy arrays on all. With a `Family` as `problem`, `reset(seed=s)` poses
    `family.problem(s)`, and each reset without a seed draws another.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 20}  # noqa: RUF012
    problem: Any = _Fixed("posed")
    control_dt: Any = _Fixed()

    def __init__(self, control_dt: float = 0.05, render_mode: str | None = None, **problem: Any) -> None:
        self.simulation = Simulation(1, control_dt, render_mode, problem)
        self.problem, self.control_dt, self.render_mode = self.simulation.posed, control_dt, render_mode
        self.observation_space = self.simulation.observation_space
        self.action_space = self.simulation.action_space

    @property
    def spec(self) -> EnvSpec | None:
        return vars(self).get("spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        vars(self)["spec"] = spec and PortableSpec.of(spec)

    def _wrapped_copy(self) -> bytes | str:
        """This environment inside all its wrappers, pickled. A subprocess offers no other way to reach them."""
        return pickled_with_wrappers(self)

    @property
    def episode_problem(self) -> Problem:
        """This episode's plain problem: `problem`, or the one that a `Family` drew."""
        return self.simulation.problem_of(0)

    @property
    def theta(self) -> Array:
        """A copy of the phases, in float64."""
        return self.simulation.theta[0]

    @property
    def omega(self) -> Array:
        """A copy of this episode's frequencies."""
        return self.variables["omega"]

    @property
    def variables(self) -> dict[str, Array]:
        """A copy of the system's variables, by name."""
        return {name: value[0] for name, value in self.simulation.episodes.variables.items()}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        theta = self.simulation.chosen_phases(options)
        super().reset(seed=None if seed is None else whole("seed", seed, 0))
        observations = self.simulation.blank_observations()
        self.simulation.start(np.arange(1), [self.np_random], observations, theta, [seed])
        if self.render_mode == "human":
            self.render()
        info = {"r": float(self.simulation.episodes.r[0]), "t": 0.0, "power": 0.0}
        return observations[0], info | self._further_info()

    def _further_info(self) -> dict[str, float]:
        return {name: float(value[0]) for name, value in self.simulation.further_info().items()}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        problem, episodes = self.simulation.problem, self.simulation.episodes
        before = episodes.status.sums.item(0)
        observations = self.simulation.step(action, self.simulation.action_shape)
        status = episodes.status  # as plain numbers, since arrays of one would cost as much as the step
        steps, terminated = status.steps.item(), problem.objective.is_done(status.held.item())
        truncated = not terminated and steps >= problem.max_steps
        info = {"r": episodes.r.item(), "t": steps * problem.dt, "power": status.power.item()} | self._further_info()
        if terminated or truncated:
            info["is_success"] = terminated or problem.goal == "none"
        if terminated:
            info["t_sync"] = info["t"]
        if self.render_mode == "human":
            self.render()
        return observations[0], (before - status.sums.item(0)) * problem.dt, terminated, truncated, info

    def render(self) -> Any:
        frames = self.simulation.render()
        return frames[0] if frames else None

    def close(self) -> None:
        self.simulation.close()
