"""A check of a better agent must be one that greedy fails."""

import pytest

from sync_gym.agents import make_agent
from sync_gym.benchmarks.claims import CLAIMS
from sync_gym.benchmarks.claims.lab import Lab, near_excess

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


def test_the_odd_bound_lies_between_the_plain_one_and_the_optimum(tmp_path):
    (check,) = CLAIMS["odd-bound"](Lab(tmp_path))
    assert 0.667 < check.ours < 0.757
