"""From a name to an agent."""

import inspect
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from sync_gym.agent import as_agent
from sync_gym.agents.user_code import find_object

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
    "expert": "expert:Expert",
}
_FILE_LOADERS = {".safetensors": "checkpoint:load_agent", ".zip": "sb3:SB3Agent"}


def agent_names() -> list[str]:
    """The built-in agents, then those that installed packages offer."""
    return [*BUILT_IN, *sorted(entry_points(group=ENTRY_POINT_GROUP).names - BUILT_IN.keys())]


def make_agent(name: str | Path, /, **arguments: Any) -> Any:
    """Make an agent, passing it `arguments`.

    `name` is a built-in agent, an entry point in the group `sync_gym.agents`, `file.py:Name`,
    `module:Name`, a checkpoint of `sync-gym train`, or a Stable-Baselines3 `.zip`.
    """
    name = str(name)
    if name in BUILT_IN:
        found = find_object(f"sync_gym.agents.{BUILT_IN[name]}")
    elif Path(name).suffix in _FILE_LOADERS:
        found = partial(find_object(f"sync_gym.agents.{_FILE_LOADERS[Path(name).suffix]}"), name)
    elif ":" in name:
        found = find_object(name)
    elif name in agent_names():
        found = entry_points(group=ENTRY_POINT_GROUP)[name].load()
    else:
        raise ValueError(
            f"unknown agent {name!r}. Known agents: {', '.join(agent_names())}. "
            "Or give file.py:Name, module:Name, a .safetensors checkpoint or a Stable-Baselines3 .zip"
        )
    return as_agent(_build(name, found, arguments))


def _build(name: str, found: Any, arguments: dict[str, Any]) -> Any:
    """Call a class or a factory; bind the arguments of a function of the state; leave an instance as it is."""
    if not callable(found) or (hasattr(found, "act") and not isinstance(found, type)):
        if arguments:
            raise ValueError(f"{name} is a finished object and takes no arguments")
        return found
    signature = inspect.signature(found)
    if _accepts(signature, **arguments):
        return found(**arguments)
    if not isinstance(found, type) and _accepts(signature, "state", **arguments):
        bound = partial(found, **arguments)
        bound.__dict__.update(getattr(found, "__dict__", {}), __name__=name)
        return bound
    takes = ", ".join(signature.parameters) or "no arguments"
    raise ValueError(f"{name} takes {takes}; got {', '.join(arguments) or 'no arguments'}")


def _accepts(signature: inspect.Signature, /, *args: Any, **kwargs: Any) -> bool:
    try:
        signature.bind(*args, **kwargs)
    except TypeError:
        return False
    return True
