"""A hook of MkDocs. The board's page links to the manual's Markdown files, which the built site has as folders."""

import re
from pathlib import Path


def on_post_build(config) -> None:
    page = Path(config["site_dir"], "leaderboard.html")
    text = page.read_text(encoding="utf-8").replace('href="./index.md', 'href="./index.html')
    page.write_text(re.sub(r'(href="\./\w+)\.md', r"\1/index.html", text), encoding="utf-8")
