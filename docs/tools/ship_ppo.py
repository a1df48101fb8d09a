"""Publish the runs of `make suite-runs`, and ship each track's run that is fastest on the select seeds."""

import shutil
from pathlib import Path

from sync_gym import evaluate, get_track
from sync_gym.agents import make_agent
from sync_gym.benchmarks.suite.scale import scales

ROOT = Path(__file__).parents[2]

if __name__ == "__main__":
    for pattern in ("ppo-shared/*/*.safetensors", "ppo-shared/*/*.csv", "mlp/*/*.csv"):
        for path in (ROOT / "runs").glob(pattern):
            published = ROOT / "results/suite" / path.relative_to(ROOT / "runs")
            published.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, published)
    for track in scales("select"):
        runs = sorted((ROOT / "results/suite/ppo-shared" / track).glob("*.safetensors"))
        means = {run: evaluate(make_agent(run), get_track(track).problem(), "select").mean for run in runs}
        shutil.copyfile(min(means, key=means.get), ROOT / f"agents/data/ppo-shared-{track}.safetensors")
        print(track, *(f"{run.stem}: {mean:.3f}" for run, mean in means.items()), flush=True)
