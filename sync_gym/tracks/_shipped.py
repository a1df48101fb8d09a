"""The shipped tracks. A new one is an entry here."""

from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from sync_gym._support.checks import whole
from sync_gym.network import Network
from sync_gym.systems import Delayed, Grid, Rhythm, Swarmalators
from sync_gym.tracks._random_graphs import random_graph
from sync_gym.tracks._track import Track


@cache
def _small_world() -> Network:
    edges = np.loadtxt(files("sync_gym").joinpath("data/small_world.txt").read_text().splitlines(), dtype=int)
    matrix = np.zeros((100, 100))
    matrix[edges[:, 0], edges[:, 1]] = 1
    return Network(matrix + matrix.T, "small-world")


def _on_small_world(N: int) -> dict[str, Any]:
    return {"coupling": _small_world()}


def _every_tenth(N: int) -> dict[str, Any]:
    return _on_small_world(N) | {"inputs": range(0, N, 10)}


def _four_electrodes(N: int) -> dict[str, Any]:
    """The oscillators lie along a line, and an electrode's effect falls off with the distance."""
    places, electrodes = (np.arange(N)[:, None] + 0.5) / N, (np.arange(4) + 0.5) / 4
    return {"inputs": 1 / (1 + ((places - electrodes) / 0.1) ** 2)}


def _one_electrode(N: int) -> dict[str, Any]:
    return {"inputs": np.ones((N, 1))}


@cache
def _in_a_cube(N: int) -> dict[str, Any]:
    """Random points. A link weakens with its length, and its delay grows in proportion."""
    points = np.random.default_rng(0).random((whole("N on the track delays", N, 2, 2000), 3))
    lengths, links = np.linalg.norm(points[:, None] - points, axis=2), ~np.eye(N, dtype=bool)
    weights = np.exp(-lengths / 0.5) * links
    steps = np.maximum(1, np.rint(0.75 * lengths / lengths[links].mean() / 0.025)) * links
    # Rounded, so that a processor's last bit in exp does not give the problem another name.
    return {"coupling": Network((N * N * weights / weights.sum()).round(9), "cube"), "system": Delayed(0.025 * steps)}


def _on_a_new_graph(N: int, rng: np.random.Generator) -> dict[str, Any]:
    return {"coupling": random_graph(N, rng)}


# Parts of the settings of `train ppo-shared`. All of those were chosen on the train block.
HOPS = {"hops": (1, 2, 4, 8)}
LARGE = {"num_envs": 64, "rollout": 16, "minibatch": 256, "epochs": 4, "gae_lambda": 0.8, "steps": 300_000}
_SMALL = {"train_N": 20, "train_dt": 0.05, "cut": 12.0}
_COARSE = HOPS | LARGE | {"control_dt": 0.4, "train_dt": 0.1}

SHIPPED = (
    Track(
        "paper", "identical, all-to-all, noiseless", (2, 3, 4, 10, 20, 50, 100), training=_SMALL | {"gae_lambda": 0.8}
    ),
    Track("spread", "frequency spread 0.2", (10, 100), {"omega_std": 0.2}, training=_SMALL),
    Track("marginal", "frequency spread 0.4", (10, 100), {"omega_std": 0.4}, training=_SMALL | {"cut": 25.0}),
    Track(
        "subcritical",
        "frequency spread 0.8, so K = 1 is below the locking threshold 1.28; P = 4, target 0.7",
        (100,),
        {"omega_std": 0.8, "P": 4.0, "r_target": 0.7},
        training=_SMALL | {"learning_rate": 5e-3},
    ),
    Track("noisy", "noise 0.3", (10, 100), {"noise": 0.3}, training=_SMALL),
    Track(
        "network",
        "a fixed small-world graph of mean degree 6",
        (100,),
        {"normalization": "degree"},
        _on_small_world,
        training=_COARSE | {"cut": 12.0},
    ),
    Track(
        "locking",
        "frequency spread 0.8, P = 6; stay above r = 0.7 for a time of 5",
        (100,),
        {"omega_std": 0.8, "P": 6.0, "r_target": 0.7, "dwell": 5.0},
        training=_SMALL | {"cut": 20.0},
    ),
    Track(
        "pinned",
        "the network track's graph, with inputs on every tenth node; P = 4",
        (100,),
        {"normalization": "degree", "P": 4.0},
        _every_tenth,
        training=_COARSE | {"cut": 25.0, "log_std": -1.0, "shaping": 20.0, "gamma": 0.97},
    ),
    Track(
        "desync",
        "break synchrony with four electrodes, and stay below r = 0.3 for a time of 5",
        (100,),
        {"goal": "desync", "r_target": 0.3, "dwell": 5.0, "P": 2.5, "response": "sine"}
        | {"omega_mean": 2 * np.pi, "omega_std": 0.2, "noise": 0.1},
        _four_electrodes,
        agents=("proportional", "delayed", "coordinated-reset", "split", "ppo", "ppo-signal", "unlock"),
        training={
            "steps": 1_100_000,
            "train_N": 50,
            "train_dt": 0.025,
            "cut": 25.0,
            "control_dt": 0.1,
            "log_std": -1.0,
        },
    ),
    Track(
        "swarm",
        "swarmalators on a ring, J = 1 and K = 0.2; gather their positions and their phases",
        (100,),
        {"system": Swarmalators(), "K": 0.2, "dt": 0.025},
        agents=("rainbow",),
        training=_SMALL | {"steps": 1_500_000, "train_dt": 0.1},
    ),
    Track(
        "grid",
        "the IEEE 39-bus grid after a short circuit, with five batteries; stay within 0.02 Hz for 1 s",
        (10,),
        {"system": Grid(), "inputs": (0, 2, 4, 6, 8), "dwell": 1.0, "dt": 0.01},
        agents=("droop", "lqr"),
        training={"steps": 1_500_000, "control_dt": 0.05, "train_dt": 0.025, "cut": 6.0},
    ),
    Track(
        "delays",
        "a network in space, whose pulls arrive after 0.75 on average; frequency 3, P = 4, target 0.9",
        (64,),
        {"omega_mean": 3.0, "P": 4.0, "r_target": 0.9, "dt": 0.025},
        _in_a_cube,
        agents=("echo",),
        training={"steps": 1_100_000, "train_N": 20, "cut": 12.0, "gae_lambda": 0.8, "epochs": 4},
    ),
    Track(
        "graphs",
        "a new graph of mean degree about 6 for each seed; frequency spread 0.1",
        (50,),
        {"omega_std": 0.1, "normalization": "degree"},
        drawn=_on_a_new_graph,
        training=_SMALL | HOPS | {"steps": 900_000, "gae_lambda": 0.8, "epochs": 4},
    ),
    Track(
        "rhythm",
        "keep an unknown rhythm down for a time of 40, with one electrode and one noisy signal; the score is a cost",
        (50,),
        {"system": Rhythm(), "omega_std": 0.3, "noise": 0.1, "dt": 0.025, "t_max": 40.0}
        | {"goal": "none", "limits": (-2.0, 2.0), "P": np.inf},
        _one_electrode,
        agents=("pulses", "proportional", "delayed", "pid", "adaptive"),
        training={"steps": 1_000_000, "control_dt": 0.1, "act_dt": 0.1, "cut": 10.0, "gamma": 0.95, "log_std": -1.0},
        control_dt=0.1,
        signal_noise=0.05,
    ),
)
PUBLISHED = frozenset(track.name for track in SHIPPED)
