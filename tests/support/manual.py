"""The README and the manual, as text that tests run."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    page: str
    language: str
    text: str


BLOCKS = [Block(page.stem, *found) for page in PAGES for found in FENCED.findall(page.read_text())]


def sample(page: str, containing: str) -> str:
    """The page's one block with that text. Give both as literals: a test counts these calls."""
    [text] = [each.text for each in BLOCKS if each.page == page and containing in each.text]
    return text


def swapped(text: str, old: str, new: str) -> str:
    """For what a test cannot take as written, such as a placeholder or a wait of ten minutes."""
    assert old in text
    return text.replace(old, new)
