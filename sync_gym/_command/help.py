"""A command's `--help`: its options in groups, then examples. tyro parses the options, and argparse lays this out."""

import argparse
import ast
import inspect
import textwrap
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_origin, get_type_hints

from sync_gym.problem import further_fields
from sync_gym.tracks import TRACKS

_GROUPS = {
    "the problem": "track problems system N K P r_target t_max dt omega_std omega_mean omega noise phase_lag theta0",
    "actuation and goal": "inputs response limits goal dwell burn_in",
    "the network": "coupling graph degree rewire graph_seed normalization",
    "delays": "delays lengths speed delay_name",
    "a power grid": "grid machines batteries frequency damping tolerance",
    "output": "out html figure details packed",
    "saved results": "load suite verify fresh",
    "the machine": "engine threads scheduler device backend dtype save_every",
}
_NESTED = {"problem": "the problem", "files": "reading files"}
_EXAMPLES = {
    "bench": (
        "",
        "--agent my.py:Mine -N 10 100 --seeds select",
        "--track network --out board.json --html board.html",
        "--coupling edges.csv --normalization degree --seeds select",
        "--system 'my.py:Mine(J=2)' -N 20 --engine jax --seeds select",
        "--grid case14.m --machines machines.csv --batteries 1,3 --seeds select",
        "--coupling connectivity.zip --speed 4 --rescale max --seeds select",
    ),
    "suite": (
        "--challenge --track grid --agent lqr --seeds select",
        "--challenge --agent 'mine=my.py:Mine(task={track})' --division learned --steps 1000000 --out mine.json",
        "--agent 'mine=runs/{track}/*.zip' --out suite.json --out suite.pdf",
    ),
    "record": ("--agent expert -N 20 --seeds train:200", "--agent generalist --track graphs --observation graph"),
    "play": ("-N 20 --out race.gif", "--track desync --agent greedy --agent split"),
    "dp": ("-N 3 --figure fields.png", "-N 4 -M 256 --out field.safetensors"),
    "read": ("--agent learned -N 100 --figure harmonics.png",),
    "reproduce": ("--quick", "--claim lock --fresh"),
    "speed": ("--quick", "--out speed.md --figure speed.png"),
    "compile": ("",),
    "train champion": ("--out runs/champion.safetensors",),
    "train learned": ("--order 3 --out runs/learned.safetensors",),
    "train ppo": ("-N 10 --steps 2000000", "--track desync --sees signal --shaping 10 --gamma 0.99"),
    "train ppo-shared": ("--track spread --out runs/spread.safetensors", "--problems my.py:draw"),
    "train ppo-basis": ("--task rhythm --seed 0 --out runs/ppo-basis/rhythm/0.safetensors",),
    "train local": ("--out runs/local.safetensors", "--graph ring -N 30"),
    "train generalist": ("--out runs/generalist.safetensors",),
    "train lead": ("-N 50 --omega-std 0.3", "--law diffused --graph scale-free --normalization degree"),
    "train law": ("--family constant --order 5 -N 100",),
    "train constants": ("--tracks noisy --out runs/constants.json",),
}


class Option(NamedTuple):
    name: str
    kind: Any
    default: Any
    meaning: str
    group: str

    @property
    def flags(self) -> list[str]:
        return [f"-{self.name}"] * (self.name in ("N", "M")) + ["--" + self.name.replace("_", "-")]

    @property
    def is_repeated(self) -> bool:
        return get_origin(self.kind) is list


def _meanings(kind: type) -> dict[str, str]:
    """The string under each field of a dataclass and its parents."""
    found = {one.name: one.metadata["meaning"] for one in further_fields()}
    for parent in (one for one in reversed(kind.__mro__) if one.__module__.startswith(("sync_gym", "dp_oracle"))):
        if parent.__name__.startswith("_"):
            continue
        tree: Any = ast.parse(textwrap.dedent(inspect.getsource(parent)))
        for line, below in pairwise(tree.body[0].body):
            if isinstance(line, ast.AnnAssign) and isinstance(below, ast.Expr):
                found[ast.unparse(line.target)] = " ".join(ast.literal_eval(below.value).split())
    return found


def options_of(config: Any, group: str = "options", with_text: bool = True) -> Iterator[Option]:
    kinds, meanings = get_type_hints(type(config)), _meanings(type(config)) if with_text else {}
    for name in (one.name for one in fields(config)):
        if is_dataclass(value := getattr(config, name)):
            yield from options_of(value, _NESTED.get(name, group), with_text)
        else:
            own = next((title for title, names in _GROUPS.items() if name in names.split()), group)
            yield Option(name, kinds[name], value, meanings.get(name, ""), group if group == "reading files" else own)


def _placeholder(kind: Any) -> str:
    if get_origin(kind) is Literal:
        return "|".join(get_args(kind))
    if parts := [part for part in get_args(kind) if part not in (type(None), ...)]:
        return _placeholder(parts[0]) + " ..." * (get_origin(kind) in (list, tuple))
    return {int: "INT", float: "NUMBER", Path: "PATH"}.get(kind, "TEXT")


def examples(command: str) -> list[str]:
    return [f"sync-gym {command} {example}".strip() for example in _EXAMPLES[command]]


def help_text(command: str, config: Any) -> str:
    parser = argparse.ArgumentParser(
        f"sync-gym {command}",
        "%(prog)s [options]",
        textwrap.fill(" ".join(config.__doc__.split()), 78),
        "examples:\n" + "\n".join(f"  {line}" for line in examples(command)),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        add_help=False,
    )
    groups = {title: parser.add_argument_group(title) for title in ("options", *list(_GROUPS)[:5], "reading files")}
    groups |= {title: parser.add_argument_group(title) for title in list(_GROUPS)[5:]}
    listed = " ".join(_GROUPS.values()).split()
    for option in sorted(options_of(config), key=lambda one: listed.index(one.name) if one.name in listed else -1):
        default = " ".join(map(str, option.default)) if isinstance(option.default, tuple | list) else option.default
        is_shown = default is not None and default is not False and default not in ("", "auto")
        text = (option.meaning + f" Default: {default}." * is_shown).replace("%", "%%")
        text = text.replace("{tracks}", ", ".join(TRACKS))
        how: dict[str, Any] = (
            {"action": "store_true"} if option.kind is bool else {"metavar": _placeholder(option.kind)}
        )
        groups[option.group].add_argument(option.flags[0], help=text, **how)
    return parser.format_help()


def with_lists_spelled_out(words: list[str], config: Any) -> list[str]:
    """`-N 10 20` as `-N 10 -N 20`, for each option that may be repeated."""
    repeated = {flag for one in options_of(config, with_text=False) if one.is_repeated for flag in one.flags}
    spelled, flag = [], ""
    for before, word in pairwise(["", *words]):
        if word.startswith("-"):
            flag = word
        elif flag in repeated and before != flag:
            spelled.append(flag)
        elif flag in ("-N", "--N") and before != flag:
            raise ValueError(f"this command takes one N at a time: write -N {before}, then run it again with -N {word}")
        spelled.append(word)
    return spelled
