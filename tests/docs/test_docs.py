"""The code in the docs runs, their links hold, and the generated pages are up to date.

The blocks of a page share their names and their folder. Training is cut to two epochs, and a report is drawn only
where the page reads it. A block that is marked `notest` needs a download, hardware or an installation.
"""

import importlib
import re
import shlex
from pathlib import Path

import pytest

from jaxalign.cli.main import main, parsers
from jaxalign.config.training import Training
from tests.recordings import lab, recording, written

ROOT = Path(__file__).parents[2]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text() for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
}


LINKING = PAGES | {
    name: (ROOT / name).read_text() for name in ("CHANGELOG.md", "CONTRIBUTING.md", "experiments/README.md")
}


@pytest.fixture
def reference(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs/scripts")
    return importlib.import_module("reference")


def blocks(text):
    return re.findall(r"(?ms)^```(python|sh|toml|csv)\n(.*?)^```", text)


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if blocks(text)])
@pytest.mark.slow
def test_the_code_runs(page, tmp_path, monkeypatch):
    if "import torch" in PAGES[page]:
        pytest.importorskip("braindecode", reason="this page needs the torch extra")
    monkeypatch.chdir(tmp_path)
    if "methods.tex" not in "".join(code for _, code in blocks(PAGES[page])):
        monkeypatch.setattr("jaxalign.study.run.write_report", lambda _: None)
    parse = Training.__post_init__
    monkeypatch.setattr(
        Training, "__post_init__", lambda self: (parse(self), vars(self).update(epochs=min(self.epochs, 2)))
    )
    if "recordings" in PAGES[page]:
        lab(tmp_path / "recordings", trials=12)
        written(recording(9, trials=12), tmp_path / "new.edf")
    names = {}
    for language, code in blocks(PAGES[page]):
        if language == "python":
            exec(compile(code, page, "exec"), names)
        elif language == "sh":
            for program, *words in (shlex.split(line, True) for line in code.replace("\\\n", "").splitlines()):
                assert (program, main(words)) == ("jaxalign", 0)
        else:
            Path({"toml": "study.toml", "csv": "manifest.csv"}[language]).write_text(code)


@pytest.mark.parametrize("page", LINKING)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", LINKING[page]):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        titles = re.findall(r"(?m)^#+ (.*)", path.read_text()) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_generated_pages_are_up_to_date(reference):
    stale = [path.name for path, text in reference.pages().items() if path.read_text() != text]
    assert not stale, "run python docs/scripts/reference.py"


def test_the_readme_lists_every_page():
    assert {page for page in PAGES if f"]({page})" not in PAGES["README.md"]} == {"README.md"}


def test_no_install_line_names_the_package_on_an_index():
    sources = [path.read_text() for path in ROOT.glob("jaxalign/**/*.py")]
    assert not re.findall(r"pip install [^`\n]*jaxalign\[.*", "\n".join([*LINKING.values(), *sources]))


def test_the_reference_has_every_option_once():
    page = PAGES["docs/options.md"]
    for name, parser in parsers()[1].items():
        section = page.split(f"## {name}\n")[1].split("\n## ")[0]
        flags = {action.option_strings[0] for action in parser._actions if action.option_strings} - {"-h"}
        assert sorted(re.findall(r"`(--[\w-]+)", section)) == sorted(flags)
