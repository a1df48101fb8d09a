"""Ready-to-run agents. None needs torch."""

from sync_gym._support.imports import old_names
from sync_gym.agents.registry import agent_names, make_agent

__all__ = ["agent_names", "make_agent"]
__getattr__ = old_names(__name__)
