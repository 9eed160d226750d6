"""Settings from a TOML file."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from jaxalign.errors import InputError

_LARGEST_BYTES = 1 << 20


def read_settings(path: Path) -> dict[str, Any]:
    """Keys are the options' names, in any letter case. Tables only group them. Paths count from the file's folder."""
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_BYTES + 1)
        if len(raw) > _LARGEST_BYTES:
            raise InputError(f"{path} is over 1 MB, too large for a file of settings; name the right file.")
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        document = tomllib.loads(
            raw.decode("utf-16" if wide else "utf-8-sig").replace("\r\n", "\n").replace("\r", "\n")
        )
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); check the path.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text; save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write lines such as model = "eegnet" or epochs = 100.'
        ) from None

    settings: dict[str, Any] = {}
    for key, value in document.items():
        for name, item in value.items() if isinstance(value, dict) else [(key, value)]:
            name = name.strip().lower().replace("-", "_")
            if name in settings:
                raise InputError(f"{path} sets {name} twice; keep one.")
            settings[name] = item
    if not settings:
        raise InputError(f"{path} holds no settings; write lines such as epochs = 100.")
    for name in {"data", "out"} & set(settings):
        if not isinstance(settings[name], str):
            raise InputError(f"{path}: got {name} = {settings[name]!r}, expected text in quotes.")
        if name == "out" or not settings[name].replace("-", "_").isidentifier():
            settings[name] = path.parent / Path(settings[name]).expanduser()
    return settings
