"""Draw the pictures again: `python docs/scripts/pictures.py`. The README's needs PhysioNet's recordings."""

import contextlib
import re
import shlex
import shutil
import tempfile
from pathlib import Path
from typing import Any

import matplotlib

import jaxalign
from jaxalign.cli.main import main

DOCS = Path(__file__).resolve().parents[1]

_OF_THE_README = {
    "eegnet none": "EEGNet",
    "eegnet euclidean": "EEGNet, Euclidean",
    "csp-lda none": "CSP + LDA",
    "csp-lda euclidean": "CSP + LDA, Euclidean",
    "combined": "recipe",
}


def run_page(name: str) -> None:
    """Its code saves its pictures in the working folder."""
    names: dict[str, Any] = {}
    for language, code in re.findall(r"(?ms)^```(python|sh)\n(.*?)^```", (DOCS / name).read_text(encoding="utf-8")):
        if language == "python":
            exec(code, names)
        else:
            for line in code.splitlines():
                main(shlex.split(line)[1:])


def draw_real_study() -> None:
    """Subjects 1-8 chose the recipe, so they only train."""
    scores = jaxalign.run_study("PhysionetMI", subjects="1-16", targets="9-16")
    figure = jaxalign.plot.scores(scores, order=list(_OF_THE_README), labels=_OF_THE_README, chance=0.5, marks=False)
    figure.savefig("physionet.png", dpi=120)


if __name__ == "__main__":
    matplotlib.use("agg")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        run_page("tutorial.md")
        run_page("reports.md")
        draw_real_study()
        for picture in Path().glob("*.png"):
            shutil.copy(picture, DOCS / "pictures")
