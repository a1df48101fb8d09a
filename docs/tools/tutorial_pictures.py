"""Run the tutorial's code, so that its pictures are what a reader gets."""

import os
import re
from pathlib import Path

DOCS = Path(__file__).parents[1].resolve()
os.environ["MPLBACKEND"] = "Agg"
os.chdir(DOCS / "images")
blocks = re.findall(r"^```python\n(.*?)^```", (DOCS / "tutorial.md").read_text(), re.DOTALL | re.MULTILINE)
exec("\n".join(blocks), {})
