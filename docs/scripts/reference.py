"""Write the generated pages of the manual again: `python docs/scripts/reference.py`."""

from pathlib import Path

import api_page
import options_page

DOCS = Path(__file__).resolve().parents[1]

_NOTICE = "<!-- Generated from the code by docs/scripts/reference.py. -->\n\n"


def pages() -> dict[Path, str]:
    return {DOCS / "options.md": _NOTICE + options_page.page(), DOCS / "api.md": _NOTICE + api_page.page()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
