"""The study folders of release 0.1.0 get their reports."""

import pytest

from jaxalign.cli.main import main
from jaxalign.report import write_report
from tests.release.folders import FOLDERS
from tests.release.storage import unpack


@pytest.mark.slow
def test_all_folders_make_one_report(tmp_path):
    folders = [unpack(f"folders/{name}-finished", tmp_path / name) for name in FOLDERS]
    write_report(folders, tmp_path / "report")
    page = (tmp_path / "report/report.html").read_text()
    for model in ("eegnet", "csp-lda", "tangent-lr", "Power"):
        assert model in page


@pytest.mark.slow
def test_the_command_writes_the_report_again(tmp_path):
    folder = unpack("folders/classical-finished", tmp_path)
    assert main(["report", str(folder)]) == 0
    assert "csp-lda" in (folder / "report.html").read_text()
