"""Writing files whole or not at all, under names that are safe on every system."""

import contextlib
import hashlib
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is complete and on disk.

    It replaces whatever is there, so it is for our own records. `Output` writes what users may edit or have themselves.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def file_name(*parts: object) -> str:
    """Readable where the parts are plain, and distinct for distinct parts, also where letter case is ignored."""
    texts = [str(part) for part in parts if part != ""]
    words = [re.sub(r"[^a-z0-9]+", "-", text.lower())[:24].strip("-") for text in texts]
    return "_".join([*filter(None, words), hashlib.sha256(json.dumps(texts).encode()).hexdigest()[:10]])
