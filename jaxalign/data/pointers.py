"""Files that stand in for data which git-annex, DataLad or Git LFS has not fetched."""

import re
from pathlib import Path

from jaxalign.errors import InputError

_LONGEST_POINTER = 1024
_ANNEX = re.compile(rb"[./\\]*(git[/\\])?annex[/\\]objects[/\\]")


def missing_content(path: Path) -> str | None:
    """Why this file has no content, and what to do about it. It is `None` for any other file."""
    if path.is_symlink() and not path.exists():
        return "is a link to a file that is not there, or was never fetched; run datalad get or git annex get on it"
    if not path.is_file() or path.stat().st_size > _LONGEST_POINTER:
        return None
    content = path.read_bytes()
    if content.startswith(b"version https://git-lfs"):
        return "is a Git LFS pointer, and its data was never fetched; run git lfs pull"
    if _ANNEX.match(content):
        return "is a git-annex pointer, and its data was never fetched; run datalad get or git annex get on it"
    return None if content else "is empty; fetch or copy it again"


def require_content(path: Path) -> None:
    if reason := missing_content(path):
        raise InputError(f"{path} {reason}.")
