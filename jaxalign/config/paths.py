"""Paths such as `align.alpha`, which name an argument of one part of a pipeline. Sweeps and searches take them."""

from collections.abc import Iterable, Mapping
from typing import Any

from jaxalign.config import brackets
from jaxalign.errors import InputError, unknown

OF_TRAINING = ("optimiser", "schedule", "loss", "augment")
AFTER_TRAINING = ("stream", "finetune")
PARTS = ("model", "align", *OF_TRAINING, *AFTER_TRAINING)
"""The parts of a pipeline that have arguments."""

PROTOCOL = "protocol"
"""The one part with arguments that belongs to the study."""

DEFAULT = "default"
"""Among the values of a sweep, it leaves a setting or an argument as it is."""


def is_default(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == DEFAULT


def is_argument(path: str) -> bool:
    """A path without a dot is the name of a setting."""
    return "." in path


def part_and_name(path: str) -> tuple[str, str]:
    part, _, name = path.partition(".")
    return part, name


def normalised(written: object) -> str:
    """A setting or a part may be written as its flag is. The name of an argument is taken as it is."""
    first, dot, name = str(written).strip().partition(".")
    first = first.lower().replace("-", "_")
    if dot and first not in (*PARTS, PROTOCOL):
        raise unknown("start of a path", first, PARTS)
    return first + dot + name


def _is_a_table_of_arguments(name: str, values: Any) -> bool:
    """TOML reads the key `align.alpha` as a table `align` that holds `alpha`."""
    if name not in (*PARTS, PROTOCOL) or not isinstance(values, Mapping):
        return False
    return all(isinstance(one, list) for one in values.values())


def _pairs(grid: Any, keyword: str) -> list[tuple[str, Any]]:
    if isinstance(grid, Mapping):
        return [(normalised(path), values) for path, values in grid.items()]
    texts = [grid] if isinstance(grid, str) or not isinstance(grid, Iterable) else list(grid)
    if not all(isinstance(text, str) and "=" in text for text in texts):
        example = "band=8-13/13-30" if keyword == "sweep" else "align.shrinkage=0.1/0.3"
        raise InputError(f"got {grid!r}, expected a setting and its values, as in {example}.")
    pairs = [text.split("=", 1) for text in texts]
    return [(normalised(path), values) for path, values in pairs]


def values_by_path(grid: Any, keyword: str) -> dict[str, Any]:
    """From a dict, or from texts such as `align.alpha=0.1/0.5`. `keyword` is the setting that the grid was given as."""
    pairs = []
    for path, values in _pairs(grid, keyword):
        if _is_a_table_of_arguments(path, values):
            pairs += [(f"{path}.{name}", inner) for name, inner in values.items()]
        else:
            pairs.append((path, values))
    found = {}
    for path, values in pairs:
        if path in found:
            raise InputError(f"{path} is named twice; give all its values once.")
        if isinstance(values, str):
            texts = brackets.split(values, "/")
            if is_argument(path) and any(len(brackets.split(text, ",")) > 1 for text in texts):
                raise InputError(f"got {values!r} for {path}; join its values by /, and put a list in brackets.")
            values = [brackets.literal(text) for text in texts] if is_argument(path) else texts
        found[path] = values
    return found
