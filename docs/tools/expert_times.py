"""Copy the expert's published times into the package, so that every track's board can show the distance from it."""

from dataclasses import replace
from pathlib import Path

from sync_gym.benchmarks.board.references import MOST_SEEDS
from sync_gym.benchmarks.board.results import Row, load_results, save_results
from sync_gym.seeds import format_seeds, parse_seeds

ROOT = Path(__file__).parents[2]


def expert_rows() -> list[Row]:
    rows = [row for path in sorted(ROOT.glob("results/*.json")) for row in load_results(path)]
    return [
        Row(
            row.agent,
            replace(row.protocol, seeds=format_seeds(parse_seeds(row.protocol.seeds)[:MOST_SEEDS])),
            row.mode,
            times=row.times[:MOST_SEEDS],
            reached=row.reached[:MOST_SEEDS],
            costs=row.costs[:MOST_SEEDS],
        )
        for row in rows
        if row.agent == "expert" and row.scored
    ]


if __name__ == "__main__":
    save_results(ROOT / "benchmarks/data/expert.json", expert_rows(), packed=True)
