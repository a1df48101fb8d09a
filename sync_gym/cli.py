"""The `sync-gym` command. Each subcommand is a module with a `Config` dataclass and `main(config)`."""

import importlib
import os
import sys
from collections.abc import Sequence
from typing import Any

from sync_gym.checks import MissingExtraError
from sync_gym.version import __version__

RECIPES = {
    "champion": ("sync_gym.baselines.champion", "our best policy, trained through the dynamics"),
    "learned": ("sync_gym.baselines.learned", "the paper's three-stage pipeline"),
    "ppo": ("sync_gym.baselines.ppo", "PPO from scratch"),
    "law": ("sync_gym.baselines.law", "fit a constant or affine law against measured time"),
    "constants": ("sync_gym.baselines.constants", "choose the closed-form laws' constants"),
}
COMMANDS: dict[str, tuple[Any, str]] = {
    "bench": ("sync_gym.benchmarks.bench_command", "score agents and print the leaderboard"),
    "train": (RECIPES, "make an agent"),
    "dp": ("dp_oracle.command", "solve for the exact minimum time at small N"),
    "read": ("sync_gym.benchmarks.read_command", "turn an agent into harmonics and formulas"),
    "reproduce": ("sync_gym.benchmarks.reproduce_command", "compute the paper's claims again"),
    "play": ("sync_gym.benchmarks.play_command", "race agents from one start"),
    "speed": ("sync_gym.benchmarks.speed_command", "measure speed beside JAX, torch and NumPy"),
}


def _dispatch(program: str, commands: dict[str, Any], arguments: Sequence[str]) -> int:
    name = arguments[0] if arguments else "--help"
    if name in ("-h", "--help"):
        print(f"usage: {program} COMMAND [--help]\n")
        print("\n".join(f"  {key:<11}{summary}" for key, (_, summary) in commands.items()))
        return 0
    if name not in commands:
        raise ValueError(f"unknown command {name!r}; {program} takes {', '.join(commands)}")
    target = commands[name][0]
    if isinstance(target, dict):
        return _dispatch(f"{program} {name}", target, arguments[1:])
    import tyro

    module = importlib.import_module(target)
    style = (tyro.conf.FlagCreatePairsOff, tyro.conf.OmitArgPrefixes)
    return module.main(tyro.cli(module.Config, prog=f"{program} {name}", args=arguments[1:], config=style)) or 0


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit codes: 0 success, 1 an agent or a check failed, 2 bad input, 130 interrupted."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if list(arguments) == ["--version"]:
        print(f"sync-gym {__version__}")
        return 0
    try:
        return _dispatch("sync-gym", COMMANDS, arguments)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, MissingExtraError) as error:
        if os.environ.get("SYNC_GYM_TRACEBACK"):
            raise
        print(f"sync-gym: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("sync-gym: interrupted; run the same command to go on from what was saved", file=sys.stderr)
        return 130


if __name__ == "__main__":
    sys.exit(main())
