"""What the rest of the package may ask about a system."""

from sync_gym.systems._hooks import definer as definer
from sync_gym.systems.base import FaultySystem, System

GATHERING = ("omega", "noise", "coupling", "normalization", "phase_lag", "inputs", "response", "dwell")
KURAMOTO = (*GATHERING, "goal")
"""The Kuramoto model's fields, for `require_only`. They are written out, so that a new one is declined until added."""
OF_ANY_SYSTEM = ("system", "no_goal", "limits", "burn_in")
"""Those that ask nothing of a system's equations."""
PORTABLE = (*KURAMOTO, *OF_ANY_SYSTEM)
"""Those that the portable engine takes."""
METHODS = tuple(name for name, member in vars(System).items() if callable(member) and not name.startswith("_"))


def overrides(system: System, *methods: str) -> bool:
    """Whether any of `methods` is not the Kuramoto model's."""
    return any(definer(system, method) is not System for method in methods)


def was_written_for(system: System, name: str, *methods: str) -> bool:
    """Whether the class that gives the attribute `name` has the very `methods` that the system uses."""
    return all(issubclass(definer(system, name), definer(system, method)) for method in methods)


def own_classes(system: System) -> list[type]:
    """Those of its classes that a user wrote."""
    return [kind for kind in type(system).__mro__ if kind.__module__.partition(".")[0] not in ("sync_gym", "builtins")]


def fault(system: System, method: str, cause: str) -> FaultySystem:
    return FaultySystem(f"{type(system).__name__}.{method} {cause}")
