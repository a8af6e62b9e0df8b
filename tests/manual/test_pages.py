"""What can be checked of the manual without running it. `make samples` runs it."""

import ast
import re

import pytest

from tests.support.commands import command_of
from tests.support.manual import BLOCKS, FENCED, PAGES, ROOT, sample

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return FENCED.sub("", page.read_text())


def code_in(page):
    return re.findall(r"`([^`]+)`", prose(page))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_every_sample_is_run_by_a_test():
    """A block marked `text` is a diagram, a grammar or a formula."""
    files = [*ROOT.glob("tests/samples/*.py"), ROOT / "tests/e2e/test_samples.py"]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text())))
    calls = (n for n in nodes if isinstance(n, ast.Call) and getattr(n.func, "id", "") == "sample")
    run = {
        (page, sample(page, text)) for page, text in (map(ast.literal_eval, c.args) for c in calls)
    }
    assert [b for b in BLOCKS if b.language != "text" and (b.page, b.text) not in run] == []


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@each_page
def test_the_files_that_it_names_exist(page):
    folders = ROOT, ROOT / "node/truespan"
    for name in code_in(page):
        if module := re.match(r"python -m ((?:tests|benchmarks)[\w.]+)", name):
            path = ROOT / module[1].replace(".", "/")
            assert path.is_dir() or path.with_suffix(".py").exists(), name
        elif re.fullmatch(r"(\w+/)+\w+\.py|tests/[\w/.-]+", name):
            assert any((folder / name).exists() for folder in folders), name


@each_page
def test_the_commands_flags_and_targets_that_it_names_exist(page):
    targets = re.findall(r"^([\w-]+):.*##", (ROOT / "Makefile").read_text(), re.MULTILINE)
    for words in map(str.split, code_in(page)):
        if words[0] == "make":
            assert {word for word in words[1:] if word.islower()} <= {*targets}, words
        elif words[0] == "truespan" and len(words) > 1:
            command, rest = command_of(words[1:])
            assert rest != words[1:], words
            flags = re.findall(r"(?<![\w-])--?[a-z][\w-]*", " ".join(rest))
            assert {*flags} <= {flag for each in command.params for flag in each.opts}, words


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"{page.name})" not in readme] == []
