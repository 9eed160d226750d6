"""The code in the docs and the notebook runs, and their links hold.

The blocks of a page share their names and their folder. Training is cut to two epochs, and no report is drawn. A block
that is marked `notest` needs a download, hardware or an installation.
"""

import re
import runpy
import shlex
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from jaxalign.cli.main import main, parsers
from jaxalign.config.training import Training
from tests.recordings import lab, recording, written

ROOT = Path(__file__).parents[2]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text() for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
}


def blocks(text):
    return re.findall(r"(?ms)^```(python|sh|toml|csv)\n(.*?)^```", text)


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if blocks(text)])
@pytest.mark.slow
def test_the_code_runs(page, tmp_path, monkeypatch):
    if "import torch" in PAGES[page]:
        pytest.importorskip("braindecode", reason="this page needs the torch extra")
    monkeypatch.chdir(tmp_path)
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


@pytest.mark.parametrize("page", PAGES)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        titles = re.findall(r"(?m)^#+ (.*)", path.read_text()) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_reference_has_every_option_once():
    page = runpy.run_path(ROOT / "docs/reference.py")["options"]()
    for name, parser in parsers()[1].items():
        section = page.split(f"## {name}\n")[1].split("\n## ")[0]
        flags = {action.option_strings[0] for action in parser._actions if action.option_strings} - {"-h"}
        assert sorted(re.findall(r"`(--[\w-]+)", section)) == sorted(flags)


@pytest.mark.slow
def test_the_notebook_runs_and_shows_progress_and_figures(tmp_path):
    notebook = nbformat.read(ROOT / "docs/example.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("\r" in output.get("text", "") for output in outputs)
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 3
    assert any("<table" in output.get("data", {}).get("text/html", "") for output in outputs)
