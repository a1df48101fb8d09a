"""A Stable-Baselines3 policy whose weights are shared between the oscillators."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Dict

from sync_gym._support.checks import Array, require
from sync_gym.agents._node_rule import SOFTNESS, WEIGHTS, NodeRule, action_size
from sync_gym.agents._phase_rule import ORDER, POOLED_SCALE, mirror_signs
from sync_gym.envs.observations import stamp_of

require("train", "stable_baselines3")

import torch  # noqa: E402
from stable_baselines3.common.distributions import DiagGaussianDistribution  # noqa: E402
from stable_baselines3.common.policies import ActorCriticPolicy  # noqa: E402
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor  # noqa: E402

Tensor = torch.Tensor
_SEEN = "nodes", "scalars", "inputs"


class _Networks(torch.nn.Module):
    """What SB3 calls the `mlp_extractor`. Here it gives the finished means, and the critic's last hidden layer."""

    def __init__(self, channels: int, pooled: int, width: int) -> None:
        super().__init__()
        self.latent_dim_pi, self.latent_dim_vf = 1, 64
        self.own, self.pooled = torch.nn.Linear(channels, width, bias=False), torch.nn.Linear(pooled, width)
        self.out = torch.nn.Linear(width, 1, bias=False)
        # It starts with no control, and deaf to the moments. A random first policy takes long to unlearn.
        torch.nn.init.normal_(self.own.weight)
        torch.nn.init.normal_(self.pooled.bias)
        torch.nn.init.zeros_(self.pooled.weight)
        torch.nn.init.zeros_(self.out.weight)
        layers = torch.nn.Linear(pooled, 64), torch.nn.SiLU(), torch.nn.Linear(64, 64), torch.nn.SiLU()
        self.critic = torch.nn.Sequential(*layers)

    def _split(self, observations: Any) -> tuple[Tensor, Tensor]:
        """Each oscillator's own inputs (B, N, channels), and the pooled ones."""
        raise NotImplementedError

    def _means(self, observations: Any, own: Tensor, pooled: Tensor) -> Tensor:
        raise NotImplementedError

    def forward(self, observations: Any) -> tuple[Tensor, Tensor]:
        own, pooled = self._split(observations)
        return self._means(observations, own, pooled), self.critic(pooled)

    def forward_actor(self, observations: Any) -> Tensor:
        return self._means(observations, *self._split(observations))

    def forward_critic(self, observations: Any) -> Tensor:
        return self.critic(self._split(observations)[1])


