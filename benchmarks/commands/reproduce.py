"""`sync-gym reproduce`."""

import hashlib
import json
import time
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from importlib.resources import files
from pathlib import Path

from sync_gym import __version__, set_num_threads
from sync_gym._command.options import Repeated
from sync_gym._support.files import check_header, check_writable, write_text
from sync_gym._support.progress import progress_bar
from sync_gym.benchmarks.board.reports import markdown_table, print_table
from sync_gym.benchmarks.claims import CLAIMS
from sync_gym.benchmarks.claims.lab import Chance, Check, Lab

FORMAT, VERSION = "sync-gym-claim", 3
_BESIDE = ("sync_gym.agents", "sync_gym.baselines", "sync_gym.benchmarks")
_VERDICTS = "not comparable", "reproduced", "within chance", "DIFFERS", "real difference"
_SOURCE_SUFFIXES = (".py", ".safetensors", ".json", ".csv", ".txt")


@dataclass
class Config:
    """Compute the paper's claims again, and print its figure, ours, the tolerance and a verdict."""

    claim: Repeated = field(default_factory=list)
    """Run only this claim; may be repeated."""
    names: bool = False
    """Name the claims and stop."""
    quick: bool = False
    """Smaller grids, samples and searches, under the same tolerances. It does not test chance."""
    retrain: bool = False
    """Train the policies again instead of using the shipped ones, and solve N = 4 at M = 512. Needs the train extra."""
    out: Path = Path("reproduction")
    """Folder for the report, the figures and the finished claims."""
    fresh: bool = False
    """Compute finished claims again."""
    strict: bool = False
    """Exit with 1 if any check does not reproduce."""
    threads: int | None = None
    """Threads of the compiled core."""


def load_claim(path: Path) -> list[Check]:
    try:
        document = json.loads(path.read_bytes())
        check_header(path, document, FORMAT, VERSION)
        return [
            Check(**{**entry, "chances": tuple(Chance(*one) for one in dict(entry).get("chances", ()))})
            for entry in document["checks"]
        ]
    except (json.JSONDecodeError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged ({error}); --fresh computes it again") from None


@cache
def _source_digest() -> str:
    """Of the code and the shipped weights that the claims are computed with."""
    folders = [Path(str(files(package))) for package in ("sync_gym", "dp_oracle", *_BESIDE)]
    paths = {path.resolve() for folder in folders for path in folder.rglob("*") if path.suffix in _SOURCE_SUFFIXES}
    return hashlib.sha256(b"".join(sorted(path.read_bytes() for path in paths))).hexdigest()[:16]


def _is_current(path: Path) -> bool:
    if not path.exists():
        return False
    load_claim(path)
    return bool(json.loads(path.read_bytes()).get("source") == _source_digest())


def _run_claim(name: str, lab: Lab, fresh: bool) -> list[Check]:
    path = lab.folder / f"{name}.json"
    if not fresh and _is_current(path):
        return load_claim(path)
    began = time.monotonic()
    checks = CLAIMS[name](lab)
    if lab.quick:  # without the other trainings and fits, chance could pass for a real difference
        checks = [replace(check, chances=()) for check in checks]
    header = {
        "format": FORMAT,
        "version": VERSION,
        "sync_gym": __version__,
        "source": _source_digest(),
        "seconds": round(time.monotonic() - began, 1),
    }
    write_text(path, json.dumps(header | {"checks": [asdict(check) for check in checks]}, indent=1))
    return checks


def _check_verdict(check: Check) -> str:
    """DIFFERS is left for a check whose chance was not tested."""
    if not check.comparable:
        return "not comparable"
    if check.holds:
        return "reproduced"
    if not check.chances:
        return "DIFFERS"
    return "within chance" if check.is_within_chance else "real difference"


def _verdict(checks: list[Check]) -> str:
    """That of a claim is the worst of its checks'."""
    return max(map(_check_verdict, checks), key=_VERDICTS.index, default=_VERDICTS[0])


def _overview(found: dict[str, list[Check]]) -> list[list[str]]:
    rows = [["claim", "verdict", "checks that hold"]]
    for name, checks in found.items():
        held = [check.holds for check in checks if check.comparable]
        rows.append([name, _verdict(checks), f"{sum(held)} of {len(held)}"])
    return rows


def _tally(found: dict[str, list[Check]]) -> str:
    verdicts = [_verdict(checks) for checks in found.values()]
    others = "".join(f"; {name}: {verdicts.count(name)}" for name in _VERDICTS[2:] if name in verdicts)
    return f"{verdicts.count('reproduced')} of {len(found)} claims reproduce{others}"


def _range_text(check: Check, source: str) -> str:
    return "".join(f"{one.low:.4g} to {one.high:.4g}" for one in check.chances if one.source == source)


def _rows(checks: list[Check]) -> list[list[str]]:
    sources = dict.fromkeys(chance.source for one in checks for chance in one.chances if chance.low < chance.high)
    rows = [["quantity", "paper", "ours", "tolerance", *(f"over {source}" for source in sources), "verdict"]]
    for one in checks:
        ranges = (_range_text(one, source) for source in sources)
        rows.append([one.what, one.paper, f"{one.ours:.5g}", one.tolerance, *ranges, _check_verdict(one)])
    return rows


def _cause(check: Check) -> str:
    if check.cause:
        return f"Likely cause: {check.cause}."
    if not check.chances:
        return "Cause: not known, and chance was not tested."
    return "Cause: not known. The chance that was tested does not explain it."


def _causes(checks: list[Check]) -> list[str]:
    causes = [_cause(one) for one in checks if not (one.holds or one.is_within_chance)]
    return list(dict.fromkeys([*causes, *(f"Not comparable: {one.cause}." for one in checks if not one.comparable)]))


def _heading(name: str) -> str:
    return f"{name}: {CLAIMS[name].__doc__}"


def main(config: Config) -> int:
    if config.names:
        print(*map(_heading, CLAIMS), sep="\n")
        return 0
    if unknown := set(config.claim) - CLAIMS.keys():
        raise ValueError(f"unknown claim {min(unknown)!r}; the claims are {', '.join(CLAIMS)}")
    set_num_threads(config.threads)
    mode = ("quick" if config.quick else "full") + "-retrained" * config.retrain
    lab = Lab(config.out / mode, config.quick, config.retrain)
    report = lab.folder / "report.md"
    check_writable(report)
    names, ran = list(dict.fromkeys(config.claim or CLAIMS)), {}
    for done, name in enumerate(names):
        with progress_bar(name, len(names)) as update:
            update(done)
            found = _run_claim(name, lab, config.fresh)
        print(_heading(name))
        print_table(_rows(found), 1)
        print(*_causes(found), "", sep="\n", flush=True)
        ran[name] = found

    finished = {name: load_claim(path) for name in CLAIMS if _is_current(path := lab.folder / f"{name}.json")}
    sections = (
        "\n".join(
            [
                f"## {_heading(name)}\n",
                markdown_table(_rows(found), 1),
                *(f"{cause}\n" for cause in _causes(found)),
            ]
        )
        for name, found in finished.items()
    )
    top = f"# The paper's claims, computed again ({mode} run)\n", f"{_tally(finished)}.\n"
    write_text(report, "\n".join([*top, markdown_table(_overview(finished), 2), *sections]))
    checks = [check for found in ran.values() for check in found if check.comparable]
    held = sum(check.holds for check in checks)
    print_table(_overview(ran), 2)
    print(f"{_tally(ran)} ({held} of {len(checks)} checks reproduce). The report and the figures are in {lab.folder}")
    return int(config.strict and held < len(checks))
