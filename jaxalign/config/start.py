"""The settings by which a network starts from a decoder, and that decoder as a value."""

import functools
import hashlib
import io
import os
import tempfile
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxalign.config import limits
from jaxalign.config.options import Options, names, option
from jaxalign.errors import InputError

ALL_BUT_LAST = "all-but-last"
"""As a value of `freeze`, every layer but the last."""

ALIGNMENT_TARGET = "alignment_target"
"""The array of a decoder's file with what a built-in alignment learnt."""


@dataclass(frozen=True)
class Start:
    """A decoder's file as it was when it was read. Its content alone tells it from others, wherever it lies.

    Attributes:
        digest: Of the content.
        title: The name of the file, for messages.
    """

    digest: str
    content: bytes = field(compare=False, repr=False)
    title: str = field(compare=False)

    def __str__(self) -> str:
        return f"decoder-{self.digest[:12]}"

    @functools.cached_property
    def has_alignment_target(self) -> bool:
        with zipfile.ZipFile(io.BytesIO(self.content)) as file:
            return f"{ALIGNMENT_TARGET}.npy" in file.namelist()


def _read(path: Path, title: str | None = None) -> Start:
    if not os.path.isfile(path):
        raise InputError(f"there is no decoder file {path}; name the file that jaxalign train wrote.")
    limits.check_count(path.stat().st_size, limits.START_BYTES, "bytes to start from", "name a decoder's file")
    content = path.read_bytes()
    try:
        zipfile.ZipFile(io.BytesIO(content)).close()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise InputError(f"{path} is damaged or is not a decoder; name the file that jaxalign train wrote.") from None
    digest = hashlib.sha256(content).hexdigest()
    return Start(digest, content, title or path.name)


def _start(value: Any) -> Start | None:
    if isinstance(value, Start):
        return value
    if isinstance(value, str) and value.strip().lower() == "none":
        return None
    if isinstance(value, str | os.PathLike):
        return _read(Path(os.path.expanduser(value)))
    if not (hasattr(value, "save") and hasattr(value, "methods")):
        raise InputError(f"got a value of the type {type(value).__name__}, expected a decoder or the path of its file.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "start"
        value.save(path)
        return _read(path, title=repr(value))


def _layers(value: Any) -> tuple[str, ...] | None:
    layers = tuple(sorted(names(value)))
    return None if layers == ("none",) else layers


@dataclass(frozen=True, kw_only=True)
class Starting(Options):
    """The weights that a network has before it trains."""

    start: Start | None = option(
        None,
        _start,
        "DECODER",
        "train networks on from the weights of this decoder, whose network, alignment and preprocessing become the "
        "defaults",
        earlier=None,
    )
    freeze: tuple[str, ...] | None = option(
        None,
        _layers,
        "LIST",
        f"layers that keep the start's weights, such as temporal,spatial or conv_*, or {ALL_BUT_LAST} (default: none)",
        earlier=None,
    )
