"""A check of a better agent must be one that greedy fails, and chance must excuse only what it can cause."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from sync_gym import Problem, evaluate
from sync_gym.agents import make_agent
from sync_gym.agents.constants import data_file
from sync_gym.benchmarks.claims import CLAIMS, _chance
from sync_gym.benchmarks.claims.lab import NETWORK, Chance, Lab, near, near_excess

SHARED = {}


class GreedyInPlace(Lab):
    """Greedy stands in for the agents whose names begin with one of `replaced`."""

    replaced = ()

    def agent(self, name):
        return make_agent("greedy") if name.startswith(self.replaced) else super().agent(name)

    def result(self, name, problem):
        return super().result("greedy" if name.startswith(self.replaced) else name, problem)


@pytest.mark.parametrize(
    ("claim", "replaced", "about_it"),
    [
        ("table-dp", "dp", ""),
        ("table-network", "learned", ""),
        ("table-harmonic", "harmonic", ""),
        ("trained-orders", "learned", ""),
        ("projection", "learned", "a"),
        ("matched-r", "learned", ""),
        ("cross-ratio", "dp", ("dynamic", "starts")),
        ("retrained", ("learned", "affine"), ""),
        pytest.param("ppo", "ppo", "", marks=pytest.mark.slow),
    ],
)
def test_greedy_fails_each_check_of_a_better_agent(claim, replaced, about_it, tmp_path):
    lab = GreedyInPlace(tmp_path, quick=True, _results=SHARED)
    lab.replaced = replaced
    checks = [check for check in CLAIMS[claim](lab) if check.what.startswith(about_it)]
    assert checks and [check.what for check in checks if check.holds] == []


def test_a_ratio_is_judged_by_its_excess():
    assert near_excess("", 1.069, 1.075).holds and not near_excess("", 1.069, 1.097).holds


@pytest.mark.parametrize("size", [200, 5000])
def test_a_resampled_percentile_has_the_error_of_its_sample_size(size):
    found = _chance.resampled(lambda x: np.percentile(x, 90), norm.ppf(np.arange(0.5, 20_000) / 20_000), size=size)
    error = np.sqrt(0.9 * 0.1 / size) / norm.pdf(norm.ppf(0.9))
    assert [found.low, found.high] == pytest.approx(norm.ppf(0.9) + 1.96 * error * np.array([-1, 1]), abs=0.3 * error)


def test_resampling_keeps_each_starts_values_together():
    times = np.random.default_rng(0).exponential(size=300)
    found = _chance.resampled(lambda ours, theirs: ours.mean() / theirs.mean(), times, 2 * times, size=50)
    assert [found.low, found.high] == pytest.approx([0.5, 0.5])


def test_each_training_seed_has_its_own_network_and_seed_0_decides(tmp_path):
    names = [NETWORK, *(f"{NETWORK}-{seed}" for seed in range(1, 5))]
    means = [evaluate(make_agent(data_file(f"{name}.safetensors")), Problem(N=3)).mean for name in names]
    lab = Lab(tmp_path)
    (check,) = _chance.over_trainings(lab, lambda one: [near("", 0, one.mean(NETWORK, Problem(N=3)), 0)])
    assert len(set(means)) > 2 and check.ours == means[0]
    assert check.chances == (Chance("5 trainings", min(means), max(means)),)


def test_a_refit_varies_around_the_shipped_constants():
    means = np.array([times.mean() for times in _chance.refitted_times(Problem(N=10))])
    assert np.ptp(means) > 0 and means == pytest.approx(evaluate(make_agent("harmonic"), Problem(N=10)).mean, rel=0.005)


@pytest.mark.parametrize(
    ("ours", "ranges", "verdict"),
    [
        (10.4, [(10.3, 10.5)], "reproduced"),
        (11, [(10.8, 11.2), (9.9, 12)], "within chance"),
        (11, [(10.1, 12)], "real difference"),  # the range reaches the tolerance, but not the paper's figure
        (11, [], "DIFFERS"),
    ],
)
def test_a_claim_has_the_verdict_of_its_worst_check(cli, monkeypatch, ours, ranges, verdict):
    chances = [Chance(f"source {index}", *ends) for index, ends in enumerate(ranges)]
    checks = [near("exact", 1, 1, 0), _chance.with_chance(near("loose", 10, ours, 0.5), *chances)]
    monkeypatch.setitem(CLAIMS, "r-w", lambda lab: checks)
    assert cli("reproduce --claim r-w --strict")[0] == (verdict != "reproduced")
    assert f"| r-w | {verdict} |" in Path("reproduction/full/report.md").read_text()
    cli("reproduce --claim r-w --quick")
    assert json.loads(Path("reproduction/quick/r-w.json").read_text())["checks"][1]["chances"] == []


def test_the_odd_bound_lies_between_the_plain_one_and_the_optimum(tmp_path):
    (check,) = CLAIMS["odd-bound"](Lab(tmp_path))
    assert 0.667 < check.ours < 0.757
