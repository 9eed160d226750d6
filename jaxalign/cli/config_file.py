"""Settings from a TOML file."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from jaxalign.config import limits
from jaxalign.config.execution import Execution
from jaxalign.config.keywords import Keywords
from jaxalign.errors import InputError
from jaxalign.text import read_text

_COMMENTS_AND_STRINGS = (
    r"#.*",
    r'"{3}(?:\\[^\0]|[^\\])*?(?:"{3,5}|\\?\Z)',
    r"'{3}[^\0]*?(?:'{3,5}|\Z)",
    r'"(?:\\.|[^"\\\n])*+"?',
    r"'[^'\n]*+'?",
)
_TAKE_A_TABLE = ("events", "reader_options", "dataset_options", "sweep")


def _setting(key: str) -> str:
    """Each of the tables `[[pipeline]]` is one of the `pipelines`."""
    name = key.strip().lower().replace("-", "_")
    return "pipelines" if name == "pipeline" else name


def _is_group(key: str, value: Any) -> bool:
    """Whether a table only groups settings. The tables `model` and `align` may instead give methods their names."""
    if not isinstance(value, dict):
        return False
    name = _setting(key)
    inner = {_setting(inner) for inner in value}
    if name == "search":
        return not inner or any(one.startswith("search") or one == "choose_by" for one in inner)
    if name in _TAKE_A_TABLE:
        return False
    holds_a_setting = inner & {"data", "out", *Keywords.names(), *Execution.names()}
    return bool(holds_a_setting) or not value or name not in ("model", "align")


def _check_keys(path: Path, text: str) -> None:
    """The parser's time and memory grow with the square of the number of a key's dotted parts."""
    bare = re.sub("|".join(_COMMENTS_AND_STRINGS), "", text)
    if any(piece.count(".") >= limits.TOML_KEY_PARTS for piece in re.split(r"[\n=,]", bare)):
        raise InputError(
            f"{path} has a key of over {limits.TOML_KEY_PARTS} dotted parts, which is the limit; write lines such as "
            "epochs = 100."
        )


def _place_start(settings: Any, folder: Path) -> None:
    """In the settings of a study, or in the table of a pipeline."""
    for key, value in settings.items() if isinstance(settings, dict) else ():
        if _setting(key) == "start" and isinstance(value, str) and value.strip().lower() != "none":
            settings[key] = folder / os.path.expanduser(value)


def read_settings(path: Path) -> dict[str, Any]:
    """Keys are the options' names, in any letter case. Tables only group them. Paths count from the file's folder."""
    text = read_text(path, limits.TOML_BYTES)
    _check_keys(path, text)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write lines such as model = "eegnet" or epochs = 100.'
        ) from None

    settings: dict[str, Any] = {}
    for key, value in document.items():
        for written, item in value.items() if _is_group(key, value) else [(key, value)]:
            name = _setting(written)
            if name in settings:
                raise InputError(f"{path} sets {name} twice; keep one.")
            settings[name] = item
    if not settings:
        raise InputError(f"{path} holds no settings; write lines such as epochs = 100.")
    for name in {"data", "out"} & set(settings):
        items = settings[name] if name == "data" and isinstance(settings[name], list) else [settings[name]]
        if not all(isinstance(item, str) and item.strip() and "\0" not in item for item in items):
            raise InputError(f"{path}: got {name} = {settings[name]!r}, expected a name or path in quotes.")
        places = [path.parent / os.path.expanduser(item) for item in items]
        datasets = [
            item
            if item.replace("-", "_").isidentifier() and (item == "simulated" or not os.path.isdir(place))
            else place
            for item, place in zip(items, places, strict=True)
        ]
        settings[name] = places[0] if name == "out" else datasets
    pipelines = settings.get("pipelines")
    for table in [settings, *(pipelines if isinstance(pipelines, list) else [pipelines])]:
        _place_start(table, path.parent)
    return settings
