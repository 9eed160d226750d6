"""A MkDocs hook that removes the word `notest` from code blocks. It is meant for the tests of the manual."""

import re
from typing import Any


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"(?m)^(```\w+) notest$", r"\1", markdown)
