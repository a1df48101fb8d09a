"""From a name to an agent."""

import inspect
import os
from contextlib import suppress
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import gymnasium as gym

from sync_gym._support.user_code import find_object
from sync_gym._support.user_code import parse_call as parse_call
from sync_gym.agent import as_agent
from sync_gym.envs._layers import is_a
from sync_gym.policy import EnvAgent

ENTRY_POINT_GROUP = "sync_gym.agents"
BUILT_IN = {
    "none": "none:NoControl",
    "random": "random:Random",
    "greedy": "greedy:Greedy",
    "harmonic": "harmonic:Harmonic",
    "geometric": "geometric:Geometric",
    "dp": "dp:DPRollout",
    "learned": "learned:Learned",
    "ppo": "ppo:PPO",
    "affine": "affine:Affine",
    "steered": "steered:Steered",
    "champion": "champion:Champion",
    "lead": "lead:Lead",
    "diffused": "lead:Diffused",
    "generalist": "generalist:Generalist",
    "ppo-shared": "ppo_shared:SharedPPO",
    "expert": "expert:Expert",
    "proportional": "stimulation:Proportional",
    "delayed": "stimulation:DelayedFeedback",
    "coordinated-reset": "stimulation:CoordinatedReset",
    "split": "stimulation:Split",
    "pulses": "stimulation:Pulses",
    "pid": "stimulation:PID",
    "ppo-signal": "ppo_signal:SignalPPO",
    "unlock": "unlock:Unlock",
    "rainbow": "rainbow:Rainbow",
    "droop": "batteries:Droop",
    "lqr": "batteries:LQR",
    "echo": "echo:Echo",
    "adaptive": "adaptive:Adaptive",
    "local": "local:Local",
}
_FILE_LOADERS = {".safetensors": "checkpoint:load_agent", ".zip": "sb3:SB3Agent"}


def agent_names() -> list[str]:
    """The built-in agents, then those that installed packages offer."""
    return [*BUILT_IN, *sorted(entry_points(group=ENTRY_POINT_GROUP).names - BUILT_IN.keys())]


def make_agent(name: str | Path, /, **arguments: Any) -> Any:
    """Make an agent, passing it `arguments`.

    `name` is a built-in agent, an entry point in the group `sync_gym.agents`, `file.py:Name`, `module:Name`,
    a checkpoint of `sync-gym train`, a Stable-Baselines3 `.zip` or the folder of an RL Zoo run.
    With the argument `env`, `Name` is a policy, and is scored in that environment by `EnvAgent`.
    """
    name = str(name)
    if name in BUILT_IN:
        found = find_object(f"sync_gym.agents.{BUILT_IN[name]}")
    elif Path(name).suffix in _FILE_LOADERS:
        found = partial(find_object(f"sync_gym.agents.{_FILE_LOADERS[Path(name).suffix]}"), name)
    elif name in agent_names():
        found = entry_points(group=ENTRY_POINT_GROUP)[name].load()
    elif os.path.isdir(name):
        found = partial(find_object("sync_gym.agents.sb3:SB3Agent"), name)
    elif ":" in name:
        found = find_object(name)
    else:
        raise ValueError(
            f"unknown agent {name!r}. Known agents: {', '.join(agent_names())}. Or give file.py:Name, module:Name, "
            "a .safetensors checkpoint, a Stable-Baselines3 .zip or the folder of an RL Zoo run"
        )
    if "env" in arguments and name not in BUILT_IN and not (callable(found) and "env" in _signature(found).parameters):
        agent = _policy_in_its_environment(name, found, **arguments)
    else:
        agent = as_agent(_build(name, found, arguments))
    if agent is not found:
        with suppress(AttributeError):  # it may have slots or be frozen
            agent._recipe = {"name": name, "arguments": arguments}
    return agent


def find_environment(env: Any) -> Any:
    """An environment, or a function that makes one, from `file.py:Name`, `module:Name` or a Gymnasium id.

    Arguments may follow, as in `file.py:make_env(task=grid)`.
    """
    if not isinstance(env, str):
        return env
    name, arguments = parse_call(env)
    if name in gym.registry:
        return gym.make(name, **arguments)
    if ":" not in name:
        raise ValueError(f"env must be file.py:Name, module:Name or a registered id, got {env!r}")
    return partial(find_object(name), **arguments) if arguments else find_object(name)


def _policy_in_its_environment(name: str, found: Any, /, env: Any, batched: bool = False, **arguments: Any) -> Any:
    policy = _build(name, found, arguments)
    if is_a(policy, "BaseAlgorithm"):
        return find_object("sync_gym.agents.sb3:SB3Agent")(policy, env)
    return EnvAgent(policy, find_environment(env), batched=batched)


def _signature(found: Any) -> inspect.Signature:
    """A torch module takes what its `forward` takes."""
    return inspect.signature(found if isinstance(found, type) else getattr(found, "forward", found))


def _build(name: str, found: Any, arguments: dict[str, Any]) -> Any:
    """Call a class or a factory; bind the arguments of a function of the state; leave an instance as it is."""
    if not callable(found) or (hasattr(found, "act") and not isinstance(found, type)):
        if arguments:
            raise ValueError(f"{name} is a finished object and takes no arguments")
        return found
    signature = _signature(found)
    if _accepts(signature, **arguments):
        return found(**arguments)
    if not isinstance(found, type) and _accepts(signature, "state", **arguments):
        bound = partial(found, **arguments)
        vars(bound)["__name__"] = name
        return bound
    takes = ", ".join(signature.parameters) or "no arguments"
    raise ValueError(f"{name} takes {takes}; got {', '.join(arguments) or 'no arguments'}")


def _accepts(signature: inspect.Signature, /, *args: Any, **kwargs: Any) -> bool:
    try:
        signature.bind(*args, **kwargs)
    except TypeError:
        return False
    return True
