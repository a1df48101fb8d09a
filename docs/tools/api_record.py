"""Record a release's public names and parameters, for the tests: python docs/tools/api_record.py COMMIT"""

import ast
import importlib
import inspect
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FOLDERS = {"sync_gym": "", "dp_oracle": "", "agents": "sync_gym.", "baselines": "sync_gym.", "benchmarks": "sync_gym."}


def is_ours(thing: object) -> bool:
    return str(getattr(thing, "__module__", "")).partition(".")[0] in ("sync_gym", "dp_oracle")


def parameters(thing: object) -> str | None:
    """As in "a, b=, *, c=", where = marks a default. None for what is not called, or is not ours."""
    if not (callable(thing) and is_ours(thing)):
        return None
    try:
        signature = inspect.signature(getattr(thing, "py_func", thing))
    except ValueError:
        return None
    bare = [
        one.replace(annotation=one.empty, default=one.empty if one.default is one.empty else ...)
        for one in signature.parameters.values()
    ]
    return str(inspect.Signature(bare))[1:-1].replace("Ellipsis", "")


def members(kind: type) -> set[str]:
    """Those that it has from our own classes."""
    names = {name for base in kind.__mro__ if is_ours(base) for name in vars(base)}
    return {name for name in names if not name.startswith("_") or name == "__call__"}


def offered(module: object, path: Path) -> set[str]:
    """What the file defines or exports. What it only imports is not its to offer, unless it is a package's front."""
    names = set(getattr(module, "__all__", ()))
    for node in ast.parse(path.read_text()).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            names |= {one.id for one in ast.walk(node) if isinstance(one, ast.Name) and isinstance(one.ctx, ast.Store)}
        elif isinstance(node, ast.ImportFrom) and path.name == "__init__.py" and not hasattr(module, "__all__"):
            names |= {one.asname or one.name for one in node.names if str(node.module).startswith(tuple(FOLDERS))}
    return {name for name in names if not name.startswith("_") and hasattr(module, name)}


def record(root: Path) -> dict[str, dict[str, str | None]]:
    found = {}
    for folder, prefix in FOLDERS.items():
        for path in sorted((root / folder).rglob("*.py")):
            name = prefix + ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
            if "._" in name or name.startswith("sync_gym.core") or path.resolve() != path:
                continue
            module = importlib.import_module(name)
            assert Path(module.__file__).resolve() == path, f"{name} came from {module.__file__}"
            entries = found[name] = {}
            for key in sorted(offered(module, path)):
                entries[key] = parameters(thing := getattr(module, key))
                for member in sorted(members(thing)) if isinstance(thing, type) else ():
                    entries[f"{key}.{member}"] = parameters(getattr(thing, member))
    return found


if __name__ == "__main__":
    if sys.argv[1] == "--here":
        print(json.dumps(record(Path.cwd().resolve())))
        sys.exit()
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", sys.argv[1]], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        # Without site, since an editable install would hand out today's modules.
        paths = os.pathsep.join([folder, *(one for one in sys.path if "site-packages" in one)])
        command = [sys.executable, "-S", __file__, "--here"]
        modules = json.loads(subprocess.check_output(command, cwd=folder, env=os.environ | {"PYTHONPATH": paths}))
    lines = (f"{json.dumps(name)}:{json.dumps(entries, separators=(',', ':'))}" for name, entries in modules.items())
    (ROOT / f"tests/data/api-{sys.argv[1]}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
