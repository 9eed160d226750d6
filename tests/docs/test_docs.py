"""The code in the docs runs, and their links and the list of public names hold.

The blocks of a page share their names and their folder. Training is cut to two epochs, and no report is drawn. A block
that is marked `notest` needs a download, hardware or an installation.
"""

import importlib
import re
import shlex
from pathlib import Path

import pytest

import jaxalign
from jaxalign.cli.main import main
from jaxalign.config.settings import Training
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


def test_the_api_page_lists_every_public_name():
    modules = [jaxalign, *(importlib.import_module(f"jaxalign.{part}") for part in jaxalign._PARTS)]
    listed = set(re.findall(r"`(\w+)", PAGES["docs/api.md"]))
    assert not [
        name for module in modules for name in module.__all__ if name not in listed or not hasattr(module, name)
    ]
