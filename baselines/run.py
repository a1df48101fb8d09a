"""What every torch recipe shares: its folder, logs, random streams, checkpoints and resuming."""

import json
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sync_gym import Problem, evaluate, set_num_threads
from sync_gym._support.checks import Array, real, require, whole
from sync_gym._support.devices import choose_device
from sync_gym._support.files import check_writable, load_arrays, save_arrays, write_text
from sync_gym._support.progress import progress_bar
from sync_gym.agents.checkpoint import save_agent
from sync_gym.agents.greedy import Greedy
from sync_gym.seeds import refuse_frozen
from sync_gym.systems._identity import without_fingerprints
from sync_gym.systems._traits import KURAMOTO
from sync_gym.tracks import track_of

require("train", "torch", "tensorboard")

import torch  # noqa: E402
from torch.utils.tensorboard import SummaryWriter  # noqa: E402

FORMAT, VERSION = "sync-gym-training", 1
CURVE_COLUMNS = "N,steps,seconds,time,greedy"


@dataclass
class RunConfig:
    out: Path = Path("runs/agent.safetensors")
    """The agent's file. Beside it go the TensorBoard logs (.logs) and the state to resume from (.state)."""
    seed: int = 0
    """Fixes the initial weights and the stream of training starts, which no seed block shares."""
    device: str = "cpu"
    """auto, cpu, cuda or mps. The networks are small, so a GPU may not be faster."""
    threads: int = 1
    """CPU threads."""
    select_seeds: str = "select"
    """Seeds for monitoring. Frozen seeds are refused."""
    save_every: float = 30.0
    """Seconds between checkpoints."""


_FREE_TO_CHANGE = ("out", "device", "threads", "save_every")


def _settings(config: RunConfig) -> dict[str, Any]:
    fixed = {key: value for key, value in asdict(config).items() if key not in _FREE_TO_CHANGE}
    return dict(json.loads(json.dumps(fixed, default=str)))


def _changed(stored: dict[str, Any], now: dict[str, Any], defaults: dict[str, Any]) -> Iterator[str]:
    """The settings that differ. One that the stored run did not have yet counts as its default."""
    for key, value in now.items():
        before = stored.get(key, defaults.get(key))
        if isinstance(value, dict) and isinstance(before, dict):
            yield from _changed(before, value, defaults.get(key) or {})
        elif before != value:
            yield key


def _stored_settings(out: Path) -> dict[str, Any]:
    """Those of the run that would be resumed, or none."""
    state = out.with_suffix(".state")
    return load_arrays(state, FORMAT, VERSION)[1]["settings"] if state.exists() else {}


