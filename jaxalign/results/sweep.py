"""`sweep.json`: the variants of a sweep, each of which is a study folder inside the sweep's folder."""

import json
import re
from pathlib import Path

from jaxalign.errors import InputError
from jaxalign.results.files import write_text

FORMAT = 1


def is_sweep(folder: Path) -> bool:
    return (folder / "sweep.json").is_file()


def write_sweep(folder: Path, variants: dict[str, dict[str, str]]) -> None:
    write_text(folder / "sweep.json", json.dumps({"format": FORMAT, "variants": variants}, indent=2) + "\n")


def read_sweep(folder: Path) -> dict[str, dict[str, str]]:
    """By the name of each variant's folder, the labels of its values."""
    path = folder / "sweep.json"
    try:
        sweep = json.loads(path.read_bytes())
        if sweep["format"] <= FORMAT:
            variants = {name: dict(labels) for name, labels in sweep["variants"].items()}
            if not variants or not all(re.fullmatch(r"[\w-]+", name) for name in variants):
                raise ValueError
            return variants
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged or not from jaxalign; restore it, or use another folder.") from None
    raise InputError(f"{folder} has format {sweep['format']}, and this jaxalign reads up to {FORMAT}; upgrade it.")


def study_folders(folder: Path) -> dict[Path, dict[str, str]]:
    """The folders of a sweep's variants with their labels, or else the folder itself."""
    return {folder / name: labels for name, labels in read_sweep(folder).items()} if is_sweep(folder) else {folder: {}}
