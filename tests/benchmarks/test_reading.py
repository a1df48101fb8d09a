import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from reference import DATA, geometric, saturated, start

from sync_gym import Problem, State, evaluate
from sync_gym.agents import make_agent
from sync_gym.baselines.search import minimize
from sync_gym.benchmarks.commands.reproduce import load_claim
from sync_gym.benchmarks.reading import ablate, imitate, observe_agent, project

PROBLEM = Problem(N=20)
MATRIX = np.zeros((4, 6))
MATRIX[0, 0], MATRIX[1, :3], MATRIX[2, 3], MATRIX[3, 5] = -1, (0.5, -0.2, 0.1), -0.9, 0.2


def test_affine_law_is_its_formula():
    state = State.from_phases(start(0, (5, 20)))
    phi = state.phi
    moments = [
        1 + 0 * state.r,
        state.r,
        *(wave(k * phi).mean(axis=1) for k in (2, 3) for wave in (np.cos, np.sin)),
    ]
    basis = np.array([np.sin(phi), np.sin(2 * phi), np.cos(phi), np.cos(2 * phi)])
    expected = saturated(((MATRIX @ moments)[..., None] * basis).sum(axis=0))
    np.testing.assert_allclose(make_agent("affine", weights={"matrix": MATRIX}).act(state), expected, atol=1e-12)


def test_projection_recovers_known_coefficients():
    bins = project(observe_agent(make_agent("harmonic", sin=[-2, 1.2, -0.5], cos=[0.2]), PROBLEM, range(30)), order=4)
    assert len(bins) > 6
    for one in bins:
        np.testing.assert_allclose([one.sin, one.cos], [[-1, 0.6, -0.25, 0], [0.1, 0, 0, 0]], atol=2e-3)
        assert one.residual < 1e-6 and one.basis_residual < 1e-5


def test_residual_falls_as_the_geometric_series_is_resolved():
    behaviour = observe_agent(lambda state: geometric(state.phi, 0.5), PROBLEM, range(30))
    low, high = (project(behaviour, order)[1] for order in (2, 8))
    assert low.residual > 0.02 and low.residual > low.basis_residual and high.residual < 1e-4
    np.testing.assert_allclose(high.sin[:4], [-1, 0.5, -0.25, 0.125], atol=0.01)


def test_ablation_finds_the_moments_in_use():
    agent = make_agent("affine", weights={"matrix": MATRIX})
    behaviour = observe_agent(agent, PROBLEM, range(30))
    np.testing.assert_allclose(imitate(behaviour, 2).numbers, MATRIX, atol=1e-4)
    shares = [row.share for row in ablate(agent, PROBLEM, behaviour, 2)]
    assert shares[-1] == pytest.approx(1, abs=1e-3) and shares[2] < shares[3] - 0.03


@pytest.mark.parametrize("method", ["cma", "cem"])
def test_search_finds_a_quadratics_minimum(method):
    found = minimize(lambda x: ((x - [0.5, -0.3, 0.2]) ** 2).sum(), np.zeros(3), 0.2, 600, method)
    np.testing.assert_allclose(found, [0.5, -0.3, 0.2], atol=0.02)


@pytest.mark.parametrize("family", ["constant", "affine --terms v", "steered --terms rho kappa"])
def test_fitted_law_is_saved_and_scored(cli, family):
    assert cli(f"train law --family {family} -N 10 --seeds train:100 --evaluations 250 --out law.safetensors")[0] == 0
    ours, greedy = (evaluate(make_agent(name), Problem(N=10), "select").mean for name in ("law.safetensors", "greedy"))
    assert ours < 0.945 * greedy  # the worst of five search seeds is 0.915


def test_shipped_constants_come_from_the_command(cli):
    assert cli("train constants --tracks paper --sizes 10 --out c.json")[0] == 0
    chosen = json.loads(Path("c.json").read_text())["tracks"]["paper"]
    assert make_agent("harmonic").series(Problem(N=10))[0].tolist() == [-1, *chosen["a2"], *chosen["a3"]]
    assert make_agent("geometric").control(Problem(N=10)).params.tolist() == chosen["rho"]


def test_read_command(cli):
    code, out, _ = cli("read --agent harmonic -N 10 --seeds 0-29 --out law.safetensors --figure law.png")
    assert code == 0 and "100%" in out and Path("law.png").exists()
    assert cli("bench --agent law.safetensors -N 5 --seeds 0-3")[0] == 0
    assert "nothing to read" in cli("read --agent none -N 3")[2]
    assert "frozen block" in cli("read --seeds frozen")[2]


def test_reproduce_keeps_finished_claims_and_reports_a_difference(cli):
    code, out, _ = cli("reproduce --quick --claim r-w --claim gradient-flow --strict")
    assert code == 0 and "2 of 2 checks reproduce" in out
    saved = Path("reproduction/quick/r-w.json")
    document = json.loads(saved.read_text())
    document["checks"][0] |= {"ours": 1.0, "cause": "an edit"}
    saved.write_text(json.dumps(document))
    code, out, _ = cli("reproduce --quick --claim r-w --strict")
    assert code == 1 and "DIFFERS" in out and "Likely cause: an edit" in out
    assert "gradient-flow" in Path("reproduction/quick/report.md").read_text()
    assert cli("reproduce --quick --claim r-w --strict --fresh")[0] == 0
    assert "the claims are" in cli("reproduce --claim nope")[2]


def test_stored_claims_open():
    (check,) = load_claim(DATA / "claim-v1.json")
    assert check.holds and check.high == 1e-12 and check.comparable
    assert not load_claim(DATA / "claim-v2.json")[0].comparable and check.chances == ()
    (check,) = load_claim(DATA / "claim-v3.json")
    assert [(one.source, one.low < check.ours < one.high) for one in check.chances] == [("800 starts", True)]


def test_steered_law_is_its_formula():
    state = State.from_phases(start(0, (5, 37)))
    z = np.exp(1j * state.phi)
    x = state.phi - np.angle((0.7 * z + 0.3 * z / (1 + 0.8 * z)).mean(axis=1, keepdims=True))
    expected = saturated(geometric(x, 0.8) - (0.4 - 0.6 * state.r[:, None]) * np.sin(x))
    np.testing.assert_allclose(
        make_agent("steered", rho=0.8, kappa=0.3, blend=0.4, blend_r=-0.6).act(state), expected, atol=1e-9
    )


def test_retraining_uses_the_fresh_agent(tmp_path, monkeypatch):
    pytest.importorskip("torch")
    from sync_gym.baselines import learned
    from sync_gym.benchmarks.claims.lab import Lab

    monkeypatch.setattr(learned, "Config", partial(learned.Config, oracle_steps=0, expert_steps=0, tune_steps=0))
    untrained = Lab(tmp_path, retrain=True).agent("learned-h2")
    assert evaluate(untrained, PROBLEM, range(9)).mean == evaluate(make_agent("greedy"), PROBLEM, range(9)).mean
