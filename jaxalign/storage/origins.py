"""`origins.json`: what each job of a study folder was made from, so that no job is ever taken for another.

A job's name says which pipeline, fold and seed it is. The first job of a name is stored under that name. One that is
made from anything else gets a number after it, so undoing an edit finds the earlier result again.
"""

import itertools
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxalign.results.files import write_text

FILE = "origins.json"
FORMAT = 1
_ROUNDING = 1e-4  # processors and numbers of threads differ by less


class Origin(NamedTuple):
    """All that shapes a job's result, besides its name and the folder's settings.

    Attributes:
        digest: Of all that is exact, such as the numbers of its trials and the traced program of its network.
        responses: For each of the user's methods that cannot be traced, a few numbers that it computed.
    """

    digest: str
    responses: list[list[float]]

    def matches(self, other: "Origin") -> bool:
        if self.digest != other.digest or list(map(len, self.responses)) != list(map(len, other.responses)):
            return False
        pairs = zip(self.responses, other.responses, strict=True)
        return all(np.linalg.norm(np.subtract(own, theirs)) <= _ROUNDING * np.linalg.norm(own) for own, theirs in pairs)


def _read(path: Path) -> dict[str, dict[str, Origin]]:
    """A file that cannot be read vouches for nothing, so its jobs are trained again."""
    try:
        stored: dict[str, Any] = json.loads(path.read_bytes())
        if stored["format"] != FORMAT:
            return {}
        return {name: {key: Origin(*one) for key, one in jobs.items()} for name, jobs in stored["jobs"].items()}
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        return {}


class Origins:
    """By the name of each job, the origin of each key that it has been stored under."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE
        self._jobs = _read(self._path)
        self._has_grown = False

    def knows(self, name: str) -> bool:
        return name in self._jobs

    def find(self, name: str, origin: Origin) -> str | None:
        return next((key for key, stored in self._jobs.get(name, {}).items() if stored.matches(origin)), None)

    def add(self, name: str, origin: Origin, taken: set[str]) -> str:
        """Enter the origin under the first key that is free, and give that key."""
        entered = self._jobs.setdefault(name, {})
        keys = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(2)))
        key = next(key for key in keys if key not in entered and key not in taken)
        entered[key] = origin
        self._has_grown = True
        return key

    def save(self) -> None:
        if self._has_grown:
            write_text(self._path, json.dumps({"format": FORMAT, "jobs": self._jobs}) + "\n")
            self._has_grown = False
