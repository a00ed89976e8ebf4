"""Run the manual's examples, each page in an empty folder and in order."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LONG_PAGES = {"clusters.md", "library.md", "run-file.md", "tutorial-lattice.md"}
EXAMPLE = re.compile(r"^```(python|toml|qasm|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("ignore:no step met")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.medium] * (page.name in LONG_PAGES))
        for page in PAGES
        if EXAMPLE.search(page.read_text())
    ],
)
def test_examples(page, command):
    names = {}
    for language, text in EXAMPLE.findall(page.read_text()):
        if language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language in ("toml", "qasm"):
            with open(text.splitlines()[0].split()[-1], "a") as stream:
                stream.write(text)
        else:
            for line in text.splitlines():
                words, _, target = line.removeprefix("$ qhl-mps ").partition(" > ")
                status, output, error = command(*shlex.split(words))
                assert status == 0, (line, output, error)
                if target:
                    Path(target).write_text(output)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text()):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], link


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_named_files_exist(page):
    for path in re.findall(r"\b(?:tests|scripts|docs)/[\w./-]*\w", page.read_text()):
        assert (ROOT / path).exists(), path
