"""Imports go one way, in the order that pyproject.toml gives."""

import ast
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import grimp
from reference import ROOT

(CONTRACT,) = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
HEIGHT = {part: height for height, layer in enumerate(CONTRACT["layers"][::-1]) for part in layer.split(" | ")}


def part_of(name):
    return ".".join(name.split(".")[: 1 if name.startswith("dp_oracle") else 2])


def modules():
    """All but the package's front, which gathers the public names of every part."""
    for folder in ("sync_gym", "dp_oracle", "agents", "baselines", "benchmarks"):
        for path in (path for path in (ROOT / folder).rglob("*.py") if path.resolve() == path):
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
            if name != "sync_gym":
                yield "sync_gym." * (folder not in ("sync_gym", "dp_oracle")) + name, ast.parse(path.read_text("utf-8"))


def test_import_statements_keep_the_order():
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_part_has_its_place_and_is_in_the_manual():
    assert {part_of(name) for name, _ in modules()} == HEIGHT.keys()
    picture = (ROOT / "docs/architecture.md").read_text("utf-8").split("```")[1]
    shown = [word.rstrip("/") for line in picture.splitlines()[1:] for word in line.split("  ")[0].split()]
    heights = {part.removeprefix("sync_gym."): height for part, height in HEIGHT.items() if part != "sync_gym.__main__"}
    assert sorted(shown) == sorted(heights) and shown == sorted(shown, key=heights.get)


def test_a_system_needs_the_problem_only_for_annotations():
    graph = grimp.build_graph("sync_gym", exclude_type_checking_imports=True, cache_dir=None)
    assert graph.chain_exists("sync_gym.problem", "sync_gym.systems", as_packages=True)
    assert not graph.chain_exists("sync_gym.systems", "sync_gym.problem", as_packages=True)


def test_only_the_command_the_agents_names_and_the_old_paths_reach_further_by_strings():
    reaching = set()
    for name, tree in modules():
        for node in ast.walk(tree):
            named = re.match(r"(sync_gym|dp_oracle)\.\w+", str(node.value)) if isinstance(node, ast.Constant) else None
            if named and HEIGHT.get(part_of(named[0]), 0) > HEIGHT[part_of(name)]:
                reaching.add(name)
    assert reaching == {"sync_gym._command.main", "sync_gym.agent", "sync_gym._support.imports"}


def test_what_one_part_offers_another_has_a_plain_name():
    crossing = {
        f"{node.module}.{alias.name}"
        for name, tree in modules()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and part_of(node.module) in HEIGHT.keys() - {part_of(name)}
        for alias in node.names
        if re.match("_[^_]", alias.name) and not (ROOT / node.module.replace(".", "/") / f"{alias.name}.py").exists()
    }
    # A recipe shares these two with the agent that it makes.
    assert crossing == {"sync_gym.agents.echo._WEIGHTS", "sync_gym.agents.generalist._FEW"}


def test_the_shipped_agents_use_the_core_only_through_laws():
    assert not [path.name for path in (ROOT / "agents").rglob("*.py") if "sync_gym.core" in path.read_text("utf-8")]
