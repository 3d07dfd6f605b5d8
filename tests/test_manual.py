"""The manual runs as written: the blocks of each page, in order, in an empty folder."""

import re
import shlex
from pathlib import Path

import pytest

import raftoolbox as raf
from raftoolbox.cli import main

ROOT = Path(__file__).parents[1]
#: The pages whose `raf` commands run too; the others name files that only the reader has.
WITH_COMMANDS = ("README.md", "command-line.md", "plots.md", "tutorial.md")
#: What a priors file is tried with, on the record that its page has made.
WITH_PRIORS = "identify demo.csv --inputs valve --outputs pressure --priors known.toml --holdout 0"


def steps(page):
    """A page's Python (str), files to write (dict) and `raf` arguments (list), as they come."""
    found = []
    text = page.read_text(encoding="utf-8")
    for language, block in re.findall(r"```(python|sh|toml)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            found.append(block)
        elif language == "toml" and page.name == "command-line.md":
            found += [{"known.toml": block}, WITH_PRIORS.split()]
        elif page.name in WITH_COMMANDS:
            lines = re.split(r"\n|&&", block.replace("\\\n", " "))
            commands = (shlex.split(line, comments=True) for line in lines)
            found += [words[1:] for words in commands if words and Path(words[0]).name == "raf"]
    return found


PAGES = {
    page.name: found
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (found := steps(page))
}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.filterwarnings("ignore::raftoolbox.RAFWarning")
@pytest.mark.parametrize("page", PAGES)
def test_examples_run(page):
    namespace = {"__name__": "__main__"}
    for step in PAGES[page]:
        if isinstance(step, str):
            exec(compile(step, page, "exec"), namespace)
        elif isinstance(step, dict):
            for name, text in step.items():
                Path(name).write_text(text, encoding="utf-8")
        else:
            assert main(step) == 0, shlex.join(step)


def test_every_example_has_a_test():
    tests = "".join(p.read_text(encoding="utf-8") for p in (ROOT / "tests").rglob("test_*.py"))
    imported = re.findall(r"\w+", " ".join(re.findall(r"^from examples\b(.*)", tests, re.M)))
    assert {path.stem for path in (ROOT / "examples").glob("*.py")} <= set(imported)


def test_the_api_page_has_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert set(raf.__all__) <= set(re.findall(r"^::: raftoolbox\.(\w+)$", page, re.M))
