"""`config.json`: what a study folder belongs to."""

import json
from importlib import metadata
from pathlib import Path
from typing import Any

from jaxalign.config.keywords import Keywords
from jaxalign.errors import InputError
from jaxalign.results.files import write_text
from jaxalign.results.migrations import migrated

FORMAT = 2
"""Of the folder and its `config.json`. Weights, checkpoints and predictions each have their own."""

_LIBRARIES = (
    *("jaxalign", "jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "numpy", "scipy", "mne", "moabb"),
    *("pyriemann", "scikit-learn"),
)


def versions(libraries: tuple[str, ...] = _LIBRARIES) -> dict[str, str]:
    found = {}
    for name in libraries:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


def write_config(folder: Path, config: dict[str, Any]) -> None:
    write_text(folder / "config.json", json.dumps({"format": FORMAT, **config}, indent=2) + "\n")


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged or not from jaxalign; restore it, or use another folder.")


def read_config(folder: Path) -> dict[str, Any]:
    """With all the entries of today, whichever release wrote it."""
    path = folder / "config.json"
    if not path.is_file():
        raise InputError(
            f"{folder} is not a study folder: it has no config.json. Name the folder that a study wrote to."
        )
    try:
        config = json.loads(path.read_bytes())
        if config["format"] <= FORMAT and not all(isinstance(config[key], dict) for key in ("settings", "data")):
            raise TypeError
    except (ValueError, KeyError, TypeError):
        raise _damaged(path) from None
    if config["format"] > FORMAT:
        raise InputError(f"{folder} has format {config['format']}, and this jaxalign reads up to {FORMAT}; upgrade it.")
    try:
        return migrated(config | {"settings": Keywords.earlier_values() | config["settings"]})
    except (AttributeError, KeyError, TypeError):
        raise _damaged(path) from None
