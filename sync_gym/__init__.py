"""sync-gym: drive N Kuramoto oscillators to synchrony in minimum time under a power budget."""

import importlib

from sync_gym._lanes.threads import get_num_threads, set_num_threads
from sync_gym._support import imports as _imports
from sync_gym._support.version import __version__
from sync_gym.agent import Agent, AgentError
from sync_gym.environments import register_environments, register_track
from sync_gym.envs.registration import ENV_ID
from sync_gym.evaluation import Result, evaluate
from sync_gym.family import Family
from sync_gym.laws.numba_agent import NumbaAgent
from sync_gym.local import LocalAgent
from sync_gym.network import Network
from sync_gym.policy import EnvAgent, InterfaceWarning, PolicyAgent
from sync_gym.problem import Problem, ProblemWarning, UnsupportedProblem
from sync_gym.readers._delays import read_delays
from sync_gym.readers._network import read_network
from sync_gym.sensors import Sensor, Signal
from sync_gym.state import State
from sync_gym.systems import FaultySystem, System
from sync_gym.tracks import Track, get_task, get_track

_imports.install()
register_environments()

__all__ = [
    "ENV_ID",
    "Agent",
    "AgentError",
    "EnvAgent",
    "Family",
    "FaultySystem",
    "InterfaceWarning",
    "LocalAgent",
    "Network",
    "NumbaAgent",
    "PolicyAgent",
    "Problem",
    "ProblemWarning",
    "Result",
    "Sensor",
    "Signal",
    "State",
    "System",
    "Track",
    "UnsupportedProblem",
    "__version__",
    "evaluate",
    "get_num_threads",
    "get_task",
    "get_track",
    "read_delays",
    "read_network",
    "register_track",
    "set_num_threads",
]


def __getattr__(name: str) -> object:
    if name in ("functional", "theory"):  # loaded when first used
        return importlib.import_module(f"{__name__}.{name}")
    return _imports.moved_attribute(__name__, name)
