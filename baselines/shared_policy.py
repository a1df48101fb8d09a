"""A Stable-Baselines3 policy for the bare environment, whose weights are shared between the oscillators."""

import math
from typing import Any

import numpy as np

from sync_gym._support.checks import Array, require
from sync_gym.agents.ppo_shared import ORDER, POOLED_SCALE, SOFTNESS, action_size, mirror_signs

require("train", "stable_baselines3")

import torch  # noqa: E402
from stable_baselines3.common.policies import ActorCriticPolicy  # noqa: E402

Tensor = torch.Tensor


class _Networks(torch.nn.Module):
    """What SB3 calls the `mlp_extractor`. Here it gives the finished means, and the critic's last hidden layer."""

    def __init__(self, channels: int, extras: int, width: int) -> None:
        super().__init__()
        self.channels, self.extras, pooled = channels, extras, 2 + 2 * ORDER * (channels - 1) + extras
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

    def _split(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """Each oscillator's own inputs (B, N, channels), and the pooled ones, as `ppo_shared.pooled_inputs`."""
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

    def _means(self, own: Tensor, pooled: Tensor) -> Tensor:
        own_signs, pooled_signs = (own.new_tensor(signs) for signs in mirror_signs(self.channels, self.extras))
        seen, mirrored = (
            torch.tanh(self.own(one) + self.pooled(POOLED_SCALE * moments)[:, None])
            for one, moments in ((own, pooled), (own * own_signs, pooled * pooled_signs))
        )
        values = self.out(seen - mirrored)[..., 0]
        values = values - values.mean(1, keepdim=True)
        return values * (values.square().mean(1, keepdim=True) + SOFTNESS**2).rsqrt() * action_size(own.shape[1])

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        own, pooled = self._split(observations)
        return self._means(own, pooled), self.critic(pooled)

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self._means(*self._split(observations))

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self.critic(self._split(observations)[1])


class SharedPolicy(ActorCriticPolicy):
    """Give it to PPO or A2C in place of "MlpPolicy". The trained policy runs at any N.

    One layer of `width` units turns an oscillator's own observations, and moments pooled over all, into its action.
    It is applied to the mirror image too, so that mirroring the phases reverses the actions. These are then centred
    and scaled to spend the whole budget. The critic sees only the moments.
    """

    takes_any_size = True

    def __init__(self, *args: Any, width: int = 8, **options: Any) -> None:
        self.width = width
        options.setdefault("log_std_init", -1.5)
        super().__init__(*args, **options)

    def _build(self, lr_schedule: Any) -> None:
        (size,), (N,) = self.observation_space.shape or (0,), self.action_space.shape or (1,)
        channels = min(size // N, 3)
        if channels < 2 or size - channels * N > 3 or self.use_sde:
            raise ValueError(
                "SharedPolicy needs the environment's own observations, one action for each oscillator, and no gSDE; "
                f"got {size} observations and {N} actions"
            )
        self.mlp_extractor: Any = _Networks(channels, size - channels * N, self.width)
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
        shape, networks = np.shape(observation), self.mlp_extractor
        if (shape[-1] - networks.extras) % networks.channels:
            raise ValueError(
                f"{shape[-1]} observations do not fit a policy with {networks.channels} for each oscillator"
            )
        batch = torch.as_tensor(observation, dtype=torch.float32, device=self.device).reshape(math.prod(shape[:-1]), -1)
        with torch.no_grad():
            actions = self._predict(batch, deterministic)
        return actions.clamp(-1, 1).cpu().numpy().reshape(*shape[:-1], -1), state
