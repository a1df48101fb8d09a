"""Agents as the command line names them: `[LABEL=]NAME[(key=value, ...)]`."""

import hashlib
import importlib.util
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from sync_gym import __version__
from sync_gym._profile import Profile
from sync_gym._scoring.adapter import adapter_of
from sync_gym._support.blame import describe_exception, passes_through_user_code
from sync_gym._support.user_code import FILE_MODULE, parse_call
from sync_gym.agents import make_agent
from sync_gym.agents.expert import Expert


@dataclass
class Entrant:
    label: str
    agent: Any
    fingerprint: str = ""
    """Changes with the name, the arguments and the files they point to. A saved row is kept only if it is equal."""

    @property
    def interface(self) -> str:
        return adapter_of(self.agent)._for_the_board()[0]

    @property
    def sees(self) -> str:
        return adapter_of(self.agent)._for_the_board()[1] or str(Profile.of(self.agent).sees or "state")

    @property
    def assumptions(self) -> str:
        return ". ".join(adapter_of(self.agent).assumptions)

    @property
    def mode(self) -> str:
        if (profile := Profile.of(self.agent)).open_loop:
            return "open-loop planner"
        if isinstance(self.agent, Expert):
            return "feedback planner"
        return "continuous" if profile.control_dt is None else f"held {profile.control_dt:g}"


def parse_entrant(text: str) -> Entrant:
    return _entrant(*_parse(text.strip()))


def _entrant(label: str, name: str, arguments: dict[str, Any]) -> Entrant:
    try:
        agent = make_agent(name, **arguments)
    except Exception as error:
        if isinstance(error, ValueError | ImportError) and not passes_through_user_code(error):
            raise
        raise ValueError(f"cannot make the agent {name}: {describe_exception(error)}") from error
    digest = hashlib.sha256(repr((__version__, name, sorted(arguments.items()))).encode())
    for path in _files(name, arguments):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return Entrant(label, agent, digest.hexdigest()[:16])


def _parse(text: str) -> tuple[str, str, dict[str, Any]]:
    labelled = re.fullmatch(r"([^=(/\\]+)=(.+)", text, re.DOTALL)
    label, spec = (labelled[1].strip(), labelled[2].strip()) if labelled else (text, text)
    return label, *parse_call(spec)


def _files(name: str, arguments: dict[str, Any]) -> list[Path]:
    where = name.rpartition(":")[0]
    candidates = [name, where, *(value for value in arguments.values() if isinstance(value, str))]
    if os.path.isdir(name):
        candidates += sorted(str(path) for kind in ("zip", "yml", "pkl") for path in Path(name).glob(f"**/*.{kind}"))
    elif where and not where.endswith(".py") and not Path(name).is_file():
        spec = importlib.util.find_spec(where)
        candidates.append(spec.origin or "" if spec else "")
    if where:  # the modules beside it that it imported
        helpers = sorted(one for one in cloudpickle.list_registry_pickle_by_value() if not one.startswith(FILE_MODULE))
        candidates += [getattr(sys.modules.get(helper), "__file__", "") for helper in helpers]
    return [Path(text) for text in candidates if 0 < len(text) < 250 and Path(text).is_file()]
