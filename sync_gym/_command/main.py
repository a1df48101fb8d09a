"""The `sync-gym` command. Each subcommand is a module with a `Config` dataclass and `main(config)`."""

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from dataclasses import make_dataclass
from functools import partial
from typing import Annotated, Any, Union

from sync_gym._lanes.jit import require_jit
from sync_gym._support.checks import MissingExtraError
from sync_gym._support.version import __version__
from sync_gym.policy import InterfaceWarning
from sync_gym.problem import ProblemWarning
from sync_gym.seeds import BLOCKS

_ABOUT = "A benchmark for driving Kuramoto oscillators to synchrony in minimum time."
RECIPES = {
    "champion": ("sync_gym.baselines.champion", "our best policy, trained through the dynamics"),
    "learned": ("sync_gym.baselines.learned", "the paper's three-stage pipeline"),
    "ppo": ("sync_gym.baselines.ppo", "the paper's network, trained by PPO from greedy"),
    "law": ("sync_gym.baselines.law", "fit a constant or affine law against measured time"),
    "lead": ("sync_gym.baselines.lead", "fit lead or diffused"),
    "generalist": (
        "sync_gym.baselines.generalist",
        "networks for the Kuramoto tasks of synchrony, distilled from the expert",
    ),
    "ppo-shared": (
        "sync_gym.baselines.ppo_shared",
        "PPO on any problem, with one small network that the oscillators share",
    ),
    "ppo-basis": ("sync_gym.baselines._ppo_basis", "our learner for the challenge, within its budget"),
    "local": ("sync_gym.baselines.local", "a policy that sees only its neighbours"),
    "constants": ("sync_gym.baselines.constants", "choose the closed-form laws' constants"),
}
COMMANDS: dict[str, tuple[Any, str]] = {
    "bench": ("sync_gym.benchmarks.commands.bench", "score agents and print the leaderboard"),
    "suite": (
        "sync_gym.benchmarks.commands.suite",
        "score agents on the challenge or on suite 1, and report one result",
    ),
    "train": (RECIPES, "make an agent"),
    "record": ("sync_gym.benchmarks.commands.record", "write an agent's episodes as a Minari data set"),
    "dp": ("dp_oracle.command", "solve for the exact minimum time at small N"),
    "read": ("sync_gym.benchmarks.commands.read", "turn an agent into harmonics and formulas"),
    "reproduce": ("sync_gym.benchmarks.commands.reproduce", "compute the paper's claims again"),
    "play": ("sync_gym.benchmarks.commands.play", "race agents from one start"),
    "speed": ("sync_gym.benchmarks.commands.speed", "measure speed beside JAX, torch and NumPy"),
    "compile": ("sync_gym.benchmarks.commands._compile", "compile everything ahead, as for a container's image"),
}


def _subcommands(commands: dict[str, Any], words: Sequence[str], modules: dict[type, Any]) -> Any:
    """The commands as a union for tyro. Only the one that `words` names is imported, since some need torch."""
    import tyro

    choices = []
    for name, (target, summary) in commands.items():
        chosen = list(words[:1]) == [name]
        if chosen and isinstance(target, dict):
            kind = make_dataclass(name, [("recipe", _subcommands(target, words[1:], modules))])
        elif chosen:
            module = importlib.import_module(target)
            kind, modules[module.Config] = module.Config, module
        else:
            kind = make_dataclass(name, [])
        choices.append(Annotated[kind, tyro.conf.subcommand(name, description=None if kind in modules else summary)])
    return Union[tuple(choices)]  # noqa: UP007


def _run(words: Sequence[str]) -> int:
    import tyro

    modules: dict[type, Any] = {}
    commands = _subcommands(COMMANDS, words, modules)
    asks_what = not modules and list(words) in ([], ["train"])
    if modules:
        from sync_gym._command.help import help_text, with_lists_spelled_out

        (defaults,) = (kind() for kind in modules)
        if {"-h", "--help"} & set(words):
            print(help_text(" ".join(words[: 1 + (words[0] == "train")]), defaults), end="")
            raise SystemExit(0)
        words = with_lists_spelled_out(list(words), defaults)
    style = (tyro.conf.FlagCreatePairsOff, tyro.conf.OmitArgPrefixes, tyro.conf.OmitSubcommandPrefixes)
    try:
        config = tyro.cli(
            commands, prog="sync-gym", description=_ABOUT, args=[*words, *["--help"] * asks_what], config=style
        )
    except SystemExit as stop:
        if modules:
            raise
        return int(stop.code or 0)
    config = getattr(config, "recipe", config)
    require_jit()
    _explain_single_seeds(config)
    return modules[type(config)].main(config) or 0


def _explain_single_seeds(config: Any) -> None:
    for name, value in vars(config).items():
        if name.endswith("seeds") and isinstance(value, str) and value.strip().isdecimal():
            count = int(value)
            block = (
                f"train:{count}" if 0 < count <= len(BLOCKS["train"]) else f"0-{count - 1}" if count else "train:100"
            )
            option = "--" + name.replace("_", "-")
            print(f"sync-gym: {option} {count} is one seed, number {count}; for many, write {block}", file=sys.stderr)


def _show_warning(otherwise: Any, said: set[str], message: Any, category: type, *rest: Any, **options: Any) -> None:
    if not issubclass(category, InterfaceWarning | ProblemWarning):
        otherwise(message, category, *rest, **options)
    elif str(message) not in said:
        said.add(str(message))
        print(f"sync-gym: warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit codes: 0 success, 1 an agent or a check failed, 2 bad input, 130 interrupted."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if list(arguments) == ["--version"]:
        print(f"sync-gym {__version__}")
        return 0
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a label that the console lacks must not lose the table
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InterfaceWarning)
            warnings.simplefilter("always", ProblemWarning)
            warnings.showwarning = partial(_show_warning, warnings.showwarning, set())
            return _run(arguments)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, MemoryError, MissingExtraError) as error:
        if os.environ.get("SYNC_GYM_TRACEBACK"):
            raise
        cause = f"out of memory; ask for less. {error}" if isinstance(error, MemoryError) else error
        print(f"sync-gym: error: {cause}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("sync-gym: interrupted; run the same command to go on from what was saved", file=sys.stderr)
        return 130


if __name__ == "__main__":
    sys.exit(main())
