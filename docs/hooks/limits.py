"""Puts the README's list of limits into the manual, so that there is one list."""

from pathlib import Path

README = Path(__file__).parents[2] / "README.md"


def on_page_markdown(markdown, page, config, files):
    section = README.read_text(encoding="utf-8").split("\n## Limits\n")[1].split("\n## ")[0]
    return markdown.replace("<!-- the README's limits -->", section.replace("](docs/", "]("))
