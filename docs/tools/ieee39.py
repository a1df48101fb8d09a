"""Write the grid track's data, from PYPOWER's case39."""

import json

from pypower.case39 import case39

from sync_gym._support.files import write_text
from sync_gym.systems import Grid

H = 42, 30.3, 35.8, 28.6, 26, 34.8, 26.4, 24.3, 34.5, 500
XD = 0.031, 0.0697, 0.0531, 0.0436, 0.132, 0.05, 0.049, 0.057, 0.057, 0.006
ABOUT = {
    "command": "python docs/tools/ieee39.py",
    "source": "The IEEE 39-bus New England test system, reduced from case39 of PYPOWER, (c) PSERC, BSD licence. That "
    "case credits Bills et al., On-Line Stability Analysis Study (1970), and Pai, Energy Function Analysis for Power "
    "System Stability (1989). H and xd are the values in common use with it, on 100 MVA.",
}

if __name__ == "__main__":
    entries = ABOUT | Grid.from_case(case39(), H, XD).case.to_json()
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    write_text("sync_gym/data/ieee39.json", "{\n" + ",\n".join(lines) + "\n}\n")
