"""sync-gym: drive N Kuramoto oscillators to synchrony in minimum time under a power budget."""

import gymnasium

from sync_gym.agent import Agent, AgentError
from sync_gym.core.threads import get_num_threads, set_num_threads
from sync_gym.evaluation import Result, evaluate
from sync_gym.network import Network
from sync_gym.numba_agent import NumbaAgent
from sync_gym.policy import PolicyAgent
from sync_gym.problem import Problem, UnsupportedProblem
from sync_gym.state import State
from sync_gym.version import __version__

ENV_ID = "KuramotoSync-v0"

if ENV_ID not in gymnasium.registry:
    gymnasium.register(
        ENV_ID,
        entry_point="sync_gym.envs.single:KuramotoSyncEnv",
        vector_entry_point="sync_gym.envs.vector:KuramotoSyncVectorEnv",
    )

__all__ = [
    "ENV_ID",
    "Agent",
    "AgentError",
    "Network",
    "NumbaAgent",
    "PolicyAgent",
    "Problem",
    "Result",
    "State",
    "UnsupportedProblem",
    "__version__",
    "evaluate",
    "get_num_threads",
    "set_num_threads",
]
