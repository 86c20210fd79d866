"""What readers see is run: the docs and the examples."""

import re
import subprocess
import sys

import pytest
import update_docs
from support import ROOT

from duckstrata._cli.main import cli


def timed(paths):
    """The quick tests run only the pages that a new user starts with."""
    cases = []
    for path in paths:
        is_quick = path.name in ("README.md", "tutorial.md", "usage.md", "reference.md")
        cases.append(pytest.param(path, marks=[] if is_quick else [pytest.mark.slow], id=path.name))
    return cases


@pytest.mark.parametrize("page", timed(update_docs.pages()))
def test_the_page_is_current(page):
    assert page.read_text("utf-8") == update_docs.current(page), "run: python dev.py docs"


@pytest.mark.parametrize("page", update_docs.pages(), ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", update_docs.pages(), ids=lambda page: page.name)
def test_links_lead_to_their_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text("utf-8")):
        headings = re.findall(r"^#+ (.*)", (page.parent / target if target else page).read_text("utf-8"), re.M)
        assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_command_and_flag_is_documented():
    text = "".join(page.read_text("utf-8") for page in update_docs.pages())
    names = [f"duckstrata {name}" for name in cli.commands]
    names += [flag for c in cli.commands.values() for p in c.params for flag in p.opts if flag.startswith("--")]
    assert [name for name in names if name not in text] == []


@pytest.mark.slow  # each starts Python, and most draw many figures
@pytest.mark.parametrize(
    "program", [p for p in sorted(ROOT.glob("examples/*.py")) if "spark" not in p.name], ids=lambda p: p.name
)
def test_the_example_runs(program, tmp_path):
    done = subprocess.run([sys.executable, program], capture_output=True, encoding="utf-8", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout
