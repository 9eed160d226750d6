"""Writing into a folder that is also the user's. Only what we wrote, and nobody has changed since, is replaced."""

import hashlib
import itertools
import json
import os
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path

from jaxalign.results.files import checksum, replacing, write_text

RECORD = ".jaxalign-written.json"
"""Holds the checksums of the files that we have written in its folder."""

EARLIER = "earlier-files"
"""Holds a copy of each file that an earlier release seems to have written, and that has been replaced."""


def _named_after(path: Path, word: str) -> Iterator[Path]:
    """`methods.new.tex`, `methods.new-2.tex` and so on."""
    for number in itertools.count(1):
        label = word if number == 1 else f"{word}-{number}"
        yield path.with_name(f"{path.stem}.{label}{path.suffix}")


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def _first_free(paths: Iterator[Path]) -> Path:
    return next(path for path in paths if not os.path.lexists(path))


def finished_at(path: Path, mark: bytes) -> float | None:
    """When this file was written, if its beginning has the mark by which we know it for ours."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return path.stat().st_mtime if mark in file.read(1 << 16) else None


class Output:
    """A folder to write to.

    Args:
        folder: It is made when the first file is written.
        earlier: When an earlier release, which recorded no checksums, finished writing the same files here. A file that
            is no younger is taken for its work. Times can deceive, so a copy of it is kept.
    """

    def __init__(self, folder: Path, earlier: float | None = None) -> None:
        self.folder = folder
        self._earlier = earlier
        self._written = self._read_record()
        self._beside: list[Path] = []

    def _read_record(self) -> dict[str, list[str]]:
        try:
            record = json.loads((self.folder / RECORD).read_bytes())
            return {name: list(checksums) for name, checksums in record["files"].items()}
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return {}

    def _name(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def has_written(self, name: str) -> bool:
        return name in self._written

    def _is_ours(self, path: Path) -> bool:
        return path.is_file() and checksum(path) in self._written.get(self._name(path), ())

    def _is_from_an_earlier_release(self, path: Path) -> bool:
        if self._earlier is None or self.has_written(self._name(path)) or not path.is_file():
            return False
        return path.stat().st_mtime <= self._earlier

    def _keep_a_copy(self, path: Path) -> None:
        copy = self.folder / EARLIER / self._name(path)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(path, _first_free(itertools.chain([copy], _named_after(copy, "copy"))))

    def _may_write(self, path: Path, content: bytes) -> bool:
        return not os.path.lexists(path) or self._is_ours(path) or _holds(path, content)

    def _write(self, path: Path, content: bytes) -> None:
        """The record comes first and keeps the old checksum, so that a kill leaves either file known as ours."""
        before = [checksum(path)] if self._is_ours(path) else []
        self._written[self._name(path)] = list(dict.fromkeys([hashlib.sha256(content).hexdigest(), *before]))
        write_text(self.folder / RECORD, json.dumps({"format": 1, "files": self._written}, indent=1) + "\n")
        if not _holds(path, content):
            with replacing(path) as file:
                file.write(content)

    def _with_a_folder(self, path: Path) -> Path:
        """The path, or one in another subfolder if a file has the name of its own."""
        parents = itertools.chain([path.parent], _named_after(path.parent, "new"))
        return next(parent for parent in parents if parent.is_dir() or not os.path.lexists(parent)) / path.name

    def write(self, name: str, content: str | bytes) -> Path:
        """Write a file, and give its path. If the user's has the name, ours goes beside it as `NAME.new.SUFFIX`."""
        content = content.encode(errors="backslashreplace") if isinstance(content, str) else content
        wanted = self.folder / name
        path = self._with_a_folder(wanted) if "/" in name else wanted
        if not self._may_write(path, content) and self._is_from_an_earlier_release(path):
            self._keep_a_copy(path)
        else:
            places = itertools.chain([path], _named_after(path, "new"))
            path = next(place for place in places if self._may_write(place, content))
        self._write(path, content)
        if path != wanted and path not in self._beside:
            self._beside.append(path)
        return path

    def write_under_its_name(self, name: str, content: bytes, earlier_checksum: str | None = None) -> None:
        """For a file that we read again by its name. One that the user has changed moves to `NAME.edited.SUFFIX`."""
        path = self.folder / name
        is_unchanged = self._may_write(path, content) or (path.is_file() and checksum(path) == earlier_checksum)
        if not is_unchanged and self._is_from_an_earlier_release(path):
            self._keep_a_copy(path)
        elif not is_unchanged:
            aside = path.rename(_first_free(_named_after(path, "edited")))
            warnings.warn(f"{path} was yours or was edited, so that file is now {aside.name}.", stacklevel=2)
        self._write(path, content)

    def tell_of_kept_files(self) -> None:
        if self._beside:
            names = ", ".join(map(self._name, self._beside))
            warnings.warn(
                f"{self.folder} holds files that are yours or were edited. They are kept, and the new ones stand "
                f"beside them: {names}.",
                stacklevel=3,
            )
