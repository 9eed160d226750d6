"""Making a MOABB dataset from its class name and the user's options. MOABB is imported on the first call."""

import inspect
from pathlib import Path
from typing import Any

from jaxalign.config.selection import reader_keywords
from jaxalign.errors import InputError, unknown

PHYSIONET = {"PhysionetMI": {}, "PhysionetME": {"imagined": False, "executed": True}}
"""The names for MOABB's `PhysionetMI`, with the keywords that each stands for."""


def dataset_classes() -> dict[str, type]:
    import moabb.datasets
    from moabb.datasets.base import BaseDataset

    return {
        name: value
        for name, value in vars(moabb.datasets).items()
        if isinstance(value, type) and issubclass(value, BaseDataset)
    }


def _check_keywords(name: str, kind: Any, keywords: dict[str, Any]) -> None:
    _, *parameters = inspect.signature(kind.__init__).parameters.values()
    defaults = {one.name: one.default for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)}
    for key, value in keywords.items():
        if not defaults:
            raise InputError(f"{name} takes no options; leave dataset_options out.")
        if key not in defaults:
            raise unknown(f"{name} option", key, defaults)
        if isinstance(defaults[key], bool) and not isinstance(value, bool):  # MOABB would take accept=no for a yes.
            raise InputError(f"dataset_options: got {key}={value!r}, expected {key}=true or {key}=false.")


def make_dataset(name: str, options: tuple[str, ...] | None = None) -> Any:
    """An instance of the dataset's class. Only the user's own options can accept a licence."""
    known = dataset_classes()
    if (kind := known.get("PhysionetMI" if name in PHYSIONET else name)) is None:
        folders = sorted(path.name for path in Path().glob("[!.]*/") if path.is_dir())
        raise unknown("dataset or folder", name, ["simulated", *folders, "PhysionetME", "SleepEDF", *sorted(known)])
    keywords = reader_keywords(options)
    _check_keywords(name, kind, keywords)
    try:
        return kind(**PHYSIONET.get(name, {}) | keywords)
    except Exception as error:  # Each class checks its arguments in its own way.
        cause = " ".join(str(error).split()) or type(error).__name__
        given = "with these options" if keywords else "from its name alone"
        raise InputError(
            f"{name} cannot be made {given} ({cause}); set dataset_options as MOABB's page for the dataset describes."
        ) from error
