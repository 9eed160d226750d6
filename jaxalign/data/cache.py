"""Preprocessed trials on disk: one `.npz` file for each key, written atomically and read without pickle."""

import contextlib
import hashlib
import json
import os
import uuid
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxalign.data import archive
from jaxalign.runtime.resources import cache_folder

FORMAT = 2
"""Part of every key. Raise it whenever the same settings would give other contents."""


class Damaged(Exception):
    """An entry's signals are gone or fail their checksum."""


class CacheEntry:
    """A place for a JSON header and, optionally, signals. `key` holds all that they depend on."""

    def __init__(self, folder: str, label: str, key: dict[str, Any], version: int | None = None) -> None:
        self._key = json.dumps({"format": version or FORMAT, **key}, sort_keys=True)
        digest = hashlib.sha256(self._key.encode()).hexdigest()[:24]
        self.path = cache_folder() / "trials" / folder / f"{label}-{digest}.npz"

    def header(self) -> dict[str, Any] | None:
        """What was stored, or `None` if the file is missing, damaged or another key's."""
        try:
            with zipfile.ZipFile(self.path) as file:
                key, header = (archive.array(file, name).item() for name in ("key", "header"))
            return json.loads(header) if key == self._key.encode() else None
        except (KeyError, *archive.DAMAGE):
            return None

    def blocks(self, shape: tuple[int, ...]) -> Iterator[np.ndarray]:
        try:
            with zipfile.ZipFile(self.path) as file:
                if archive.header(file, "X").shape != shape:
                    raise Damaged(self.path)
                yield from archive.blocks(file, "X")
        except (KeyError, *archive.DAMAGE) as error:
            raise Damaged(self.path) from error

    def write(self, header: dict[str, Any], X: np.ndarray | None = None) -> bool:
        """Store the entry, and tell whether that worked: a full or read-only disk only costs time."""
        arrays: dict[str, Any] = {"key": self._key.encode(), "header": json.dumps(header).encode()}
        if X is not None:
            arrays["X"] = X
        partial = self.path.with_suffix(f".{uuid.uuid4().hex}.partial")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                np.savez(file, **arrays)
            os.replace(partial, self.path)
        except OSError:
            return False
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()
        return True
