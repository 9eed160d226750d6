"""Draw the manual's pictures again, by running the tutorial's code: `python docs/pictures.py`."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

import matplotlib

DOCS = Path(__file__).resolve().parent

if __name__ == "__main__":
    matplotlib.use("agg")
    code = "\n".join(re.findall(r"(?ms)^```python\n(.*?)^```", (DOCS / "tutorial.md").read_text()))
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        exec(code, {})
        for picture in Path().glob("*.png"):
            shutil.copy(picture, DOCS / "pictures")