class _OnPhases(_Networks):
    def __init__(self, channels: int, extras: int, width: int) -> None:
        super().__init__(channels, 2 + 2 * ORDER * (channels - 1) + extras, width)
        self.channels, self.extras = channels, extras

    def _split(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        N = (observations.shape[1] - self.extras) // self.channels
        own = observations[:, : N * self.channels].reshape(-1, self.channels, N)
        powers = torch.complex(own[:, 0], own[:, 1])[:, None].expand(-1, ORDER, -1).cumprod(1)
        moments = torch.cat([powers.mean(2), *[(powers * own[:, -1:]).mean(2)] * (self.channels - 2)], 1)
        r = moments.real[:, :1]
        zoom = (r * r + 1 / N).rsqrt()
        pooled = [
            4 * r - 2,
            zoom.log() - 1,
            zoom * moments.real,
            zoom * moments.imag,
            observations[:, N * self.channels :],
        ]
        return own.transpose(1, 2), torch.cat(pooled, 1)

    def _means(self, observations: Tensor, own: Tensor, pooled: Tensor) -> Tensor:
        own_signs, pooled_signs = (own.new_tensor(signs) for signs in mirror_signs(self.channels, self.extras))
        seen, mirrored = (
            torch.tanh(self.own(one) + self.pooled(POOLED_SCALE * moments)[:, None])
            for one, moments in ((own, pooled), (own * own_signs, pooled * pooled_signs))
        )
        values = self.out(seen - mirrored)[..., 0]
        values = values - values.mean(1, keepdim=True)
        return values * (values.square().mean(1, keepdim=True) + SOFTNESS**2).rsqrt() * action_size(own.shape[1])


class _OnGraph(_Networks):
    def __init__(self, rule: NodeRule, width: int) -> None:
        super().__init__(rule.own_size, rule.pooled_size, width)
        self.rule = rule

    def _split(self, observations: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        return self.rule.senses(observations)

    def _means(self, observations: Mapping[str, Tensor], own: Tensor, pooled: Tensor) -> Tensor:
        return self.rule.means({name: self.get_parameter(name) for name in WEIGHTS}, observations, own, pooled)


class _AsTheyAre(BaseFeaturesExtractor):
    def __init__(self, space: Dict) -> None:
        super().__init__(space, 1)

    def forward(self, observations: Mapping[str, Tensor]) -> Mapping[str, Tensor]:
        return observations


class _UncheckedGaussian(DiagGaussianDistribution):
    """Torch's checks of a distribution's arguments cost as much as this small network."""

    def proba_distribution(self, mean_actions: Tensor, log_std: Tensor) -> "_UncheckedGaussian":
        self.distribution = torch.distributions.Normal(mean_actions, log_std.exp(), validate_args=False)
        return self


class SharedPolicy(ActorCriticPolicy):
    """Give it to PPO or A2C in place of "MlpPolicy". The trained policy runs at any N.

    One layer of `width` units turns an oscillator's own observations, and moments pooled over all, into its push.
    Where the problem has a mirror image, the layer is applied to that too, so that mirroring the phases reverses the
    pushes. These are scaled to spend the whole budget. The critic sees only the moments.

    On a `GraphObservation` it serves any problem: it sees neighbours through `hops`, and a system's `node_features`.
    On the environment's own observations it needs the Kuramoto model, with one action for each oscillator.
    """

    takes_any_size = True

    def __init__(self, observation_space: Any, *args: Any, width: int = 8, **options: Any) -> None:
        self.width = width
        options.setdefault("log_std_init", -1.5)
        if isinstance(observation_space, Dict):
            options["features_extractor_class"] = _AsTheyAre
        super().__init__(observation_space, *args, **options)

    def _networks(self) -> _Networks:
        space = self.observation_space
        if self.use_sde:
            raise ValueError("SharedPolicy does not work with gSDE")
        if isinstance(space, Dict):
            if "nodes" not in space.spaces or "names" not in stamp_of(space["nodes"]):
                raise ValueError("the only Dict that SharedPolicy takes is that of GraphObservation, as it is")
            return _OnGraph(NodeRule.of(stamp_of(space["nodes"])), self.width)
        (size,), (N,) = space.shape or (0,), self.action_space.shape or (1,)
        channels = min(size // N, 3)
        if channels < 2 or size - channels * N > 3:
            raise ValueError(
                "SharedPolicy needs the environment's own observations and one action for each oscillator, or else "
                f"a GraphObservation; got {size} observations and {N} actions"
            )
        return _OnPhases(channels, size - channels * N, self.width)

    def _build(self, lr_schedule: Any) -> None:
        self.mlp_extractor: Any = self._networks()
        self.action_dist = _UncheckedGaussian(math.prod(self.action_space.shape or ()))
        self.action_net: Any = torch.nn.Identity()
        self.value_net = torch.nn.Linear(self.mlp_extractor.latent_dim_vf, 1)
        self.log_std = torch.nn.Parameter(torch.full((1,), float(self.log_std_init)))
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"width": self.width}

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        """As SB3's own, for observations of any N."""
        networks = self.mlp_extractor
        if isinstance(networks, _OnGraph):
            rows = np.shape(observation["nodes"])[:-2]
            batch: Any = {key: self._batch(observation[key], rows) for key in observation if key in _SEEN}
        else:
            rows, size = np.shape(observation)[:-1], np.shape(observation)[-1]
            if (size - networks.extras) % networks.channels:
                raise ValueError(
                    f"{size} observations do not fit a policy with {networks.channels} for each oscillator"
                )
            batch = self._batch(observation, rows)
        with torch.no_grad():
            actions = self._get_action_dist_from_latent(networks.forward_actor(batch)).get_actions(deterministic)
        return actions.clamp(-1, 1).cpu().numpy().reshape(*rows, -1), state

    def _batch(self, values: Array, rows: tuple[int, ...]) -> Tensor:
        tensor = torch.as_tensor(values, dtype=torch.float32, device=self.device)
        return tensor.reshape(math.prod(rows), *tensor.shape[len(rows) :])
