"""`ConstantInfo` for PettingZoo, which is an extra."""

from typing import Any

from pettingzoo.utils import BaseParallelWrapper


class ParallelConstantInfo(BaseParallelWrapper):
    _only_adds_info = True

    def __init__(self, env: Any, blanks: dict[str, Any]) -> None:
        super().__init__(env)
        self._blanks = blanks

    def _filled(self, infos: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        return {agent: self._blanks | info for agent, info in infos.items()}

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observations, infos = self.env.reset(seed=seed, options=options)
        return observations, self._filled(infos)

    def step(self, actions: Any) -> Any:
        *rest, infos = self.env.step(actions)
        return *rest, self._filled(infos)