class Run:
    """One training run. Running the same command again goes on from its last checkpoint."""

    def __init__(
        self,
        config: RunConfig,
        architecture: str,
        problems: Sequence[Problem] = (),
        *,
        accepts_systems: bool = False,
        defaults: RunConfig | None = None,
    ) -> None:
        """`problems` are those that the settings do not spell out, because they come from files.

        `defaults` is given by a recipe whose defaults depend on the problem.
        """
        for problem in () if accepts_systems else problems:
            problem._sample.require_only(f"the recipe for {architecture}", KURAMOTO)
        self.config, self.architecture = config, architecture
        self.select_seeds = refuse_frozen(config.select_seeds)
        self.device = choose_device(config.device)
        check_writable(config.out, ".safetensors")
        set_num_threads(config.threads)
        torch.set_num_threads(config.threads)
        torch.manual_seed(whole("seed", config.seed, 0, 2**32 - 1))
        real("save_every", config.save_every)
        self.settings = _settings(config) | {"recipe": architecture}
        self._problems = [problem.describe() for problem in problems]
        self._tracks = {track_of(problem) for problem in problems}
        self._state_file = config.out.with_suffix(".state")
        self._saved: dict[str, Array] = {}
        self.notes: dict[str, Any] = {"step": 0, "seconds": 0.0}
        """Whatever else must survive a kill, as JSON values."""
        if self._state_file.exists():
            self._load(defaults or type(config)())
        self._began, self._last_save = time.monotonic() - self.notes["seconds"], time.monotonic()
        self._training_began = time.process_time() - self.notes.get("training_seconds", self.notes["seconds"])
        self.logs = SummaryWriter(str(config.out.with_suffix(".logs")), purge_step=self.notes["step"] or None)
        self._greedy: dict[Problem, float] = {}
        self._record: Callable[[], dict[str, object]] = dict
        """Gives more for the header of the agent's file."""

    def _load(self, defaults: RunConfig) -> None:
        self._saved, header = load_arrays(self._state_file, FORMAT, VERSION)
        changed = list(_changed(header["settings"], self.settings, _settings(defaults)))
        stored = header.get("problems", self._problems)
        if stored not in (self._problems, list(map(without_fingerprints, self._problems))):
            changed = changed or ["problem (its code or a file that it reads has changed)"]
        if changed:
            raise ValueError(
                f"{self._state_file} is from a run with another {', '.join(changed)}; delete it or change --out"
            )
        unknown = "all the code of its problem" * (stored != self._problems)
        if "problems" not in header and any(one.get("omega") or one.get("coupling") for one in self._problems):
            unknown = "its frequencies or network"
        if unknown:
            print(f"warning: {self._state_file} does not record {unknown}; delete it after a change", file=sys.stderr)
        self.notes = header["notes"]
        print(f"resuming at step {self.notes['step']}")

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def _training_seconds(self) -> float:
        """Processor time, without that of `validate`."""
        return time.process_time() - self._training_began

    def stream(self, *labels: int) -> np.random.Generator:
        # A last word that is not 0 keeps this apart from every default_rng(seed) of the seed blocks.
        return np.random.default_rng([self.config.seed, *labels, 1, 1])

    def tensor(self, array: Any) -> torch.Tensor:
        return torch.as_tensor(array, dtype=torch.float32, device=self.device)

    def restore(self, model: torch.nn.Module, optimizer: torch.optim.Optimizer) -> None:
        if not self._saved:
            return
        saved = {name: torch.tensor(array) for name, array in self._saved.items()}
        stored = {name[6:]: value for name, value in saved.items() if name.startswith("model/")}
        model.load_state_dict(model.state_dict() | stored)  # a later release may have added layers
        state: dict[int, Any] = {}
        for name, value in saved.items():
            if name.startswith("optimizer/"):
                _, index, key = name.split("/")
                state.setdefault(int(index), {})[key] = value
        optimizer.load_state_dict(optimizer.state_dict() | {"state": state})

    def save(self, model: torch.nn.Module, optimizer: torch.optim.Optimizer, step: int, force: bool = False) -> bool:
        """Write the state to resume from, if a checkpoint is due."""
        if not force and time.monotonic() - self._last_save < self.config.save_every:
            return False
        arrays = {f"model/{name}": value for name, value in weights_of(model).items()}
        for index, entries in optimizer.state_dict()["state"].items():
            arrays |= {f"optimizer/{index}/{key}": value.cpu().numpy() for key, value in entries.items()}
        self.notes |= {"step": step, "seconds": self.seconds, "training_seconds": self._training_seconds}
        header = {"settings": self.settings, "problems": self._problems, "notes": self.notes}
        save_arrays(self._state_file, FORMAT, VERSION, arrays, header)
        self.logs.flush()
        self._last_save = time.monotonic()
        return True

    def steps(
        self,
        total: int,
        model: torch.nn.Module,
        optimizer: torch.optim.Optimizer,
        weights: Callable[[], dict[str, Array]],
        final: Callable[[], dict[str, Array]] | None = None,
    ) -> Iterator[int]:
        """The steps still to take, under a progress bar, with checkpoints of the state and of `weights()`.

        `final` gives the weights after the last step, where they hold more.
        """
        self.restore(model, optimizer)
        with progress_bar(self.architecture, total) as update:
            for step in range(self.notes["step"], total):
                yield step
                update(step + 1)
                if self.save(model, optimizer, step + 1, force=step + 1 == total):
                    self.export(weights())
        self.finish((final or weights)())

    def export(self, weights: dict[str, Array]) -> None:
        record = {
            "seed": self.config.seed,
            "settings": self.settings,
            "seconds": round(self.notes["seconds"]),
        }
        save_agent(self.config.out, self.architecture, weights, **record | self._record())

    def finish(self, weights: dict[str, Array]) -> None:
        self.export(weights)
        self.logs.close()
        track = f" --track {next(iter(self._tracks))}" if len(self._tracks) == 1 and all(self._tracks) else ""
        command = f"sync-gym bench --agent {self.config.out} --seeds select{track}"
        if task := self._record().get("task"):
            command = f"sync-gym suite --challenge --track {task} --seeds select --agent {self.config.out}"
        advice = ", with the options of its problem" * (None in self._tracks)
        print(f"trained for {self.notes['seconds']:.0f} s. Score it{advice}: {command}")

    def validate(self, agent: Any, problems: Sequence[Problem], step: int, env_steps: int | None = None) -> None:
        """Log the measured gains over greedy on the select seeds, in percent. With `env_steps`, extend the curve."""
        trained_for = self._training_seconds
        gains, by_size = [], len({problem.N for problem in problems}) == len(problems)
        names = [f"N={problem.N}" if by_size else str(track_of(problem)) for problem in problems]
        for problem in problems:
            if problem not in self._greedy:
                self._greedy[problem] = evaluate(Greedy(), problem, self.select_seeds).mean
            mean = evaluate(agent, problem, self.select_seeds).mean
            gains.append(100 * (1 - mean / (self._greedy[problem] or 1)))
            if env_steps is not None:
                self._extend_curve(f"{problem.N},{env_steps},{trained_for:.1f},{mean:.4f},{self._greedy[problem]:.4f}")
            self.logs.add_scalar(f"select_gain/{names[len(gains) - 1]}", gains[-1], step)
        listed = "  ".join(f"{name}: {gain:.2f}%" for name, gain in zip(names, gains, strict=True))
        print(f"step {step}, {self.seconds:.0f} s, gain over greedy  {listed}", flush=True)
        self._training_began = time.process_time() - trained_for

    def _extend_curve(self, line: str) -> None:
        self.notes.setdefault("curve", []).append(line)
        write_text(self.config.out.with_suffix(".csv"), "\n".join([CURVE_COLUMNS, *self.notes["curve"], ""]))


def weights_of(model: torch.nn.Module) -> dict[str, Array]:
    return {name: value.detach().cpu().numpy().copy() for name, value in model.state_dict().items()}


def descend(optimizer: torch.optim.Optimizer, loss: torch.Tensor, learning_rate: float, max_norm: float) -> None:
    """One clipped step, skipped if the gradient is not finite."""
    optimizer.zero_grad()
    if not loss.requires_grad:  # every start was already inside the target
        return
    loss.backward()
    (group,) = optimizer.param_groups
    norm = torch.nn.utils.clip_grad_norm_(group["params"], max_norm)
    if norm.isfinite():
        group["lr"] = learning_rate
        optimizer.step()
