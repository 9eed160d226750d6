"""Reading a text file that any editor or spreadsheet may have saved."""

import codecs
from pathlib import Path

from jaxalign.errors import InputError


def read_text(path: Path, largest: int) -> str:
    """UTF-8, UTF-16 or Windows-1252, with `\\n` for every kind of line end. `largest` is in bytes."""
    try:
        if path.stat().st_size > largest:
            raise InputError(
                f"{path} is over {largest / 2**20:,.0f} MB, the limit for such a file; check the path, or split it."
            )
        with path.open("rb") as file:
            raw = file.read(largest)
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); check the path.") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16",) if wide else ("utf-8-sig", "cp1252"):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    raise InputError(f"{path} is not text in a known encoding; save it as UTF-8.")
